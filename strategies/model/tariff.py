"""A tariff's part in a program: its prices, the meter's direction, and the peaks."""

import numpy as np

from strategies.model.outlook import Outlook
from strategies.model.program import Placement, Program
from strategies.model.site_blocks import peak_block
from strategies.model.stencil import compile_block
from trader.arrays import Floats, Ints
from trader.site import Site
from trader.site.demand import Billing, Peak
from trader.site.state import PlantState


def rise_name(number: int) -> str:
    return f"tariff.demand[{number}].rise_kw"


def pays_both_ways(outlook: Outlook, intervals: int | None = None) -> bool:
    """Whether a linear program would import and export at once, in its first intervals."""
    return bool((outlook.export_eur_mwh > outlook.import_eur_mwh)[:, :intervals].any())


def tariff_inputs(
    site: Site, outlook: Outlook, state: PlantState | None, open_for: int = 0
) -> dict[str, Floats | float]:
    """Where export pays more than import, the meter's direction is open for so many intervals.

    In later ones it is taken to be the net load's, and the other direction gets the same price.
    That never understates a plan's cost.
    """
    paid, received = outlook.import_eur_mwh, outlook.export_eur_mwh
    inputs: dict[str, Floats | float] = {}
    if pays_both_ways(outlook):
        net_kw = outlook.net_load_kw
        is_set = (received > paid) & (np.arange(outlook.shape[1]) >= open_for)
        either = np.where(net_kw >= 0, paid, received)
        paid, received = np.where(is_set, either, paid), np.where(is_set, either, received)
        lowest_kw, highest_kw = outlook.grid_range_kw(site)
        inputs["tariff.most_import_kw"] = highest_kw.clip(0)
        inputs["tariff.most_export_kw"] = (-lowest_kw).clip(0)
    inputs |= {"tariff.import_eur_mwh": paid, "tariff.export_eur_mwh": received}
    for number, billing in enumerate(outlook.billing(site)):
        name = f"tariff.demand[{number}]"
        levels_kw = state.peaks_of(site)[number].levels_kw(billing) if state else 0.0
        inputs |= {f"{name}.counts": billing.counts, f"{name}.so_far_kw": levels_kw}
        if billing.intervals_per_window > 1:
            inputs[f"{name}.same_window"] = np.where(billing.opens_window, 0.0, 1.0)
    return inputs


def tariff_history(site: Site, state: PlantState) -> dict[str, Floats]:
    peaks = enumerate(state.peaks_of(site))
    return {f"tariff.demand[{n}].window_kw": np.array([peak.window_kw]) for n, peak in peaks}


def cheapest_rise_eur_kw(site: Site, outlook: Outlook, state: PlantState) -> float:
    """The price of the next kW, for whichever demand charge and billing period it is lowest."""
    prices = [charge.eur_kw for charge in site.demand_charges]
    for periods, peak in zip(outlook.peak_prices, state.peaks_of(site), strict=False):
        for period, (edges_kw, eur_kw) in enumerate(periods):
            level_kw = (peak.in_next_period() if period else peak).level_kw
            prices += eur_kw[edges_kw > level_kw + 1e-3].tolist()
    return min(prices)


def place_peaks(
    program: Program, site: Site, outlook: Outlook, state: PlantState | None, weight: Floats | float
) -> tuple[list[Placement], dict[str, Ints]]:
    """A rise for each demand charge and period. Also gives each interval's, by name."""
    placements, shared = [], {}
    for number, billing in enumerate(outlook.billing(site)):
        charge, inputs, slices = billing.charge, dict[str, Floats](), 0
        peaks = (state.peaks_of(site)[number] if state else Peak(charge)).by_period(billing)
        if outlook.peak_prices:
            so_far_kw = np.array([[peak.level_kw] for peak in peaks])
            prices = np.array(outlook.peak_prices[number][: len(peaks)])
            edges_kw, eur_kw = prices.transpose(1, 0, 2)
            widths_kw = np.diff(np.maximum(edges_kw, so_far_kw), prepend=so_far_kw)
            for n in range(slices := edges_kw.shape[1]):
                inputs |= {f"width_kw[{n}]": widths_kw[:, n], f"eur_kw[{n}]": eur_kw[:, n]}
        stencil = compile_block(peak_block, charge.eur_kw, slices, charge.peaks > 1)
        placed = program.place(stencil, (outlook.shape[0], len(peaks)), inputs, weight=weight)
        placements.append(placed)
        shared[rise_name(number)] = (
            _place_groups(program, billing, peaks, placed, is_valued=bool(slices))
            if charge.peaks > 1
            else placed.columns["rise_kw"][:, billing.period.astype(int)]
        )
    return placements, shared


def _place_groups(
    program: Program, billing: Billing, peaks: list[Peak], placed: Placement, is_valued: bool
) -> Ints:
    """Returns, for each interval, how far its group's peak lies above the period's level.

    The mean of the N highest peaks is the least value, over all thresholds, of a threshold plus
    an Nth of each peak's excess over it. The threshold is the level, plus the rise, less a drop.
    """
    count, group = billing.charge.peaks, billing.group
    scenarios = len(placed.columns["rise_kw"])
    above = np.empty((scenarios, len(group)), dtype=np.int64)
    for period, peak in enumerate(peaks):
        rise, extra = (placed.columns[n][:, period : period + 1] for n in ("rise_kw", "extra_kw"))
        own = group[billing.period == period] - group[billing.period == period][0]
        known_kw = [peak.open_kw, *[0.0] * own[-1], *peak.closed_kw, *[0.0] * count]
        highs = program.add_columns(
            (scenarios, len(known_kw)), np.subtract(known_kw, peak.level_kw)
        )
        excess = program.add_columns(highs.shape, 0.0)
        # A valued rise is cheaper than its rate, so a drop beside it would earn the difference.
        drop = program.add_columns(rise.shape, 0.0, 0.0 if is_valued else np.inf)
        program.constrain([(excess, 1.0), (highs, -1.0), (rise, 1.0), (drop, -1.0)], 0.0, np.inf)
        shares = [(column[:, None], -1 / count) for column in excess.T]
        sunk_kw = peak.billed_kw - peak.level_kw
        program.constrain([(extra, 1.0), (drop, 1.0), *shares], -sunk_kw, np.inf)
        above[:, billing.period == period] = highs[:, own]
    return above

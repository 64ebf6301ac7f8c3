"""A tariff's part in a program: its prices, the meter's direction, and the peaks."""

import numpy as np

from strategies.model.outlook import Outlook
from strategies.model.program import Placement, Program
from strategies.model.site_blocks import peak_block
from strategies.model.stencil import compile_block
from trader.arrays import Floats, Ints
from trader.site import Site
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
    peaks_kw = state.peaks_kw(site) if state else [0.0] * len(site.demand_charges)
    for number, (counts, period) in enumerate(outlook.billing(site)):
        inputs[f"tariff.demand[{number}].counts"] = counts
        inputs[f"tariff.demand[{number}].so_far_kw"] = peaks_kw[number] * (period == 0)
    return inputs


def cheapest_rise_eur_kw(site: Site, outlook: Outlook, state: PlantState) -> float:
    """The price of the next kW, for whichever demand charge and billing period it is lowest."""
    prices = [charge.eur_kw for charge in site.demand_charges]
    for periods, peak_kw in zip(outlook.peak_prices, state.peaks_kw(site), strict=False):
        for period, (edges_kw, eur_kw) in enumerate(periods):
            prices += eur_kw[edges_kw > peak_kw * (period == 0) + 1e-3].tolist()
    return min(prices)


def place_peaks(
    program: Program, site: Site, outlook: Outlook, state: PlantState | None, weight: Floats | float
) -> tuple[list[Placement], dict[str, Ints]]:
    """A rise for each demand charge and period. Also gives each interval's, by name."""
    placements, shared = [], {}
    for number, (_, period) in enumerate(outlook.billing(site)):
        periods, inputs, slices = int(period[-1]) + 1, dict[str, Floats](), 0
        if outlook.peak_prices:
            so_far_kw = np.zeros((periods, 1))
            so_far_kw[0] = state.peaks_kw(site)[number] if state else 0.0
            edges_kw, eur_kw = np.array(outlook.peak_prices[number][:periods]).transpose(1, 0, 2)
            widths_kw = np.diff(np.maximum(edges_kw, so_far_kw), prepend=so_far_kw)
            for n in range(slices := edges_kw.shape[1]):
                inputs |= {f"width_kw[{n}]": widths_kw[:, n], f"eur_kw[{n}]": eur_kw[:, n]}
        stencil = compile_block(peak_block, site.demand_charges[number].eur_kw, slices)
        placements.append(
            program.place(stencil, (outlook.shape[0], periods), inputs, weight=weight)
        )
        shared[rise_name(number)] = placements[-1].columns["rise_kw"][:, period.astype(int)]
    return placements, shared

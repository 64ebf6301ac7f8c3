"""A run's costs as a supplier would list them: each with its quantity, and so with its rate."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import ITEM_LABELS
from trader.accounting.frame import Frame
from trader.arrays import Bools, Floats
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site.names import LOAD
from trader.site.tariff import WEEKDAYS, Band, Tariff

TARIFF_KEYS = ("tariff_eur", "demand_eur", "premium_eur")
VAT, EARLIER = "VAT", "charged before these days"
_SIDES = (("Import", Series.IMPORT_PRICE, 1), ("Export", Series.EXPORT_PRICE, -1))


class Item(NamedTuple):
    key: str  # of the line of cost that it is a part of
    name: str
    quantity: float
    unit: str
    eur: float


class BilledPeak(NamedTuple):
    number: int  # of the demand charge
    first_day: date  # of the billing period
    billed_kw: float
    earlier_kw: float  # the part of it that was charged before these days
    intervals: int
    set_by: str


def ledger_items(frame: Frame, chosen: Bools) -> Iterator[Item]:
    """All but the tariff's, in the chosen intervals."""
    site, hours = frame.site, frame.site.market.interval_hours

    def values(name: str) -> Floats:
        return np.nan_to_num(frame[name][chosen])

    def kwh(*parts_kw: Floats) -> float:
        return float(sum(kw.sum() for kw in parts_kw)) * hours

    volumes_kw = {name: values(f"{name}.volume_kw") for name in USUAL_RULES}
    energy = [name for name, venue in USUAL_RULES.items() if not venue.is_reserve]
    volumes_kw[DAY_AHEAD] = values("position_kw") - sum(volumes_kw[name] for name in energy)
    for name in energy:
        key, kw = USUAL_RULES[name].cost_key, volumes_kw[name]
        for way, own in (("bought", kw >= 0), ("sold", kw < 0)):
            eur = float(values(key)[own].sum())
            yield Item(key, f"{ITEM_LABELS[key]}, {way}", kwh(np.abs(kw[own])), "kWh", eur)
    held_kw = {USUAL_RULES[n].cost_key: -kw for n, kw in volumes_kw.items() if n not in energy}
    made_kw = [values(f"{engine.name}.power_kw") for engine in site.engines]
    made_kw += [values(f"{boiler.name}.heat_kw") for boiler in site.boilers]
    discharged_kw = (values(f"{battery.name}.power_kw").clip(0) for battery in site.batteries)
    starts = sum(values(f"{name}.starts").sum() for name in site.switched_names)
    quantities = {
        **{key: (kwh(kw), "kW h held") for key, kw in held_kw.items()},
        "activation_eur": (kwh(values("activated_kw")), "kWh"),
        "pool_share_eur": (kwh(*held_kw.values()), "kW h held"),
        "fees_eur": (kwh(*(np.abs(volumes_kw[name]) for name in energy)), "kWh traded"),
        "imbalance_eur": (kwh(np.abs(values("imbalance_kw"))), "kWh either way"),
        "fuel_eur": (kwh(*made_kw), "kWh made"),
        "starts_eur": (float(starts), "starts"),
        "wear_eur": (kwh(*discharged_kw), "kWh discharged"),
        "customer_eur": (kwh(values(f"{LOAD}.power_kw")), "kWh"),
        "shortfall_eur": (
            kwh(*(frame.queue(flow).missed_kw[chosen] for flow in site.sinks)),
            "kWh",
        ),
    }
    for key, (quantity, unit) in quantities.items():
        yield Item(key, ITEM_LABELS[key], quantity, unit, float(values(key).sum()))


def tariff_items(frame: Frame, chosen: Bools) -> Iterator[Item]:
    """Worked out from the meter and the tariff, as a supplier would."""
    if not (tariff := frame.site.tariff):
        return
    kwh = np.nan_to_num(frame.grid_kw) * frame.site.market.interval_hours * chosen
    taxed_eur: dict[str, float] = {}
    for side, series, sign in _SIDES:
        items, taxed_eur[side] = _energy_items(frame, tariff, (side, series, sign), kwh)
        yield from items
    charges = [*_tier_items(frame, tariff, chosen), *_standing_items(frame, tariff, chosen)]
    charges += _demand_items(frame, tariff, chosen)
    yield from charges
    taxed_eur["Import"] += sum(item.eur for item in charges) * bool(tariff.vat)
    for name, base_eur, rate in (
        (VAT, taxed_eur["Import"], tariff.import_formula.vat),
        (f"{VAT} on export", taxed_eur["Export"], tariff.export_price.vat),
    ):
        if rate:
            yield Item("tariff_eur", name, base_eur, frame.site.currency, base_eur * rate)
    if frame.site.premium:
        sums = iter(float(part[chosen].sum()) for part in frame.premium_payments())
        names = "Premium on direct feed-in", "Premium on stored energy", "Fees refunded on storage"
        for name, quantity, eur in zip(names, sums, sums, strict=True):
            yield Item("premium_eur", name, quantity, "kWh", -eur)


def billed_peaks(frame: Frame, chosen: Bools) -> list[BilledPeak]:
    """Of each billing period that has a chosen interval in its months."""
    site, peaks = frame.site, []
    for number, billing in enumerate(site.contract.billing(frame.start, frame.length)):
        for period in np.unique(billing.period[chosen]):
            own = np.flatnonzero(chosen & (billing.period == period)).tolist()
            before, after = frame.peak_before(number, own[0]), frame.peak_after(number, own[-1])
            assert after.first_day
            if billing.charge.period == "year" or after.first_day.month in billing.charge.months:
                kw = after.charged_kw, before.charged_kw
                peaks.append(BilledPeak(number, after.first_day, *kw, len(own), after.set_by))
    return peaks


def _energy_items(
    frame: Frame, tariff: Tariff, side: tuple[str, Series, int], net_kwh: Floats
) -> tuple[list[Item], float]:
    """Of import or export. Also returns its whole price, on which any VAT is due."""
    (word, series, sign), contract, access = side, frame.site.contract, frame.site.market.access
    formula, span, items = contract.formulas[series], (frame.start, frame.length), []
    prices = {name: np.nan_to_num(path) for name, path in frame.prices.items()}
    spot, metered_kwh = prices.get(Series.PRICE, 0 * net_kwh), (sign * net_kwh).clip(0)
    kwh = metered_kwh * (formula.at_negative_spot | (spot >= 0))

    def add(name: str, own_kwh: Floats, eur_mwh: Floats | float, is_kept: bool = False) -> None:
        if (eur := sign * float((own_kwh * eur_mwh).sum()) / 1000) or is_kept:
            items.append(Item("tariff_eur", name, float(own_kwh.sum()), "kWh", eur))

    rate_name, left = f"{word.lower()}_eur_mwh", np.ones(frame.length)
    bands = [band for band in tariff.bands if getattr(band, rate_name) is not None]
    shares: list[Floats] = []
    for band in reversed(bands):
        shares.insert(0, left * contract.covers(band, *span))
        left = left - shares[0]
    for band, share in zip(bands, shares, strict=True):
        add(f"{word}, {_band_name(band, bands)}", kwh * share, getattr(band, rate_name), True)
    is_only_price = not (access or formula.spot_factor or formula.series)
    add(word + ", other hours" * bool(bands), kwh * left, getattr(tariff, rate_name), is_only_price)
    add(f"{word} at the supplier's prices", kwh, prices[series] if formula.series else 0.0)
    spot_part = formula.spot_part_eur_mwh(spot, access)
    how = ", beyond" if access else " at"
    add(f"{word}{how} the day-ahead price", kwh, spot_part - spot * access)
    for fee in tariff.fees:
        name = fee.name if sign > 0 else f"{fee.name} on export"
        add(name, kwh * contract.covers(fee, *span), sign * getattr(fee, rate_name))
    unlimited = contract.base_rates(*span, prices)[sign < 0] + spot_part
    whole = formula.limited_eur_mwh(unlimited)
    add(f"{word}, floor and cap", kwh * (whole != unlimited), whole - unlimited)
    add(f"{word} at negative prices", metered_kwh - kwh, 0.0, True)
    return items, sign * float(kwh @ whole) / 1000


def _band_name(band: Band, bands: list[Band]) -> str:
    if band.name:
        return band.name
    parts = [f"{band.start:%H:%M} to {band.end:%H:%M}"] * (band.start != band.end)
    parts += [" ".join(band.days)] * (set(band.days) != set(WEEKDAYS))
    parts += [f"months {' '.join(map(str, band.months))}"] * (len(set(band.months)) < 12)
    return ", ".join(parts) or f"band {bands.index(band) + 1}"


def _tier_items(frame: Frame, tariff: Tariff, chosen: Bools) -> Iterator[Item]:
    for tier in tariff.tiers:
        above_kw = (frame.grid_kw[chosen] - tier.above_kw).clip(0)
        kwh = float(above_kw.sum()) * frame.site.market.interval_hours
        name = f"Import above {tier.above_kw:g} kW"
        yield Item("tariff_eur", name, kwh, "kWh", kwh * tier.surcharge_eur_mwh / 1000)


def _standing_items(frame: Frame, tariff: Tariff, chosen: Bools) -> Iterator[Item]:
    shares = frame.site.contract.standing_shares(frame.start, frame.length) @ chosen
    for charge, share in zip(tariff.standing_charges, shares.tolist(), strict=True):
        yield Item("tariff_eur", charge.name, share, f"{charge.period}s", share * charge.eur)


def _demand_items(frame: Frame, tariff: Tariff, chosen: Bools) -> Iterator[Item]:
    peaks = billed_peaks(frame, chosen)
    for number, (name, charge) in enumerate(
        zip(tariff.demand_names, tariff.net_demand_charges, strict=True)
    ):
        own, eur_kw = [p for p in peaks if p.number == number], charge.eur_kw
        unit = "kW" if len(own) < 2 else f"kW over {len(own)} {charge.period}s"
        billed_kw, earlier_kw = sum(p.billed_kw for p in own), sum(p.earlier_kw for p in own)
        yield Item("demand_eur", name, billed_kw, unit, billed_kw * eur_kw)
        yield Item("demand_eur", f"{name}, {EARLIER}", -earlier_kw, "kW", -earlier_kw * eur_kw)

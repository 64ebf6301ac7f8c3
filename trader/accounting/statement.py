"""A month's bill by member and by line, and the rule by which a pool shares its gain.

Amounts are whole cents here, so that lines add up exactly.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import ITEM_LABELS, OWN_KEYS
from trader.accounting.frame import Frame
from trader.arrays import Floats
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site.names import EV, LOAD

CORRECTIONS, GAIN, FEE = "Corrections for the pool", "Share of the pool's gain", "Pool's fee"


class Line(NamedTuple):
    name: str
    quantity: float
    unit: str
    cents: int


@dataclass(frozen=True)
class Bill:
    """One member's, or a single site's."""

    site: str
    lines: tuple[Line, ...]
    alone_cents: int  # with the same trades, and correcting its own errors
    idle_eur: float
    peak_kw: float
    idle_peak_kw: float
    intervals: int
    provisional_intervals: int

    @property
    def cents(self) -> int:
        return sum(line.cents for line in self.lines)


class Deviations(NamedTuple):
    """What the sharing needs to know of a member, by interval of the month."""

    imbalance_kw: Floats
    correction_kw: Floats
    owed_eur: float  # what the corrections have cost it
    own_eur: float  # what it pays to others than the pool


def in_cents(amounts_eur: Sequence[float], total_cents: int | None = None) -> list[int]:
    """Rounded so that they add up to their rounded sum, or to the given total."""
    exact = 100 * np.array(amounts_eur, dtype=float)
    cents = np.rint(exact).astype(int)
    total_cents = round(100 * math.fsum(amounts_eur)) if total_cents is None else total_cents
    way = int(np.sign(left := total_cents - cents.sum()))
    cents[np.argsort(way * (cents - exact), kind="stable")[: abs(left)]] += way
    return list(map(int, cents))


def own_lines(frame: Frame, month: slice, without: Collection[str] = ()) -> list[Line]:
    """As the site's settlements have them."""
    amounts_eur = {key: float(np.nansum(frame[key][month])) for key in frame.cost_keys}
    keys = [key for key in ITEM_LABELS if amounts_eur.get(key) and key not in without]
    quantities = dict(_quantities(frame, month))
    return [
        Line(ITEM_LABELS[key], round(quantities[key][0], 3) + 0.0, quantities[key][1], cents)
        for key, cents in zip(keys, in_cents([amounts_eur[key] for key in keys]), strict=True)
    ]


def _quantities(frame: Frame, month: slice) -> Iterator[tuple[str, tuple[float, str]]]:
    site = frame.site

    def values(name: str) -> Floats:
        return np.nan_to_num(frame[name][month])

    def kwh(*parts_kw: Floats) -> float:
        return float(sum(kw.sum() for kw in parts_kw)) * site.market.interval_hours

    volumes_kw = {name: values(f"{name}.volume_kw") for name in USUAL_RULES}
    energy = [name for name, venue in USUAL_RULES.items() if not venue.is_reserve]
    volumes_kw[DAY_AHEAD] = values("position_kw") - sum(volumes_kw[name] for name in energy)
    for name, venue in USUAL_RULES.items():
        bought_kwh = kwh(volumes_kw[name])
        yield (
            venue.cost_key,
            (-bought_kwh, "kW h held") if venue.is_reserve else (bought_kwh, "kWh"),
        )
    held_kw = (-kw for name, kw in volumes_kw.items() if name not in energy)
    grid_kw = values("position_kw") + values("imbalance_kw") - values("activated_kw")
    made_kw = [values(f"{engine.name}.power_kw") for engine in site.engines]
    made_kw += [values(f"{boiler.name}.heat_kw") for boiler in site.boilers]
    discharged_kw = (values(f"{battery.name}.power_kw").clip(0) for battery in site.batteries)
    starts = sum(values(f"{name}.starts").sum() for name in site.switched_names)
    yield from {
        "activation_eur": (kwh(values("activated_kw")), "kWh"),
        "pool_share_eur": (kwh(*held_kw), "kW h held"),
        "fees_eur": (kwh(*(np.abs(volumes_kw[name]) for name in energy)), "kWh traded"),
        "imbalance_eur": (kwh(np.abs(values("imbalance_kw"))), "kWh either way"),
        "fuel_eur": (kwh(*made_kw), "kWh made"),
        "starts_eur": (float(starts), "starts"),
        "wear_eur": (kwh(*discharged_kw), "kWh discharged"),
        "tariff_eur": (kwh(grid_kw.clip(0)), "kWh imported"),
        "demand_eur": (float(grid_kw.max(initial=0.0)), "kW"),
        "customer_eur": (kwh(values(f"{LOAD}.power_kw")), "kWh"),
        "shortfall_eur": (kwh(values(f"{EV}.available_kw"), values(f"{EV}.power_kw")), "kWh"),
    }.items()


def deviations(
    frame: Frame, month: slice, correction_kw: Floats, asked_eur_mwh: Floats
) -> Deviations:
    """Corrections must leave the member no worse off than if it had kept its own position."""
    imbalance_kw, price = (
        np.nan_to_num(frame[n][month]) for n in ("imbalance_kw", "da_price_eur_mwh")
    )
    short, long = frame.site.market.imbalance.spread_prices(price)
    if frame.site.market.imbalance.rule == "recorded":
        short = long = np.nan_to_num(frame["imbalance_price_eur_mwh"][month])

    def cost(kw: Floats) -> Floats:
        return np.asarray(kw * np.where(kw > 0, short, long))

    lost = cost(imbalance_kw) - cost(imbalance_kw - correction_kw) - correction_kw * asked_eur_mwh
    owed_eur = max(float(lost.sum()), 0.0) * frame.site.market.interval_hours / 1000
    own_eur = math.fsum(float(np.nansum(frame[key][month])) for key in OWN_KEYS)
    return Deviations(imbalance_kw, correction_kw, owed_eur, own_eur)


def shared_out(
    bills: Sequence[Bill],
    members: Mapping[str, Deviations],
    whole_cents: int,
    fee_share: float,
    hours: float,
) -> list[Bill]:
    """The gain goes to the members by how much of each one's imbalance cancelled another's.

    No line of it is a charge, apart from a fee on the gain. A loss stays in the pool's account.
    """
    own = [members[bill.site] for bill in bills]
    offset_kwh = np.zeros(len(own))
    short_kw, long_kw = (sum((way * one.imbalance_kw).clip(0) for one in own) for way in (1, -1))
    for way, all_kw in ((1, short_kw), (-1, long_kw)):
        cancelled = np.minimum(short_kw, long_kw) / np.maximum(all_kw, 1e-9)
        offset_kwh += [(way * one.imbalance_kw).clip(0) @ cancelled * hours for one in own]
    owed_cents = [round(100 * one.owed_eur) for one in own]
    gain_cents = max(0, sum(bill.cents for bill in bills) - sum(owed_cents) - whole_cents)
    weights = offset_kwh if offset_kwh.any() else np.ones(len(bills))
    gains_cents = in_cents((gain_cents / 100 * weights / weights.sum()).tolist(), gain_cents)
    shared = []
    for bill, one, kwh, owed, gain in zip(
        bills, own, offset_kwh.tolist(), owed_cents, gains_cents, strict=True
    ):
        moved_kwh = round(float(np.abs(one.correction_kw).sum()) * hours, 3)
        lines = [Line(CORRECTIONS, moved_kwh, "kWh either way", -owed)] * bool(moved_kwh or owed)
        lines += [Line(GAIN, round(kwh, 3), "kWh cancelled", -gain)]
        lines += [Line(FEE, 100 * fee_share, "% of the gain", round(fee_share * gain))] * bool(
            fee_share
        )
        shared.append(replace(bill, lines=(*bill.lines, *lines), alone_cents=bill.cents - owed))
    return shared

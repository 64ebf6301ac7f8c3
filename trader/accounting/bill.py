"""A site's bill for some days, with and without its machines.

Amounts are whole cents here, so that lines add up exactly.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from trader.accounting.bill_items import TARIFF_KEYS, Item, billed_peaks, ledger_items, tariff_items
from trader.accounting.entries import SettingsChange
from trader.accounting.frame import Frame
from trader.arrays import Bools
from trader.site.demand import Peak

# The site's own costs, which are on no bill for electricity.
UNBILLED_KEYS = ("fuel_eur", "starts_eur", "wear_eur", "customer_eur", "shortfall_eur")
OTHER = "Other differences"
_TRACE_EUR, _TRACE = 0.005, 0.0005


class Amount(NamedTuple):
    quantity: float = 0.0
    cents: int = 0
    rate: float | None = None  # the cost of one unit, which is a mean where the price varies


class Line(NamedTuple):
    name: str
    unit: str
    own: Amount
    idle: Amount = Amount()
    is_billed: bool = True


class PeriodPeak(NamedTuple):
    charge: str
    period: str  # such as 2025-06 or 2025
    billed_kw: float
    idle_billed_kw: float
    is_whole: bool  # whether these days are all of the period
    set_by: str  # the meter, the minimum or the ratchet


@dataclass(frozen=True)
class Bill:
    """One member's, or a single site's."""

    site: str
    first_day: date
    last_day: date
    lines: tuple[Line, ...]
    alone_cents: int  # with the same trades, and correcting its own errors
    peak_kw: float
    idle_peak_kw: float
    peaks: tuple[PeriodPeak, ...]
    intervals: int
    provisional_intervals: int

    @property
    def cents(self) -> int:
        return sum(line.own.cents for line in self.lines)


def in_cents(amounts_eur: Sequence[float], total_cents: int | None = None) -> list[int]:
    """Rounded so that they add up to their rounded sum, or to the given total."""
    exact = 100 * np.array(amounts_eur, dtype=float)
    cents = np.rint(exact).astype(int)
    total_cents = round(100 * math.fsum(amounts_eur)) if total_cents is None else total_cents
    way = int(np.sign(left := total_cents - cents.sum()))
    cents[np.argsort(way * (cents - exact), kind="stable")[: abs(left)]] += way
    return list(map(int, cents))


def bill_of(
    frame: Frame, idle: Frame, span: slice, settings: Sequence[SettingsChange] = ()
) -> Bill:
    """The frames begin with the billing periods that `span` lies in, or with the run."""
    site, chosen = frame.site, frame.settled_in(span)
    lines = bill_lines(frame, chosen, idle, settings)
    ends = np.flatnonzero(chosen)[[0, -1]].tolist() if chosen.any() else [0, 0]
    first_day, last_day = (site.contract.local.day_of(frame.time_of(index)) for index in ends)
    return Bill(
        site=site.name,
        first_day=first_day,
        last_day=last_day,
        lines=tuple(lines),
        alone_cents=sum(line.own.cents for line in lines),
        peak_kw=_own_peak_kw(frame, chosen),
        idle_peak_kw=_own_peak_kw(idle, chosen),
        peaks=tuple(period_peaks(frame, idle, chosen)),
        intervals=int(chosen.sum()),
        provisional_intervals=int(np.nansum(frame["provisional"][span])),
    )


def bill_lines(
    frame: Frame,
    chosen: Bools,
    idle: Frame | None = None,
    settings: Sequence[SettingsChange] = (),
    without: Collection[str] = (),
) -> list[Line]:
    """Those that have an amount on either side, with the electricity bill's first."""
    own = _items(frame, chosen, settings, without)
    resting = _items(idle, chosen, settings, without) if idle else {}
    shown = [
        item
        for name, item in (resting | own).items()
        if any(
            abs(one.eur) >= _TRACE_EUR or _is_metered(one)
            for one in (item, resting.get(name, item))
        )
    ]
    order = list(own)
    shown.sort(key=lambda i: (i.key in UNBILLED_KEYS, order.index(i.name) if i.name in own else 99))

    def amounts(items: dict[str, Item]) -> list[Amount]:
        found = [items.get(item.name, item._replace(quantity=0.0, eur=0.0)) for item in shown]
        total_cents = round(100 * math.fsum(item.eur for item in items.values()))
        cents = in_cents([item.eur for item in found], total_cents) if found else []
        return [
            Amount(
                round(i.quantity, 4) + 0.0,
                c,
                i.eur / i.quantity if abs(i.quantity) > _TRACE else None,
            )
            for i, c in zip(found, cents, strict=True)
        ]

    return [
        Line(item.name, item.unit, amount, at_rest, item.key not in UNBILLED_KEYS)
        for item, amount, at_rest in zip(shown, amounts(own), amounts(resting), strict=True)
    ]


def period_peaks(frame: Frame, idle: Frame, chosen: Bools) -> list[PeriodPeak]:
    site, peaks = frame.site, []
    for own, resting in zip(billed_peaks(frame, chosen), billed_peaks(idle, chosen), strict=True):
        assert site.tariff
        charge, local = site.demand_charges[own.number], site.contract.local
        whole = local.count(*map(local.start_of, (own.first_day, charge.end_day(own.first_day))))
        period = f"{own.first_day:%Y-%m}" if charge.period == "month" else str(own.first_day.year)
        name, kw = site.tariff.demand_names[own.number], (own.billed_kw, resting.billed_kw)
        peaks.append(PeriodPeak(name, period, *kw, own.intervals == whole, own.set_by))
    return peaks


def _is_metered(item: Item) -> bool:
    """Energy that the tariff gives no price is listed all the same."""
    return item.key in TARIFF_KEYS and abs(item.quantity) > _TRACE


def _items(
    frame: Frame, chosen: Bools, settings: Sequence[SettingsChange], without: Collection[str]
) -> dict[str, Item]:
    """By name."""
    items = list(ledger_items(frame, chosen))
    if TARIFF_KEYS[0] not in without:
        parts = list(_dated_tariff_items(frame, chosen, settings))
        booked_eur = sum(float(np.nansum(frame[key][chosen])) for key in TARIFF_KEYS)
        items += [*parts, Item("", OTHER, 0.0, "", booked_eur - sum(item.eur for item in parts))]
    merged: dict[str, Item] = {}
    for item in (item for item in items if item.key not in without):
        same = merged.get(item.name, item._replace(quantity=0.0, eur=0.0))
        merged[item.name] = same._replace(
            quantity=same.quantity + item.quantity, eur=same.eur + item.eur
        )
    return merged


def _dated_tariff_items(
    frame: Frame, chosen: Bools, settings: Sequence[SettingsChange]
) -> Iterator[Item]:
    """Where the tariff has changed, each one has lines of its own."""
    changes = [next(same) for _, same in groupby(settings, lambda change: change.site.tariff)]
    sites = [change.site for change in changes] or [frame.site]
    firsts = [frame.site.calendar.count(frame.start, change.since) for change in changes[1:]]
    in_force = np.searchsorted(
        np.maximum.accumulate([0, *firsts])[1:], np.arange(frame.length), "right"
    )
    for order, number in enumerate(np.unique(in_force[chosen]).tolist()):
        own = chosen & (in_force == number)
        since = f" (from {frame.site.contract.local.day_of(frame.time_of(int(own.argmax())))})"
        for item in tariff_items(replace(frame, site=sites[number]), own):
            yield item._replace(name=item.name + since * bool(order))


def _own_peak_kw(frame: Frame, chosen: Bools) -> float:
    """Of these intervals alone, as the first demand charge measures it."""
    grid_kw = np.where(chosen, frame.grid_kw, 0.0)
    for billing in frame.site.contract.billing(frame.start, frame.length)[:1]:
        _, peak = Peak(billing.charge).follow(billing._replace(period=0 * grid_kw), grid_kw)
        return peak.metered_kw
    return float(grid_kw.max(initial=0.0))

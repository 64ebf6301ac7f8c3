"""What a market premium pays where a battery shares the meter, and which fees are refunded.

The rules work on a period's sums. Each interval is booked with the change that it makes to them.
"""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import Settlement
from trader.arrays import Floats
from trader.site import Site
from trader.site.contract import Contract
from trader.site.readings import Reading

PREMIUM = "premium"  # the key of an interval's rate among its prices
_NOISE_KW = 0.01  # of the meters' rounding, which is no charging from the grid
_LEAST = 1e-12


class Energies(NamedTuple):
    """In kWh, of each interval or summed over several."""

    imported: Floats
    charge: Floats
    grid_charge: Floats
    discharge: Floats
    stored_feed_in: Floats
    paid_stored_feed_in: Floats  # in the intervals in which the premium is paid
    paid_direct_feed_in: Floats
    stored_eur: Floats  # the premium on all of those two
    direct_eur: Floats
    fees_eur: Floats  # the refundable fees on the import


class Payment(NamedTuple):
    direct_kwh: Floats
    direct_eur: Floats
    stored_kwh: Floats
    stored_eur: Floats
    refunded_kwh: Floats
    refunded_eur: Floats

    @property
    def cost_eur(self) -> Floats:
        return -(self.direct_eur + self.stored_eur + self.refunded_eur)


def energies(
    site: Site,
    start: datetime,
    grid_kw: Floats,
    battery_kw: Floats,
    green_kw: Floats,
    premium_eur_mwh: Floats,
) -> Floats:
    """As [field of `Energies`, interval]. What is unknown counts as nothing."""
    grid_kw, battery_kw, green_kw, rate = np.nan_to_num(
        [grid_kw, battery_kw, green_kw, premium_eur_mwh]
    )
    imported, exported = grid_kw.clip(0), (-grid_kw).clip(0)
    charge, discharge = (-battery_kw).clip(0), battery_kw.clip(0)
    grid_charge = np.minimum(imported, charge)
    if site.grid.storing_before_load and not (site.premium and site.premium.rules):
        grid_charge = (charge - green_kw).clip(0)
    stored = np.minimum(exported, discharge)
    direct = np.minimum(exported - stored, green_kw.clip(0))
    rows = (
        *(imported, charge, grid_charge * (grid_charge > _NOISE_KW), discharge, stored),
        *(stored * (rate > 0), direct * (rate > 0), stored * rate / 1000, direct * rate / 1000),
        imported * site.contract.refundable_eur_mwh(start, len(rate)) / 1000,
    )
    return np.asarray(np.array(rows) * site.market.interval_hours)


def payment(sums: Energies, is_apportioned: bool) -> Payment:
    """For the sums of a period so far."""
    kept = sums.discharge / np.maximum(sums.charge, _LEAST)
    if is_apportioned:
        green = kept * (sums.charge - sums.grid_charge)
        share = np.minimum(green / np.maximum(sums.stored_feed_in, _LEAST), 1.0)
        # A battery that has not charged yet holds what it had before, which counts as not green.
        returned = (sums.stored_feed_in - green).clip(0)
        refunded = np.minimum(returned / np.maximum(kept, _LEAST), sums.imported)
    else:
        share, refunded = 1.0 * (sums.grid_charge == 0), 0.0 * kept
    return Payment(
        sums.paid_direct_feed_in,
        sums.direct_eur,
        share * sums.paid_stored_feed_in,
        share * sums.stored_eur,
        refunded,
        refunded * sums.fees_eur / np.maximum(sums.imported, _LEAST),
    )


def payments(site: Site, start: datetime, by_interval: Floats) -> Payment:
    """What each interval adds, given its `energies` and those of its period before it."""
    months = site.contract.months(start, by_interval.shape[1])
    firsts = np.flatnonzero(np.diff(months if site.apportions else months // 12)) + 1
    periods = (
        payment(Energies(*part.cumsum(axis=1)), site.apportions)
        for part in np.split(by_interval, firsts, axis=1)
    )
    return Payment(*np.hstack([np.diff(so_far, prepend=0.0) for so_far in periods]))


class PremiumAccount:
    """Keeps the running period's sums, since intervals are nearly always asked for in turn."""

    def __init__(
        self,
        settlement: Callable[[datetime], Settlement | None],
        reading: Callable[[datetime], Reading | None],
    ) -> None:
        self._settlement, self._reading = settlement, reading
        self._reached: tuple[Contract, datetime] | None = None
        self._sums = np.zeros((len(Energies._fields), 1))

    def cost_eur(self, site: Site, settled: Settlement) -> float:
        local, start, step = site.contract.local, settled.start, site.calendar.step
        first = local.start_of(site.premium_period_start(local.day_of(start)))
        if start == first or self._reached != (site.contract, start):
            times = (first + n * step for n in range(site.calendar.count(first, start)))
            earlier = (self._energies(site, s) for s in map(self._settlement, times) if s)
            self._sums = sum(earlier, 0 * self._sums)
        before = payment(Energies(*self._sums), site.apportions)
        self._sums = self._sums + self._energies(site, settled)
        self._reached = site.contract, start + step
        return (payment(Energies(*self._sums), site.apportions).cost_eur - before.cost_eur).item()

    def _energies(self, site: Site, settled: Settlement) -> Floats:
        reading = self._reading(settled.start)
        powers_kw = {n: m.power_kw for n, m in reading.assets.items()} if reading else {}
        values = (
            settled.grid_kw,
            sum(b.without_standby_kw(powers_kw.get(b.name, 0.0)) for b in site.batteries),
            sum(powers_kw.get(source.name, 0.0) for source in site.green_flows),
            settled.prices.get(PREMIUM, 0.0),
        )
        return energies(site, settled.start, *np.array(values)[:, None])

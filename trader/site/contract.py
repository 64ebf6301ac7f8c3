"""A tariff laid over a site's intervals: its prices, and the hours and periods of its peaks."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trader.arrays import Floats
from trader.inputs.market_time import DAY, Calendar
from trader.inputs.public_holidays import is_holiday
from trader.inputs.timeline import Series
from trader.site.tariff import PriceFormula, Tariff

_PLAIN = PriceFormula()


class Billing(NamedTuple):
    """One demand charge over some intervals."""

    counts: Floats  # 1 within its hours
    period: Floats  # counted from the first interval's


class Contract:
    """`local` is the site's own clock, and `calendar` the market's."""

    def __init__(
        self, tariff: Tariff, calendar: Calendar, local: Calendar, place: str, on_market: bool
    ) -> None:
        self._tariff, self._calendar, self._place = tariff, calendar, place
        self._on_market, self.local = on_market, local
        self.charges = tariff.all_demand_charges
        self._formulas = {
            Series.IMPORT_PRICE: tariff.import_price,
            Series.EXPORT_PRICE: tariff.export_price,
        }
        self.is_by_bands = all(formula == _PLAIN for formula in self._formulas.values())
        self.own_series = [series for series, f in self._formulas.items() if f.series]
        self.follows_spot = any(formula.follows_spot for formula in self._formulas.values())
        self._day = lru_cache(maxsize=64)(self._lay_out_day)

    def band_rates(self, start: datetime, count: int) -> Floats:
        """[import or export, interval]."""
        if not self._tariff.bands:
            return np.array([[self._tariff.import_eur_mwh], [self._tariff.export_eur_mwh]]).repeat(
                count, 1
            )
        return self._table(start, count)[:2]

    def rates(
        self, start: datetime, count: int, prices: Mapping[Series, Floats]
    ) -> tuple[Floats, Floats]:
        """What import costs and export earns, beyond any market's price.

        `prices` has the spot price and the tariff's own series, as far as it follows them.
        """
        paid, received = self.band_rates(start, count)
        if self.is_by_bands:
            return paid, received
        spot = prices.get(Series.PRICE, np.zeros(count))
        paid, received = (
            formula.tariff_eur_mwh(
                rate + prices[series] if formula.series else rate, spot, self._on_market
            )
            for rate, (series, formula) in zip(
                (paid, received), self._formulas.items(), strict=True
            )
        )
        return paid, received

    def billing(self, start: datetime, count: int) -> list[Billing]:
        rows = self._table(start, count)[2:] if self.charges else np.empty((0, count))
        return [
            Billing(counts, period - period[:1])
            for counts, period in zip(rows[::2], rows[1::2], strict=True)
        ]

    def period_start(self, number: int, instant: datetime) -> datetime:
        return self.local.start_of(self.charges[number].first_day(self.local.day_of(instant)))

    def _table(self, start: datetime, count: int) -> Floats:
        calendar, day = self._calendar, self._calendar.day_of(start)
        parts = [self._day(day)[:, calendar.count(calendar.start_of(day), start) :]]
        covered = parts[0].shape[1]
        while covered < count:
            day += DAY
            parts.append(self._day(day))
            covered += parts[-1].shape[1]
        return (np.hstack(parts) if len(parts) > 1 else parts[0])[:, :count]

    def _lay_out_day(self, day: date) -> Floats:
        """The two rates, and then for each charge whether it counts, and its period's number."""
        calendar, columns = self._calendar, []
        place = self._place * any(h.on_holidays is not None for h in self._tariff.all_hours)
        for index in range(calendar.intervals_in(day)):
            at = (calendar.start_of(day) + index * calendar.step).astimezone(self.local.zone)
            moment = at.month, at.weekday(), at.time(), is_holiday(place, at.date())
            columns.append([*self._tariff.rates(*moment)])
            for charge in self.charges:
                period = 12 * at.year + at.month if charge.period == "month" else at.year
                columns[-1] += [charge.covers(*moment), period]
        table = np.array(columns, dtype=float).T.copy()
        table.flags.writeable = False
        return table


def peak_rises_kw(
    billing: Sequence[Billing], grid_kw: Floats, opening_kw: Sequence[float]
) -> list[Floats]:
    """For each charge, what every interval along the last axis adds to its period's peak."""
    rises_kw = []
    for (counts, period), peak_kw in zip(billing, opening_kw, strict=True):
        counted_kw = np.nan_to_num(grid_kw) * counts
        parts = np.split(counted_kw, np.flatnonzero(np.diff(period)) + 1, axis=-1)
        floors_kw = [peak_kw] + [0.0] * (len(parts) - 1)
        rises = (
            np.diff(np.maximum.accumulate(part.clip(floor_kw), axis=-1), prepend=floor_kw)
            for part, floor_kw in zip(parts, floors_kw, strict=True)
        )
        rises_kw.append(np.concatenate(list(rises), axis=-1))
    return rises_kw

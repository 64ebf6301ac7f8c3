"""A tariff laid over a site's intervals: its prices, and the hours and periods of its charges."""

from collections.abc import Mapping
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from trader.arrays import Floats
from trader.inputs.market_time import DAY, Calendar
from trader.inputs.public_holidays import is_holiday
from trader.inputs.timeline import Series
from trader.site.demand import Billing
from trader.site.premium import in_negative_runs
from trader.site.tariff import Hours, PriceFormula, Tariff

_PLAIN, _NO_PRICES = PriceFormula(), np.zeros(0)
# The rows of a table. After them, each of the tariff's hours and standing charges has one.
_IMPORT, _EXPORT, _MINUTE, _MONTH, _PREMIUM, _HOURS_TO_LOSE, _FIRST_OWN = range(7)


class Contract:
    """`local` is the site's own clock, and `calendar` the market's.

    `green_kw` is the size of the PV and wind, on which the rules of a premium may depend.
    """

    def __init__(
        self,
        tariff: Tariff,
        calendar: Calendar,
        local: Calendar,
        place: str,
        on_market: bool,
        green_kw: float = 0.0,
    ) -> None:
        self._tariff, self._calendar, self._place = tariff, calendar, place
        self._on_market, self.local, self._green_kw = on_market, local, green_kw
        self._minutes = calendar.step.seconds // 60
        self.charges, self.premium = tariff.all_demand_charges, tariff.premium
        self.formulas = {
            Series.IMPORT_PRICE: tariff.import_formula,
            Series.EXPORT_PRICE: tariff.export_price,
        }
        self.is_by_bands = all(formula == _PLAIN for formula in self.formulas.values())
        self.own_series = [series for series, f in self.formulas.items() if f.series]
        self.may_lose_premium = bool(
            self.premium and self.premium.hours_to_lose(0, green_kw) < np.inf
        )
        self.follows_spot = self.may_lose_premium or any(
            formula.follows_spot for formula in self.formulas.values()
        )
        self._day = lru_cache(maxsize=64)(self._lay_out_day)

    def band_rates(self, start: datetime, count: int) -> Floats:
        """[import or export, interval], with the fees."""
        if not (self._tariff.bands or self._tariff.fees):
            return np.array([[self._tariff.import_eur_mwh], [self._tariff.export_eur_mwh]]).repeat(
                count, 1
            )
        return self._table(start, count)[[_IMPORT, _EXPORT]]

    def base_rates(
        self, start: datetime, count: int, prices: Mapping[Series, Floats]
    ) -> list[Floats]:
        """For import and export: the part of the price that does not follow the spot price."""
        sides = zip(self.band_rates(start, count), self.formulas.items(), strict=True)
        return [rate + prices[series] if f.series else rate for rate, (series, f) in sides]

    def rates(
        self, start: datetime, count: int, prices: Mapping[Series, Floats]
    ) -> tuple[Floats, Floats]:
        """What import costs and export earns, beyond any market's price and without any premium.

        `prices` has the spot price and the tariff's own series, as far as it follows them.
        """
        paid, received = self.base_rates(start, count, prices)
        if self.is_by_bands:
            return paid, received
        spot = prices.get(Series.PRICE, np.zeros(count))
        paid, received = (
            formula.tariff_eur_mwh(rate, spot, self._on_market)
            for rate, formula in zip((paid, received), self.formulas.values(), strict=True)
        )
        return paid, received

    def covers(self, hours: Hours, start: datetime, count: int) -> Floats:
        """1 in the intervals of a band, a fee or a demand charge."""
        return np.asarray(
            self._table(start, count)[_FIRST_OWN + self._tariff.all_hours.index(hours)]
        )

    def standing_shares(self, start: datetime, count: int) -> Floats:
        """[standing charge, interval]: the share of its period that each interval is."""
        return self._table(start, count)[_FIRST_OWN + len(self._tariff.all_hours) :]

    def standing_eur(self, start: datetime, count: int) -> Floats:
        """For each interval, with VAT."""
        if not (charges := self._tariff.standing_charges):
            return np.zeros(count)
        gross_eur = np.array([charge.eur for charge in charges]) * (1 + self._tariff.vat)
        return np.asarray(gross_eur @ self.standing_shares(start, count))

    def full_premium_eur_mwh(self, start: datetime, count: int) -> Floats:
        return np.asarray(self._table(start, count)[_PREMIUM])

    def premium_eur_mwh(
        self, start: datetime, spot_eur_mwh: Floats, earlier_eur_mwh: Floats = _NO_PRICES
    ) -> Floats:
        """Zero where it is lost. A run of negative prices may have begun among the earlier ones."""
        *paths, count = spot_eur_mwh.shape
        table, before = self._table(start, count), len(earlier_eur_mwh)
        earlier = np.broadcast_to(earlier_eur_mwh, (*paths, before))
        shortest = np.pad(table[_HOURS_TO_LOSE] * 60 / self._minutes, (before, 0))
        is_lost = in_negative_runs(np.concatenate([earlier, spot_eur_mwh], axis=-1), shortest)
        return np.asarray(table[_PREMIUM] * ~is_lost[..., before:])

    def refundable_eur_mwh(self, start: datetime, count: int) -> Floats:
        """The fees on import that are refunded on what a battery feeds back."""
        fees = (fee for fee in self._tariff.fees if fee.refunded)
        return sum((f.import_eur_mwh * self.covers(f, start, count) for f in fees), np.zeros(count))

    def months(self, start: datetime, count: int) -> Floats:
        """Each interval's month by the site's clock, counted from January of the year 0."""
        return np.asarray(self._table(start, count)[_MONTH])

    def billing(self, start: datetime, count: int) -> list[Billing]:
        if not self.charges:
            return []
        table = self._table(start, count)
        periods = {"month": table[_MONTH], "year": table[_MONTH] // 12}
        rows = table[_FIRST_OWN : _FIRST_OWN + len(self.charges)]
        return [
            Billing(
                c, row, periods[c.period] - periods[c.period][:1], table[_MINUTE], self._minutes
            )
            for c, row in zip(self.charges, rows, strict=True)
        ]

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
        calendar, tariff, premium, columns = self._calendar, self._tariff, self.premium, []
        place = self._place * any(h.on_holidays is not None for h in tariff.all_hours)
        for index in range(calendar.intervals_in(day)):
            at = (calendar.start_of(day) + index * calendar.step).astimezone(self.local.zone)
            moment = at.month, at.weekday(), at.time(), is_holiday(place, at.date())
            columns.append(
                [
                    *tariff.rates(*moment),
                    60 * at.hour + at.minute,
                    12 * at.year + at.month - 1,
                    premium.amount_eur_mwh(at.date()) if premium else 0.0,
                    premium.hours_to_lose(at.year, self._green_kw) if premium else np.inf,
                    *(hours.covers(*moment) for hours in tariff.all_hours),
                    *(
                        1 / charge.days(at.date()) / self.local.intervals_in(at.date())
                        for charge in tariff.standing_charges
                    ),
                ]
            )
        table = np.array(columns, dtype=float).T.copy()
        table.flags.writeable = False
        return table

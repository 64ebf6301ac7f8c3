"""Settles each metered interval, closes each day, and corrects both when late data arrive."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime

from trader.assets import GRID
from trader.book import Book
from trader.costs import DayResult, Settlement, add_costs
from trader.ports import Ports
from trader.readings import Metered, Reading
from trader.settlement import Prices, settle
from trader.site import Site
from trader.timeline import Series

log = logging.getLogger(__name__)


class Accountant:
    def __init__(self, site: Site, ports: Ports, book: Book) -> None:
        self._site, self._ports, self._book = site, ports, book

    async def close_interval(self, start: datetime) -> None:
        self._book.enter(await self._ports.plant.meter(start))
        settlement = self._settle(start)
        self._book.enter(settlement)
        if start + self._site.calendar.step == self._site.calendar.end_of(settlement.day):
            self._close_day(settlement.day)

    def revise(self, starts: Iterable[datetime]) -> None:
        """Settle these intervals again, and enter whatever comes out differently."""
        changed_days = set()
        for start in list(starts):
            page = self._book.pages.get(self._site.calendar.day_of(start))
            if page and (old := page.settlements.get(start)):
                new = replace(self._settle(start), revision=old.revision)
                if new != old:
                    self._book.enter(replace(new, revision=old.revision + 1))
                    changed_days.add(old.day)
        for day in sorted(changed_days):
            if self._book.page(day).result:
                self._close_day(day)

    def _settle(self, start: datetime) -> Settlement:
        page, index = self._book.locate(start)
        position_kw = float(page.position_kw[index])
        payment_eur_per_hour = float(page.payment_eur_per_hour[index])
        traded_eur_mwh = 1000 * payment_eur_per_hour / position_kw if position_kw else 0.0
        prices, missing = self._prices(start, traded_eur_mwh)
        reading = page.readings.get(start) or Reading(start, {})
        billed_kw = self._ports.timeline.value(Series.GRID, start, self._ports.clock.now())
        if not math.isnan(billed_kw):
            reading = Reading(start, {**reading.assets, GRID: Metered(billed_kw)})
        settled = settle(self._site, prices, position_kw, reading)
        paid_eur = payment_eur_per_hour * self._site.market.interval_hours
        return replace(
            settled,
            costs=settled.costs._replace(day_ahead_eur=paid_eur),
            missing=", ".join(filter(None, [settled.missing, *missing])),
        )

    def _prices(self, start: datetime, traded_eur_mwh: float) -> tuple[Prices[float], list[str]]:
        """The prices, and the names of those for which a stand-in had to be used."""
        site, timeline, now = self._site, self._ports.timeline, self._ports.clock.now()
        missing = []

        def known(series: Series, stand_in: float) -> float:
            value = timeline.value(series, start, now)
            if math.isnan(value):
                missing.append(series.value)
            return stand_in if math.isnan(value) else value

        price = known(Series.PRICE, traded_eur_mwh)
        short, long = site.market.imbalance.spread_prices(price)
        if site.market.imbalance.rule == "recorded":
            dual = [
                timeline.value(s, start, now)
                for s in (Series.IMBALANCE_SHORT, Series.IMBALANCE_LONG)
            ]
            if not math.isnan(sum(dual)):
                short, long = dual
            elif not math.isnan(single := known(Series.IMBALANCE, math.nan)):
                short = long = single
        gas = site.gas.price_eur_mwh if site.gas else 0.0
        if site.engines and not site.gas and math.isnan(gas := known(Series.GAS, math.nan)):
            gas = timeline.latest(Series.GAS, start, now) or 0.0
        return Prices(price, short, long, gas), missing

    def _close_day(self, day: date) -> None:
        page = self._book.page(day)
        settlements = page.settlements.values()
        result = DayResult(
            day=day,
            intervals=len(settlements),
            realized=add_costs(settlement.costs for settlement in settlements),
            expected=add_costs(page.expectation.intervals if page.expectation else ()),
            provisional_intervals=sum(bool(settlement.missing) for settlement in settlements),
            revision=page.result.revision + 1 if page.result else 0,
        )
        self._book.enter(result)
        provisional = result.provisional_intervals
        log.info(
            "%s: realized %.2f EUR, expected %s%s%s",
            day,
            result.realized.total_eur,
            f"{result.expected.total_eur:.2f} EUR" if page.expectation else "nothing (no bid)",
            f"; {provisional} intervals provisional" if provisional else "",
            f"; correction {result.revision}" if result.revision else "",
        )

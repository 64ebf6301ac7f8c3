"""Settles each metered interval, closes each day, and corrects both when late data arrive."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date, datetime

from trader.assets import GRID
from trader.book import Book
from trader.costs import DayResult, Settlement, add_costs
from trader.entries import Event
from trader.ports import Ports
from trader.readings import Metered, Reading
from trader.settlement import Prices, settle
from trader.site import Site
from trader.timeline import Series

log = logging.getLogger(__name__)

_SOC_TOLERANCE = 0.005


class Accountant:
    def __init__(self, site: Site, ports: Ports, book: Book) -> None:
        self._site, self._ports, self._book = site, ports, book

    async def close_interval(self, start: datetime, commanded_kw: Mapping[str, float]) -> None:
        assets = (await self._ports.plant.meter(start)).assets
        compared = {
            n: assets[n]._replace(commanded_kw=kw) for n, kw in commanded_kw.items() if n in assets
        }
        self._book.enter(Reading(start, {**assets, **compared}))
        settlement = self._settle(start)
        self._book.enter(settlement)
        if start + self._site.calendar.step == self._site.calendar.end_of(settlement.day):
            self._close_day(settlement.day)
            self._check_day_end(settlement.day)

    def revise(self, starts: Iterable[datetime]) -> None:
        """Settle these intervals again, and enter whatever comes out differently."""
        changed_days, starts = set(), list(starts)
        if starts and self._site.demand_eur_kw_month:  # a new peak changes what later ones add
            settled = (start for page in self._book.pages.values() for start in page.settlements)
            earliest = min(starts)
            starts = sorted(start for start in settled if start >= earliest)
        for start in starts:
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
        settled = settle(self._site, prices, position_kw, reading, self._book.peak_before(start))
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

        price = known(Series.PRICE, traded_eur_mwh) if site.market.access else 0.0
        short, long = site.market.imbalance.spread_prices(price)
        if site.market.access and site.market.imbalance.rule == "recorded":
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
        rates = (
            site.tariff.rates_from(site.calendar, start, 1)[:, 0].tolist() if site.tariff else ()
        )
        return Prices(price, short, long, gas, *rates), missing

    def _check_day_end(self, day: date) -> None:
        for battery in (battery for battery in self._site.batteries if battery.has_day_end_band):
            soc = self._book.state.soc[battery.name]
            if (
                not battery.day_end_min_soc - _SOC_TOLERANCE
                <= soc
                <= battery.day_end_max_soc + _SOC_TOLERANCE
            ):
                message = f"{battery.name} ended a day outside its band of charge"
                log.info("%s: %s, at %.0f%%", day, message, 100 * soc)
                self._book.enter(Event(self._ports.clock.now(), "note", message))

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

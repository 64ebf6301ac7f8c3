"""Settles each metered interval and closes each day."""

import logging
import math
from datetime import date, datetime

from trader.book import Book
from trader.costs import DayResult, add_costs
from trader.ports import Ports
from trader.settlement import Prices, settle
from trader.site import Site
from trader.timeline import Series, Timeline

log = logging.getLogger(__name__)


def settlement_prices(
    site: Site, timeline: Timeline, start: datetime, now: datetime
) -> Prices[float]:
    price = timeline.value(Series.PRICE, start, now)
    short, long = site.market.imbalance.spread_prices(price)
    if site.market.imbalance.rule == "recorded":
        short = timeline.value(Series.IMBALANCE_SHORT, start, now)
        long = timeline.value(Series.IMBALANCE_LONG, start, now)
        if math.isnan(short + long):
            short = long = timeline.value(Series.IMBALANCE, start, now)
    if site.gas:
        gas = site.gas.price_eur_mwh
    else:
        gas = timeline.value(Series.GAS, start, now) if site.engines else 0.0
    return Prices(price, short, long, gas)


class Accountant:
    def __init__(self, site: Site, ports: Ports, book: Book) -> None:
        self._site, self._ports, self._book = site, ports, book

    async def close_interval(self, start: datetime) -> None:
        site, ports, book = self._site, self._ports, self._book
        reading = await ports.plant.meter(start)
        book.enter(reading)
        prices = settlement_prices(site, ports.timeline, start, ports.clock.now())
        settlement = settle(site, prices, float(book.position_from(start)[0]), reading)
        book.enter(settlement)
        if start + site.calendar.step == site.calendar.end_of(settlement.day):
            self._close_day(settlement.day)

    def _close_day(self, day: date) -> None:
        settlements = self._book.settlements[day].values()
        expectation = self._book.expectations.get(day)
        result = DayResult(
            day=day,
            intervals=len(settlements),
            realized=add_costs(settlement.costs for settlement in settlements),
            expected=add_costs(expectation.intervals if expectation else ()),
        )
        self._book.enter(result)
        log.info(
            "%s: realized %.2f EUR, expected %.2f EUR",
            day,
            result.realized.total_eur,
            result.expected.total_eur,
        )

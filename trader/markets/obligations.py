"""What has been sold or bought and is still to be delivered, in words for the operator."""

from datetime import date, datetime

import numpy as np

from trader.accounting.book import Book
from trader.arrays import Ints
from trader.inputs.market_time import DAY
from trader.markets.timetable import gate_time
from trader.site import Site

_NOTICEABLE_KWH = 0.5


def broken_by_a_pause(site: Site, book: Book, now: datetime) -> list[str]:
    calendar, today, lines = site.calendar, site.calendar.day_of(now), []

    def span(day: date, cells: Ints) -> str:
        first, end = (
            (calendar.start_of(day) + int(n) * calendar.step).astimezone(calendar.zone)
            for n in (cells[0], cells[-1] + 1)
        )
        return f"on {day} between {first:%H:%M} and {end:%H:%M}".replace("and 00:00", "and 24:00")

    for day in (today, today + DAY):
        is_left = np.arange(calendar.intervals_in(day)) >= calendar.count(
            calendar.start_of(day), now
        )
        for name, sold_kw in book.reserves_kw(day, now, every_open=True).items():
            if len(cells := np.flatnonzero(sold_kw * is_left > 0)):
                lines.append(
                    f"nothing restores the charge for up to {sold_kw[cells].max():g} kW of "
                    f"{site.venue(name).label} {span(day, cells)}"
                )
        position_kwh = book.position_kw(day, now, True) * is_left * site.market.interval_hours
        bought_kwh, sold_kwh = position_kwh.clip(0).sum(), (-position_kwh).clip(0).sum()
        if bought_kwh + sold_kwh > _NOTICEABLE_KWH:
            lines.append(
                f"the machines do not follow the {bought_kwh:,.0f} kWh bought and {sold_kwh:,.0f} "
                f"kWh sold {span(day, np.flatnonzero(position_kwh))}, which makes imbalance"
            )
    gate, has_bid = gate_time(site, today + DAY), book.record(today + DAY).bid
    if site.market.access and site.uncertain and not has_bid and now < gate:
        lines.append(
            f"no bid is made for {today + DAY} if the pause lasts until the gate at "
            f"{gate.astimezone(calendar.zone):%H:%M}, which makes that day's energy imbalance"
        )
    return lines

"""The orders whose outcome is not known yet, and the alarms about them and the exposure."""

from datetime import datetime, timedelta

import numpy as np

from trader.accounting.book import Book
from trader.accounting.exposure import rounding_kw
from trader.alarms import Alarms
from trader.inputs.market_time import DAY, iso
from trader.markets.bids import Bid
from trader.markets.reserves import holdback, share_within_ratings
from trader.markets.timetable import OVERDUE, gate_of, results_of
from trader.site import Site

_PARTS_APART = timedelta(minutes=2)


def doubt_about(site: Site, book: Book, bid: Bid, now: datetime) -> str | None:
    """Why an open order needs the operator, if it does."""
    statuses = book.record(bid.day).statuses_of(bid)
    is_late = now >= min(results_of(site, bid) + OVERDUE, bid.curves[0].start)
    if part := statuses.get("partial"):
        is_short = now >= part.time + _PARTS_APART and book.unfilled(bid, now).firm_kw.any()
        return "is confirmed only in part" if is_late or is_short else None
    if doubt := statuses.get("doubtful"):
        return f"may or may not have arrived ({doubt.reason})"
    if not statuses:
        return "may or may not have arrived" if now >= gate_of(site, bid) else None
    return "has no answer" if is_late else None


def check_answers(site: Site, book: Book, alarms: Alarms, now: datetime) -> None:
    today = site.calendar.day_of(now)
    problems = (
        f"the order {bid.id} {doubt}: it counts as traded until the party answers, "
        "or it is settled by hand"
        for bid in book.awaited.values()
        if bid.day >= today and (doubt := doubt_about(site, book, bid, now))
    )
    alarms.restate("results", next(problems, None))


def check_exposure(site: Site, book: Book, alarms: Alarms, now: datetime) -> None:
    """Orders keep the limits, so only a party's answers or new settings can pass them."""
    calendar, (lowest_kw, highest_kw), problem = site.calendar, site.volume_range_kw, None
    for day in (calendar.day_of(now) + DAY, calendar.day_of(now)):
        first = max(0, calendar.count(calendar.start_of(day), now))
        position_kw = book.position_kw(day, now, every_open=True)[first:]
        excess_kw = np.maximum(position_kw - highest_kw, lowest_kw - position_kw)
        sold_kw = {name: kw[first:] for name, kw in book.record(day).sold_kw.items()}
        if excess_kw[worst := int(excess_kw.argmax())] > rounding_kw(site):
            start = calendar.start_of(day) + (first + worst) * calendar.step
            problem = (
                f"the position comes to {position_kw[worst]:,.1f} kW from {iso(start)}, "
                f"beyond the site's limits of {lowest_kw:g} to {highest_kw:g} kW"
            )
        elif any(
            share_within_ratings(site, holdback(site, dict(zip(sold_kw, kw, strict=True)), True))
            < 1
            for kw in set(zip(*(kw.tolist() for kw in sold_kw.values()), strict=True))
        ):
            problem = f"more reserve is confirmed for {day} than the batteries can give"
    alarms.set("exposure", problem)

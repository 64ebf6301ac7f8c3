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

ROUNDING_KW = 1.0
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
        whole_day_kw = book.position_kw(day, now, every_open=True)
        position_kw, net_kwh = whole_day_kw[first:], whole_day_kw.sum() * site.market.interval_hours
        excess_kw = np.maximum(position_kw - highest_kw, lowest_kw - position_kw)
        verb = "buy" if net_kwh > 0 else "sell"
        limit_kwh = getattr(site.limits, f"max_daily_{verb}_kwh")
        sold_kw = {name: kw[first:] for name, kw in book.record(day).sold_kw.items()}
        if excess_kw[worst := int(excess_kw.argmax())] > rounding_kw(site):
            start = calendar.start_of(day) + (first + worst) * calendar.step
            problem = (
                f"the position comes to {position_kw[worst]:,.1f} kW from {iso(start)}, "
                f"beyond the site's limits of {lowest_kw:g} to {highest_kw:g} kW"
            )
        elif limit_kwh is not None and abs(net_kwh) > limit_kwh + rounding_kw(site):
            problem = (
                f"the trades for {day} {verb} {abs(net_kwh):,.0f} kWh net, "
                f"and max_daily_{verb}_kwh is {limit_kwh:,.0f}"
            )
        elif any(
            share_within_ratings(site, holdback(site, dict(zip(sold_kw, kw, strict=True)), True))
            < 1
            for kw in set(zip(*(kw.tolist() for kw in sold_kw.values()), strict=True))
        ):
            problem = f"more reserve is confirmed for {day} than the batteries can give"
    alarms.set("exposure", problem)


def beyond_the_order(book: Book, bid: Bid) -> str | None:
    volume_kw = book.record(bid.day).volume_kw(bid.market)
    for curve in bid.curves:
        lowest_kw, highest_kw = min(0, curve.volumes_kw[-1]), max(0, curve.volumes_kw[0])
        for kw in volume_kw[book.covered(curve.start, bid.minutes_of(curve))].tolist():
            if not lowest_kw - ROUNDING_KW <= kw <= highest_kw + ROUNDING_KW:
                return f"{kw:g} kW are confirmed from {iso(curve.start)}, which is beyond the bid"
    return None

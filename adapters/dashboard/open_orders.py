"""The open orders of a running agent, as JSON objects."""

from typing import Any

from trader.agent import Agent
from trader.inputs.market_time import iso
from trader.markets.bids import STATUSES, Bid
from trader.markets.open_orders import doubt_about
from trader.markets.timetable import gate_of, results_of


def open_orders(agent: Agent) -> list[dict[str, Any]]:
    return [_order_object(agent, bid) for bid in agent.book.awaited.values()]


def _order_object(agent: Agent, bid: Bid) -> dict[str, Any]:
    site, book, now = agent.site, agent.book, agent.ports.clock.now()
    record, left, venue = book.record(bid.day), book.unfilled(bid, now), site.venue(bid.market)
    statuses, hours = record.statuses_of(bid), site.market.interval_hours
    confirmed_kw, cells = record.volume_kw(bid.market), slice(None)
    if not venue.is_auction:
        cells = book.covered(bid.curves[0].start, bid.product_minutes)
    return {
        "id": bid.id,
        "market": bid.market,
        "day": str(bid.day),
        "start": iso(bid.curves[0].start),
        "minutes": bid.minutes_of(bid.curves[0]),
        "gate": iso(gate_of(site, bid)),
        "results": iso(results_of(site, bid)),
        "status": next((status for status in STATUSES if status in statuses), "made"),
        "doubt": doubt_about(site, book, bid, now),
        "confirmed_kwh": round(float(confirmed_kw[cells].sum()) * hours, 3) + 0.0,
        "open_kw": round(float(max(0.0, left.highest_kw.max(), -left.lowest_kw.min())), 3),
        "open_buy_kwh": round(float(left.highest_kw.clip(0).sum()) * hours, 3) + 0.0,
        "open_sell_kwh": round(float((-left.lowest_kw).clip(0).sum()) * hours, 3) + 0.0,
    }

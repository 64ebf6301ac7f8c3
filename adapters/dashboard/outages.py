"""A running agent's outages, each with what it puts at risk."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np

from adapters.dashboard.plan import shown_plan
from trader.agent import Agent
from trader.arrays import Bools
from trader.inputs.market_time import DAY, iso
from trader.site.names import GRID
from trader.site.outages import Outage


def outage_objects(agent: Agent) -> list[dict[str, Any]]:
    site, now = agent.site, agent.ports.clock.now()
    dated = (o for o in (*site.outages, *agent.book.outages) if isinstance(o, Outage))
    spans = {outage: outage.span(site.contract.local.zone) for outage in dated}
    spans = {outage: span for outage, span in spans.items() if now < span[1]}
    undelivered_kwh = _undelivered_kwh(agent, spans)
    return [
        {
            "asset": outage.asset,
            "start": iso(start),
            "end": iso(end),
            "available_kw": outage.available_kw,
            "direction": outage.direction,
            "in_words": outage.in_words,
            "announced": outage in agent.book.outages,
            "undelivered_kwh": undelivered_kwh.get(outage),
            "reserves_kw": _reserves_kw(agent, outage),
            "has_open_order": any(
                start < site.calendar.end_of(bid.day) and bid.curves[0].start < end
                for bid in agent.book.awaited.values()
            ),
        }
        for outage, (start, end) in sorted(spans.items(), key=lambda pair: pair[1])
    ]


def _during(agent: Agent, outage: Outage, start: datetime, count: int) -> Bools:
    """Which of so many intervals it reaches into, from the present one on."""
    site, cells = agent.site, np.arange(count)
    first, end = outage.span(site.contract.local.zone)
    first = max(first, agent.ports.clock.now())
    step = site.calendar.step
    return (cells + 1 > (first - start) / step) & (cells < (end - start) / step)


def _undelivered_kwh(agent: Agent, outages: Iterable[Outage]) -> dict[Outage, float]:
    """Of what is sold for its time, for each outage that a plan has taken in."""
    schedule = agent.dispatcher.schedule
    if not (schedule and (planned := [o for o in outages if o in schedule.request.site.outages])):
        return {}
    grid_kw, position_kw = shown_plan(schedule)[f"{GRID}.planned_kw"], schedule.request.position_kw
    short_kw = np.minimum(grid_kw - position_kw, -position_kw).clip(0)
    start, hours = schedule.request.start, agent.site.market.interval_hours
    return {
        outage: round(
            float(short_kw[_during(agent, outage, start, len(short_kw))].sum()) * hours, 1
        )
        for outage in planned
    }


def _reserves_kw(agent: Agent, outage: Outage) -> dict[str, float]:
    """The most that is sold for its time, if it is a battery's."""
    calendar, now, most_kw = agent.site.calendar, agent.ports.clock.now(), dict[str, float]()
    is_battery = any(battery.name == outage.asset for battery in agent.site.batteries)
    for day in (calendar.day_of(now) + n * DAY for n in range(2 * is_battery)):
        for market, sold_kw in agent.book.reserves_kw(day, now).items():
            during = _during(agent, outage, calendar.start_of(day), len(sold_kw))
            most_kw[market] = float(sold_kw[during].max(initial=most_kw.get(market, 0.0)))
    return {market: kw for market, kw in most_kw.items() if kw}

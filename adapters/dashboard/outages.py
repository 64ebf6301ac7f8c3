"""A running agent's outages, each with what it puts at risk."""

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
    spans = {o: o.span(site.contract.local.zone) for o in (*site.outages, *agent.book.outages)}
    return [
        {
            "asset": outage.asset,
            "start": iso(start),
            "end": iso(end),
            "available_kw": outage.available_kw,
            "announced": outage in agent.book.outages,
            "undelivered_kwh": _undelivered_kwh(agent, outage),
            "reserves_kw": _reserves_kw(agent, outage),
            "has_open_order": any(
                start < site.calendar.end_of(bid.day) and bid.curves[0].start < end
                for bid in agent.book.awaited.values()
            ),
        }
        for outage, (start, end) in sorted(spans.items(), key=lambda pair: pair[1])
        if now < end
    ]


def _during(agent: Agent, outage: Outage, start: datetime, count: int) -> Bools:
    """Which of so many intervals it reaches into, from the present one on."""
    site, cells = agent.site, np.arange(count)
    first, end = outage.span(site.contract.local.zone)
    first = max(first, agent.ports.clock.now())
    step = site.calendar.step
    return (cells + 1 > (first - start) / step) & (cells < (end - start) / step)


def _undelivered_kwh(agent: Agent, outage: Outage) -> float | None:
    """Of what is sold for its time. None until a plan has taken the outage in."""
    schedule = agent.dispatcher.schedule
    if not (schedule and outage in schedule.request.site.outages):
        return None
    grid_kw, position_kw = shown_plan(schedule)[f"{GRID}.planned_kw"], schedule.request.position_kw
    short_kw = np.minimum(grid_kw - position_kw, -position_kw).clip(0)
    during = _during(agent, outage, schedule.request.start, len(short_kw))
    return round(float(short_kw[during].sum()) * agent.site.market.interval_hours, 1)


def _reserves_kw(agent: Agent, outage: Outage) -> dict[str, float]:
    """The most that is sold for its time, if it is a battery's."""
    calendar, now, most_kw = agent.site.calendar, agent.ports.clock.now(), dict[str, float]()
    is_battery = any(battery.name == outage.asset for battery in agent.site.batteries)
    for day in (calendar.day_of(now) + n * DAY for n in range(2 * is_battery)):
        for market, sold_kw in agent.book.reserves_kw(day, now).items():
            during = _during(agent, outage, calendar.start_of(day), len(sold_kw))
            most_kw[market] = float(sold_kw[during].max(initial=most_kw.get(market, 0.0)))
    return {market: kw for market, kw in most_kw.items() if kw}

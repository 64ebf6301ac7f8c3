"""What only a running agent can tell."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from adapters.dashboard.days import Ahead
from adapters.dashboard.plan import shown_plan
from adapters.status import problems_of, state_object
from trader.accounting.entries import Override
from trader.agent import Agent
from trader.arrays import Floats
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import DAYS_AHEAD, Series
from trader.markets.venues import DAY_AHEAD, Venue
from trader.site.names import GRID
from trader.site.outages import Outage

_ANSWER_TIME = timedelta(seconds=6)  # in which a setpoint is sent twice


def present_state(agent: Agent, mode: str, feeds: Mapping[str, datetime | None]) -> dict[str, Any]:
    now, dispatcher = agent.ports.clock.now(), agent.dispatcher
    obstacles = {name: _obstacle(agent, mode, name) for name in dispatcher.sender.sent}
    return state_object(agent, mode) | {
        "attached": True,
        "problems": problems_of(agent),
        "confirmable": list(agent.ports.alarms.questions),
        "readings": {
            n: s and {"power_kw": s.power_kw, "soc": s.soc} for n, s in dispatcher.telemetry.items()
        },
        "setpoints": {
            n: {"power_kw": t.power_kw, "reason": t.reason, "obstacle": obstacles[n]}
            for n, t in dispatcher.sender.sent.items()
        },
        "feed_age_s": {name: time and (now - time).total_seconds() for name, time in feeds.items()},
        "overrides": {
            name: _override_object(agent, override, obstacles.get(name))
            for name, override in agent.book.overrides_at(now).items()
        },
        "outages": _outage_objects(agent),
        **_next_turns(agent),
    }


def _obstacle(agent: Agent, mode: str, name: str) -> str | None:
    """Why an asset does not hold its last setpoint, if it does not."""
    alarms, contact = agent.ports.alarms.active, agent.dispatcher.sender.contacts().get(name)
    patience = timedelta(seconds=agent.site.control.refresh_seconds) + _ANSWER_TIME
    if mode == "shadow":
        return "a shadow run commands nothing"
    if "broker" in alarms and mode != "trial":
        return "there is no connection to the broker"
    if not agent.ports.plant.streams:
        return None
    if contact and (contact.lost_at or f"ack:{name}" in alarms):
        return "the plant's controller rejects it, or does not answer"
    if not contact or agent.ports.clock.now() - contact.latest > patience:
        return "it has not reached the plant's controller"
    return "the machine does not follow it" if f"following:{name}" in alarms else None


def _override_object(agent: Agent, override: Override, obstacle: str | None) -> dict[str, Any]:
    """`set_kw` is what is in force of it, and `why` says why that is not what was asked for."""
    sender, now = agent.dispatcher.sender, agent.ports.clock.now()
    target, contact = sender.sent.get(override.asset), sender.contacts().get(override.asset)
    course, _, limits = target.reason.partition("; ") if target else ("", "", "")
    is_manual = course == "manual override"
    if not is_manual and course.startswith(("safe: ", "planned outage")):
        obstacle = obstacle or course
    if halt := agent.book.halt(now):
        obstacle = f"safe: {halt}"
    if not (obstacle or (is_manual and contact and contact.latest >= override.time)):
        obstacle = "it is being sent"
    return {
        "power_kw": override.power_kw,
        "until": iso(override.until),
        "set_kw": target.power_kw if target and not obstacle else None,
        "why": obstacle or limits or None,
    }


def _outage_objects(agent: Agent) -> list[dict[str, Any]]:
    site, now, schedule = agent.site, agent.ports.clock.now(), agent.dispatcher.schedule
    zone = site.contract.local.zone
    coming = [o for o in (*site.outages, *agent.book.outages) if now < o.span(zone)[1]]
    grid_kw = shown_plan(schedule)[f"{GRID}.planned_kw"] if coming and schedule else None

    def undelivered_kwh(outage: Outage) -> float | None:
        """Of what is sold for its time, as far as the plan reaches."""
        if grid_kw is None or not schedule:
            return None
        position_kw, step = schedule.request.position_kw, site.calendar.step
        first, end = ((time - schedule.request.start) / step for time in outage.span(zone))
        cells = np.arange(len(grid_kw))
        short_kw = np.minimum(grid_kw - position_kw, -position_kw).clip(0)
        return round(
            float(short_kw[(cells + 1 > first) & (cells < end)].sum()) * site.market.interval_hours,
            1,
        )

    return [
        {
            "asset": outage.asset,
            "start": iso(outage.span(zone)[0]),
            "end": iso(outage.span(zone)[1]),
            "available_kw": outage.available_kw,
            "announced": outage in agent.book.outages,
            "undelivered_kwh": undelivered_kwh(outage),
        }
        for outage in sorted(coming, key=lambda outage: outage.span(zone))
    ]


def _next_turns(agent: Agent) -> dict[str, Any]:
    """The next gate of any auction, and the next order, which is made some time before its gate."""
    calendar, now = agent.site.calendar, agent.ports.clock.now()
    turns = [
        (venue.order_time(calendar, start), venue.gate(calendar, start), venue, start)
        for venue in agent.site.venues.values()
        for days in range(3)
        if venue.is_auction
        for start in [venue.opening(calendar, calendar.day_of(now) + days * DAY)]
    ]

    def is_to_come(due: datetime, venue: Venue, start: datetime) -> bool:
        """Only a day-ahead bid is sure to be made, and so can be awaited after its time."""
        is_made = agent.book.record(calendar.day_of(start)).bid if due <= now else False
        return due > now or (venue.name == DAY_AHEAD and not is_made)

    gate, market = min(((g, v.label) for _, g, v, _ in turns if g > now), default=(None, None))
    orders = [
        {
            "time": iso(due),
            "gate": iso(gate),
            "market": venue.name,
            "day": str(calendar.day_of(start)),
        }
        for due, gate, venue, start in sorted(turns, key=lambda turn: turn[0])
        if gate > now and is_to_come(due, venue, start)
    ]
    return {
        "next_gate": gate and iso(gate),
        "next_market": market,
        "next_order": next(iter(orders), None),
    }


def known_ahead(agent: Agent) -> Ahead:
    site, now, schedule = agent.site, agent.ports.clock.now(), agent.dispatcher.schedule
    calendar = site.calendar
    midnight, count = calendar.start_of(calendar.day_of(now)), DAYS_AHEAD * DAY // calendar.step
    columns: dict[str, Floats] = {
        str(series): agent.ports.timeline.read(series, midnight, count, now)
        for series in (Series.PRICE, Series.GAS)
    }
    columns |= {
        f"{series}.price": agent.ports.timeline.read(series, midnight, count, now)
        for series in site.contract.own_series
    }
    columns["position_kw"] = agent.book.position_from(midnight, now)
    if schedule and (index := schedule.index(now)) is not None:
        past = np.full(calendar.count(midnight, now), np.nan)
        columns |= {name: np.append(past, v[index:]) for name, v in shown_plan(schedule).items()}
    return Ahead(midnight, columns, agent.book.outages)

"""What only a running agent can tell."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from adapters.dashboard.days import Ahead
from adapters.dashboard.outages import outage_objects
from adapters.dashboard.plan import shown_plan
from adapters.feeds.own_data import FirstHistory
from adapters.status import problems_of, state_object
from trader.accounting.entries import Override
from trader.agent import Agent
from trader.arrays import Floats
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import DAYS_AHEAD, Series
from trader.markets.timetable import gate_time
from trader.markets.venues import DAY_AHEAD, Venue

ON_ITS_WAY = "it is on its way"
_ANSWER_TIME = timedelta(seconds=6)  # in which a setpoint is sent twice


def present_state(agent: Agent, mode: str, feeds: Mapping[str, datetime | None]) -> dict[str, Any]:
    now, dispatcher = agent.ports.clock.now(), agent.dispatcher
    obstacles = {name: _obstacle(agent, mode, name) for name in dispatcher.sender.sent}
    return state_object(agent, mode) | {
        "attached": True,
        "problems": problems_of(agent),
        "confirmable": list(agent.ports.alarms.questions),
        "readings": {
            n: s and {"power_kw": s.power_kw, "soc": s.soc, "age_s": _age_s(s.seen_at, now)}
            for n, s in dispatcher.telemetry.items()
        },
        "setpoints": {
            n: {"power_kw": t.power_kw, "reason": t.reason, "obstacle": obstacles[n]}
            for n, t in dispatcher.sender.sent.items()
        },
        "feed_age_s": {
            name: _age_s(time, now) for name, time in feeds.items() if name != FirstHistory.NAME
        },
        "overrides": {
            name: _override_object(agent, override, obstacles.get(name))
            for name, override in agent.book.overrides_at(now).items()
        },
        "outages": outage_objects(agent),
        "days_without_a_bid": [] if mode == "replay" else _days_without_a_bid(agent),
        **_next_turns(agent),
    }


def _age_s(time: datetime | None, now: datetime) -> float | None:
    return (now - time).total_seconds() if time else None


def _days_without_a_bid(agent: Agent) -> list[str]:
    """Of today and tomorrow, once their gates have closed."""
    site, now = agent.site, agent.ports.clock.now()
    days = [site.calendar.day_of(now) + n * DAY for n in range(2)]
    return [
        str(day)
        for day in days * (site.market.access and not site.member_of)
        for record in [agent.book.record(day)]
        if now >= gate_time(site, day)
        and (not record.bid or record.statuses.keys() & {"missed", "rejected"})
    ]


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
    now, sent_at = agent.ports.clock.now(), agent.book.last_setpoint_at
    if not contact and sent_at and now - sent_at < _ANSWER_TIME:
        return ON_ITS_WAY
    if not contact or now - contact.latest > patience:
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
    streams = agent.ports.plant.streams  # a replay's setpoints change only with the interval
    if streams and (halt := agent.book.halt(now)):
        obstacle = f"safe: {halt}"
    if not (obstacle or (is_manual and contact and contact.latest >= override.time)):
        obstacle = ON_ITS_WAY if streams else "a replay takes it up at its next interval"
    return {
        "power_kw": override.power_kw,
        "until": iso(override.until),
        "set_kw": target.power_kw if target and not obstacle else None,
        "why": obstacle or limits or None,
    }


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
    if site.burns_gas:  # as plans take it
        latest = (
            site.gas.price_eur_mwh
            if site.gas
            else agent.ports.timeline.latest(Series.GAS, site.calendar.interval_of(now), now)
        )
        columns[Series.GAS] = np.nan_to_num(
            columns[Series.GAS], nan=np.nan if latest is None else latest
        )
    columns["position_kw"] = agent.book.position_from(midnight, now)
    if schedule and (index := schedule.index(now)) is not None:
        past = np.full(calendar.count(midnight, now), np.nan)
        columns |= {name: np.append(past, v[index:]) for name, v in shown_plan(schedule).items()}
    return Ahead(midnight, columns, agent.book.outages)

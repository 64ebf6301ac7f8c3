"""What only a running agent can tell."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from adapters.dashboard.days import Ahead
from adapters.status import state_object
from trader.agent import Agent
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import DAYS_AHEAD, Series
from trader.site.names import GRID


def present_state(agent: Agent, mode: str, feeds: Mapping[str, datetime | None]) -> dict[str, Any]:
    site, now, dispatcher = agent.site, agent.ports.clock.now(), agent.dispatcher
    today = site.calendar.day_of(now)
    gates = [
        (venue.gate(site.calendar, site.calendar.start_of(today + days * DAY)), venue.label)
        for venue in site.venues.values()
        for days in range(3)
        if venue.is_auction
    ]
    gate, market = min((pair for pair in gates if pair[0] > now), default=(None, None))
    return state_object(agent, mode) | {
        "attached": True,
        "confirmable": list(agent.ports.alarms.questions),
        "readings": {
            n: s and {"power_kw": s.power_kw, "soc": s.soc} for n, s in dispatcher.telemetry.items()
        },
        "setpoints": {
            n: {"power_kw": t.power_kw, "reason": t.reason}
            for n, t in dispatcher.sender.sent.items()
        },
        "feed_age_s": {name: time and (now - time).total_seconds() for name, time in feeds.items()},
        "overrides": {
            name: {"power_kw": o.power_kw, "until": iso(o.until)}
            for name, o in agent.book.overrides_at(now).items()
        },
        "outages": [
            {"asset": o.asset, "start": iso(start), "end": iso(end), "available_kw": o.available_kw}
            for o in (*site.outages, *agent.book.outages)
            for start, end in [o.span(site.contract.local.zone)]
            if now < end
        ],
        "next_gate": gate and iso(gate),
        "next_market": market,
    }


def known_ahead(agent: Agent) -> Ahead:
    calendar, now, schedule = (
        agent.site.calendar,
        agent.ports.clock.now(),
        agent.dispatcher.schedule,
    )
    midnight, count = calendar.start_of(calendar.day_of(now)), DAYS_AHEAD * DAY // calendar.step
    columns = {
        str(series): agent.ports.timeline.read(series, midnight, count, now)
        for series in (Series.PRICE, Series.GAS)
    }
    columns |= {
        f"{series}.price": agent.ports.timeline.read(series, midnight, count, now)
        for series in agent.site.contract.own_series
    }
    columns["position_kw"] = agent.book.position_from(midnight, now)
    if schedule and (index := schedule.index(now)) is not None:
        past, plan = np.full(calendar.count(midnight, now), np.nan), schedule.whole
        planned_kw = {name: plan.power_kw.get(name) for name in agent.site.machine_names} | {
            GRID: plan.grid_kw
        }
        columns |= {
            f"{name}.planned_kw": np.append(past, kw[index:])
            for name, kw in planned_kw.items()
            if kw is not None
        }
    return Ahead(midnight, columns)

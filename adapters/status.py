"""The agent's state and alarms as JSON objects, for whoever watches it."""

import math
from typing import Any

from trader.accounting.entries import Event
from trader.agent import Agent, unstored_switch
from trader.inputs.market_time import iso
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.heat_balance import reported_made_kw

# While one of these stands, the agent is alive, but some of the plant is not being traded.
BLOCKING_ALARMS = (
    *("broker", "permissions", "meters", "telemetry", "paused", "loss", "ledger", "prices"),
    *("simulator", "plan", "ack", "following", "unavailable"),
)


def problems_of(agent: Agent) -> list[str]:
    """The keys of the alarms that stop or degrade trading, with causes before their effects."""
    alarms = agent.ports.alarms.active
    keys = [key for kind in BLOCKING_ALARMS for key in alarms if key.startswith(kind)]
    return keys + ["starting"] * (not agent.dispatcher.has_started)


def state_object(agent: Agent, mode: str) -> dict[str, Any]:
    now, book = agent.ports.clock.now(), agent.book
    start = agent.site.calendar.interval_of(now)
    record, index = book.locate(start)
    price = agent.ports.timeline.value(Series.PRICE, start, now)
    expected = record.expectation.intervals if record.expectation else None
    return {
        "time": iso(now),
        "mode": mode,
        "day_start": iso(start - index * agent.site.calendar.step),
        "paused": book.paused,
        "alarms": dict(agent.ports.alarms.active),
        "position_kw": float(record.position_kw[index]),
        "da_price_eur_mwh": None if math.isnan(price) else price,
        "realized_today_eur": round(sum(s.costs.total_eur for s in record.settlements.values()), 2),
        "provisional_intervals_today": sum(bool(s.missing) for s in record.settlements.values()),
        "expected_today_eur": expected and round(sum(costs.total_eur for costs in expected), 2),
        "setpoints_kw": {name: t.power_kw for name, t in agent.dispatcher.sender.sent.items()},
        "soc": dict((agent.dispatcher.plant_now() or book).state.soc),
        "currency": agent.site.currency,
        **({"heat_kw": _heat_kw(agent)} if agent.site.heat else {}),
    }


async def switch_pause(agent: Agent, paused: bool) -> dict[str, Any]:
    """The answer to an operator who pauses or resumes by HTTP."""
    is_stored = await agent.set_paused(paused, by="HTTP")
    breaks = agent.broken_by_a_pause() if paused else []
    held = {"warning": "the pool is paused, so this site resumes only when the pool does"}
    return (
        {"paused": agent.book.paused, "stored": is_stored}
        | (held if agent.site.member_of and agent.book.paused and not paused else {})
        | ({"breaks": breaks} if breaks else {})
        | ({} if is_stored else {"warning": unstored_switch(paused)})
    )


def _heat_kw(agent: Agent) -> dict[str, float]:
    """As reported, or else from a machine's power."""
    telemetry = agent.dispatcher.telemetry
    metered_kw = {name: s.heat_kw for name, s in telemetry.items() if s and s.heat_kw is not None}
    return reported_made_kw(agent.site, telemetry) | metered_kw


def alarm_object(site: Site, event: Event) -> dict[str, object]:
    return {
        "site": site.name,
        "time": iso(event.time),
        "key": event.key,
        "active": event.kind == "alarm",
        "message": event.message,
    }

"""What a bid looks like to the other party, and what its answer must look like."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field, ValidationError

from adapters.handover.schedule import ScheduleFile
from adapters.mqtt.contract import Message, first_problem
from trader.agent import Agent
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.markets.bids import Bid, Notice, Trade
from trader.markets.timetable import gate_of
from trader.markets.venues import DAY_AHEAD
from trader.site import Site

MAX_ANSWER_BYTES = 1_000_000
_EARLIEST, _LATEST = datetime(2000, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_Text = Annotated[str, Field(max_length=500, pattern=r"^[^\x00]*$")]
_Id = Annotated[_Text, Field(min_length=1)]


def bid_json(site: Site, bid: Bid) -> bytes:
    """Any order but a day-ahead bid also says what it is."""
    is_further = bid.market != DAY_AHEAD
    curves = [
        {"start": iso(c.start), "prices_eur_mwh": c.prices_eur_mwh, "volumes_kw": c.volumes_kw}
        | ({"minutes": bid.minutes_of(c), "reason": c.reason} if is_further else {})
        | (
            {}
            if c.energy_price_eur_mwh is None
            else {"energy_price_eur_mwh": c.energy_price_eur_mwh}
        )
        for c in bid.curves
    ]
    further = {"kind": "order", "market": bid.market, "pricing": site.venue(bid.market).pricing}
    return json.dumps(
        {
            **(further if is_further else {}),
            "id": bid.id,
            "site": site.name,
            "zone": site.market.zone,
            "day": str(bid.day),
            "made_at": iso(bid.made_at),
            "gate": iso(gate_of(site, bid)),
            "product_minutes": bid.product_minutes,
            "curves": curves,
        }
    ).encode()


def notice_json(site: Site, notice: Notice) -> bytes:
    shortfalls = [part._asdict() | {"start": iso(part.start)} for part in notice.shortfalls]
    about = {"kind": "availability", "site": site.name, "time": iso(notice.time)}
    return json.dumps(about | {"reason": notice.reason, "shortfalls": shortfalls}).encode()


def schedule_json(site: Site, schedule: ScheduleFile) -> bytes:
    about = {"kind": "schedule", "site": site.name, "day": str(schedule.day)}
    return json.dumps(about | {"version": schedule.version, "document": schedule.text}).encode()


class ConfirmedTrade(Message):
    id: _Id
    start: Annotated[AwareDatetime, Field(gt=_EARLIEST, lt=_LATEST)]
    minutes: Annotated[int, Field(gt=0, le=1500)]
    volume_kw: float
    price_eur_mwh: Annotated[float, Field(gt=-1e5, lt=1e5)] | None = None  # None: at the index


class Answer(Message):
    bid_id: _Id
    status: Literal["confirmed", "rejected", "cancelled"] = "confirmed"
    reason: _Text = ""
    trades: tuple[ConfirmedTrade, ...] | None = None
    final: bool | None = None


class HandSettlement(Message):
    """The operator's word on an open order, in place of the party's."""

    bid_id: _Id
    outcome: Literal["nothing", "as-ordered", "trades"]
    trades: tuple[ConfirmedTrade, ...] = ()
    reason: _Text = ""


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_ANSWER_BYTES:
        raise InputError(f"the answer is larger than {MAX_ANSWER_BYTES} bytes; send it in parts")


def parse_answer(payload: bytes) -> Answer:
    check_size(len(payload))
    try:
        return Answer.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(f"the answer is malformed ({first_problem(error)})") from None


async def take_answer(agent: Agent, answer: Answer) -> bool:
    """Returns whether it is stored. Taking the same answer again changes nothing."""
    if answer.status == "rejected":
        return await agent.reject(answer.bid_id, answer.reason or "no reason given")
    if answer.status == "cancelled":
        return await agent.cancel(answer.bid_id, answer.reason or "no reason given")
    if answer.trades is None:
        raise InputError(
            "a confirmation needs `trades`; an empty list says that nothing was filled"
        )
    trades = _as_trades(agent, answer.bid_id, answer.trades)
    return await agent.confirm(answer.bid_id, trades, answer.final)


async def settle_by_hand(agent: Agent, word: HandSettlement) -> bool:
    if word.outcome == "trades" and not word.trades:
        raise InputError('the outcome "trades" needs the list "trades", which is missing or empty')
    if word.trades and word.outcome != "trades":
        raise InputError(f'the outcome "{word.outcome}" takes no trades; use the outcome "trades"')
    trades = None if word.outcome == "as-ordered" else _as_trades(agent, word.bid_id, word.trades)
    why = {"nothing": "nothing more was traded", "as-ordered": "it was filled as ordered"}.get(
        word.outcome, f"{len(word.trades)} trade(s) were entered"
    )
    return await agent.settle_by_hand(
        word.bid_id, trades, why + f" ({word.reason})" * bool(word.reason)
    )


def _as_trades(agent: Agent, bid_id: str, confirmed: Sequence[ConfirmedTrade]) -> list[Trade]:
    now, venue = agent.ports.clock.now(), agent.site.venue((order := agent.order(bid_id)).market)
    # By the order's direction, so that a trade's opposite also gives its spread back.
    spread_eur_mwh = math.copysign(venue.spread_eur_mwh, order.curves[0].volumes_kw[0])
    trades = []
    for t in confirmed:
        if t.price_eur_mwh is None and venue.is_auction:
            raise InputError(
                f"trade {t.id!r}: price_eur_mwh is missing; an auction's trade needs it"
            )
        price = spread_eur_mwh if t.price_eur_mwh is None else t.price_eur_mwh
        terms = t.start.astimezone(now.tzinfo), t.minutes, t.volume_kw, price
        trades.append(Trade(t.id, bid_id, *terms, now, venue.name, t.price_eur_mwh is None))
    return trades

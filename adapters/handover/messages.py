"""What a bid looks like to the other party, and what its answer must look like."""

import json
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field, ValidationError

from adapters.mqtt.contract import Message, first_problem
from trader.agent import Agent
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.markets.bids import Bid, Trade
from trader.markets.timetable import gate_time
from trader.site import Site

MAX_ANSWER_BYTES = 1_000_000
_EARLIEST, _LATEST = datetime(2000, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_Text = Annotated[str, Field(max_length=500, pattern=r"^[^\x00]*$")]
_Id = Annotated[_Text, Field(min_length=1)]


def bid_json(site: Site, bid: Bid) -> bytes:
    curves = [
        {"start": iso(c.start), "prices_eur_mwh": c.prices_eur_mwh, "volumes_kw": c.volumes_kw}
        for c in bid.curves
    ]
    return json.dumps(
        {
            "id": bid.id,
            "site": site.name,
            "zone": site.market.zone,
            "day": str(bid.day),
            "made_at": iso(bid.made_at),
            "gate": iso(gate_time(site, bid.day)),
            "product_minutes": bid.product_minutes,
            "curves": curves,
        }
    ).encode()


class ConfirmedTrade(Message):
    id: _Id
    start: Annotated[AwareDatetime, Field(gt=_EARLIEST, lt=_LATEST)]
    minutes: Annotated[int, Field(gt=0, le=1500)]
    volume_kw: float
    price_eur_mwh: Annotated[float, Field(gt=-1e5, lt=1e5)]


class Answer(Message):
    bid_id: _Id
    status: Literal["confirmed", "rejected"] = "confirmed"
    reason: _Text = ""
    trades: tuple[ConfirmedTrade, ...] | None = None


def parse_answer(payload: bytes) -> Answer:
    if len(payload) > MAX_ANSWER_BYTES:
        raise InputError(f"the answer is larger than {MAX_ANSWER_BYTES} bytes; send it in parts")
    try:
        return Answer.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(f"the answer is malformed ({first_problem(error)})") from None


async def take_answer(agent: Agent, answer: Answer) -> bool:
    """Returns whether it is stored. Taking the same answer again changes nothing."""
    if answer.status == "rejected":
        return await agent.reject(answer.bid_id, answer.reason or "no reason given")
    if answer.trades is None:
        raise InputError(
            "a confirmation needs `trades`; an empty list says that nothing was filled"
        )
    now = agent.ports.clock.now()
    trades = [
        Trade(
            t.id,
            answer.bid_id,
            t.start.astimezone(now.tzinfo),
            t.minutes,
            t.volume_kw,
            t.price_eur_mwh,
            now,
        )
        for t in answer.trades
    ]
    return await agent.confirm(answer.bid_id, trades)

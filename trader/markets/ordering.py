"""What the orders of every market share: waiting, asking, checking and handing over."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Protocol

from trader.accounting.book import Book
from trader.accounting.entries import Event
from trader.fallback import Fallbacks
from trader.markets.bids import Bid, BidStatus
from trader.markets.open_orders import check_answers
from trader.markets.pretrade import SAFE_METHOD, PreTradeCheck, describe_safe_bid
from trader.markets.venues import CONTINUOUS, DAY_AHEAD
from trader.ports import (
    Answer,
    BidRejectedError,
    NotDeliveredError,
    NotSentError,
    PoolingExchange,
    Ports,
    Request,
)
from trader.site import Site
from trader.site.state import PlantNow, PlantState
from trader.strategy import Strategy

log = logging.getLogger(__name__)

_RETRY = timedelta(seconds=10)
_TIME_TO_BID = timedelta(minutes=7)


class PlantPlan(Protocol):
    """All that the market side knows of control: what the plant has, and where its plan leads."""

    @property
    def has_every_machine(self) -> bool: ...

    @property
    def usable_site(self) -> Site: ...

    @property
    def trusted_site(self) -> Site:
        """With every machine, at the size that it is believed to have."""

    async def planned(self) -> None: ...

    def plant_now(self) -> PlantNow | None: ...

    def expected_state(self, instant: datetime) -> PlantState: ...

    def planned_grid_kw(self, start: datetime, since: datetime) -> float | None:
        """For an interval, by a plan that was made at `since` or later."""


class OrderMaker:
    def __init__(
        self, site: Site, strategy: Strategy, ports: Ports, book: Book, dispatcher: PlantPlan
    ) -> None:
        self._site, self._strategy, self._ports = site, strategy, ports
        self._book, self._plan = book, dispatcher
        self._untried: str | None = None  # an order that is known never to have left
        self._pool = ports.exchange if isinstance(ports.exchange, PoolingExchange) else None

    def _halt(self, is_owed: bool) -> str | None:
        """Why no order may leave. The loss limit lets one pass that only meets an obligation."""
        is_excused = is_owed and not self._book.paused
        return None if is_excused else self._book.halt(self._ports.clock.now())

    async def _wait_until_ready(self, gate: datetime, is_owed: bool = False) -> str | None:
        """Returns why no order may be made, if none may."""
        clock = self._ports.clock
        while (halt := self._halt(is_owed)) and clock.now() + _RETRY < gate:
            await clock.sleep_until(clock.now() + _RETRY)
        if halt:
            return halt
        await self._plan.planned()
        # A machine that is silent for a moment, as after a start, should not miss a whole day.
        patience_ends = self._last_start(gate)
        while not self._plan.has_every_machine and clock.now() + _RETRY < patience_ends:
            await clock.sleep_until(clock.now() + _RETRY)
            await self._plan.planned()
        return None

    async def _wait_for_answers(self, day: date, gate: datetime) -> str | None:
        """Returns the doubt that is left when only the time to make an order remains."""
        clock, patience_ends = self._ports.clock, self._last_start(gate)
        while (doubt := self._unanswered(day)) and clock.now() + _RETRY < patience_ends:
            await clock.sleep_until(clock.now() + _RETRY)
        return doubt

    def _unanswered(self, day: date) -> str | None:
        """An auction's order rearranges a whole day, which needs the earlier ones to stand."""
        for bid in self._book.open_orders(day, self._ports.clock.now(), every_open=True):
            venue, statuses = self._site.venue(bid.market), self._book.record(day).statuses_of(bid)
            if venue.is_auction and not venue.is_reserve and "partial" not in statuses:
                return f"{bid.id} has no answer, so the position is not known"
        return None

    def _last_start(self, gate: datetime) -> datetime:
        """How long an order can be put off."""
        return gate - min(_TIME_TO_BID, (gate - self._ports.clock.now()) / 2)

    def _pretrade(self) -> PreTradeCheck:
        plant, now = self._plan.plant_now(), self._ports.clock.now()
        load_kw = plant.load_kw if plant else None
        return PreTradeCheck(
            self._plan.trusted_site, self._book, self._ports.timeline, now, load_kw
        )

    async def _ask(
        self,
        methods: Sequence[Callable[[Request], Answer]],
        request: Request,
        as_order: Callable[[Answer], Bid | None],
        gate: datetime,
        market: str,
    ) -> tuple[Bid | None, Answer | None]:
        """The first order that passes the check, with the answer that it was made of.

        If a day-ahead bid was refused and none passes, the safe one takes its place.
        """
        # Even if every method hangs, a share of the time is left for the handover.
        share_s = (gate - self._ports.clock.now()).total_seconds() / (len(methods) + 1)
        deadline_s = min(self._site.control.bid_deadline_seconds, share_s)
        subject, order = "bid" if market == DAY_AHEAD else market, None
        fallbacks = Fallbacks(f"solver:{subject}", self._ports.bid_solver, self._ports, self._book)

        def check(_: Request, answer: Answer) -> None:
            nonlocal order
            if order := as_order(answer):
                order = self._pretrade().check(order)

        found = await fallbacks.first_answer(methods, request, check, deadline_s)
        method, answer = found or ("", None)
        if method:
            order = order and replace(order, method=method)
        elif order and fallbacks.refusals and market == DAY_AHEAD:
            order = self._pretrade().safe_bid(order.day)
        else:
            order = None
        self._tell_refusal(market, next(iter(fallbacks.refusals), None), order)
        return order, answer

    def _tell_refusal(self, market: str, refusal: str | None, instead: Bid | None) -> None:
        outcome = f"that of {instead.method} goes instead" if instead else "nothing is ordered"
        if instead and instead.method == SAFE_METHOD:
            outcome = describe_safe_bid(instead)
        self._ports.alarms.restate(f"refused:{market}", refusal and f"{refusal}; {outcome}")

    def _enter(self, bid: Bid) -> None:
        self._book.enter(bid)
        self._untried = bid.id

    async def _place(
        self, bid: Bid | None, problem: str | None, gate: datetime, alarm: str, failure: str
    ) -> None:
        """Hands over the bid if that is still to do, and raises `alarm` if it does not stand."""
        if bid:
            problem = await self._hand_over(bid, gate, alarm)
        self._ports.alarms.restate(alarm, problem and f"{failure}: {problem}")
        if bid and "doubtful" in self._book.record(bid.day).statuses_of(bid):
            check_answers(self._site, self._book, self._ports.alarms, self._ports.clock.now())
        await self._ports.ledger.commit()

    def _end_turn(self, market: str, start: datetime) -> None:
        if self._pool:
            self._pool.end_turn(market, start)

    async def _hand_over(self, bid: Bid, gate: datetime, alarm: str) -> str | None:
        """Tries until the gate. Returns why the bid does not stand, if it surely does not."""
        clock, problem = self._ports.clock, "it was not sent in time"
        statuses = self._book.record(bid.day).statuses_of(bid)
        subject = f"the bid for {bid.day}" if bid.market == DAY_AHEAD else f"the order {bid.id}"
        doubt = None if bid.id == self._untried else "the agent stopped while handing it over"
        self._untried = None
        # An answer shows that the bid arrived, whatever became of our attempts.
        while clock.now() < gate and not statuses:
            try:
                await self._send(bid)
            except NotDeliveredError as error:
                problem = str(error)
                doubt = doubt if isinstance(error, NotSentError) else problem
                self._ports.alarms.restate(alarm, f"{subject} is held up: {problem}")
                await clock.sleep_until(min(gate, clock.now() + _RETRY))
            except BidRejectedError as error:
                if "rejected" not in statuses:
                    self._book.enter(BidStatus(bid.id, "rejected", clock.now(), str(error)))
            else:
                self._book.enter(BidStatus(bid.id, "sent", clock.now()))
        if not statuses and doubt:
            self._book.enter(BidStatus(bid.id, "doubtful", clock.now(), doubt))
        elif not statuses:
            self._book.enter(BidStatus(bid.id, "missed", clock.now(), problem))
            return problem
        return (
            f"it was rejected ({statuses['rejected'].reason})" if "rejected" in statuses else None
        )

    async def _send(self, bid: Bid) -> None:
        # A bid that the ledger lacks could be made again, differently, under the same id.
        if not await self._ports.ledger.commit():
            raise NotSentError("the ledger cannot record it")
        # Past the loss limit, plans ask for a change of schedule only to keep what was sold.
        if halt := self._halt(is_owed=bid.market == CONTINUOUS or bid.method == SAFE_METHOD):
            raise NotSentError(halt)
        await self._ports.exchange.submit(bid)

    def _note(self, message: str) -> None:
        log.info("%s", message)
        self._book.enter(Event(self._ports.clock.now(), "note", message))

"""Makes each day's bid, and hands it over before the gate."""

import logging
from datetime import date, datetime, timedelta
from typing import Protocol

from trader.accounting.book import Book
from trader.accounting.entries import Event
from trader.accounting.expectation import state_expectation
from trader.fallback import Fallbacks
from trader.inputs.market_time import Period
from trader.markets.bids import Bid, BidStatus
from trader.markets.proposals import bid_from, check_proposal
from trader.markets.timetable import bid_time, gate_time
from trader.ports import BidRejectedError, NotDeliveredError, Ports
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, Strategy

log = logging.getLogger(__name__)

_RETRY = timedelta(seconds=10)
_TIME_TO_BID = timedelta(minutes=7)
_TIME_WITHOUT_A_GATE = timedelta(minutes=15)


class PlantPlan(Protocol):
    """All that the market side knows of control: what the plant has, and where its plan leads."""

    @property
    def has_every_machine(self) -> bool: ...

    @property
    def usable_site(self) -> Site: ...

    async def planned(self) -> None: ...

    def expected_state(self, instant: datetime) -> PlantState: ...


class DayAheadBidder:
    def __init__(
        self, site: Site, strategy: Strategy, ports: Ports, book: Book, dispatcher: PlantPlan
    ) -> None:
        self._site, self._strategy, self._ports = site, strategy, ports
        self._book, self._plan = book, dispatcher
        self._fallbacks = Fallbacks("solver:bid", ports.bid_solver, ports, book)

    async def bid_daily(self, period: Period) -> None:
        clock = self._ports.clock
        for day in period.days():
            await clock.sleep_until(bid_time(self._site, day))
            record, gate = self._book.record(day), gate_time(self._site, day)
            if not self._site.market.access:  # nothing to bid, but a cost to expect all the same
                if not record.expectation:
                    await self._make_bid(day, clock.now() + _TIME_WITHOUT_A_GATE)
                continue
            if not record.bid and clock.now() >= gate:
                message = f"no bid for {day}, whose gate has closed: its energy is imbalance"
                self._note(message)
                if self._book.last_reading:  # otherwise this is a first start, and no failure
                    self._ports.alarms.set("bid", message)
                continue
            problem = None if record.bid else await self._make_bid(day, gate)
            if record.bid and not record.statuses:
                problem = await self._hand_over(record.bid, gate)
            elif record.bid and "rejected" in record.statuses:
                problem = f"it was rejected ({record.statuses['rejected'].reason})"
            self._ports.alarms.set("bid", None)
            self._ports.alarms.set("bid", problem and f"no bid stands for {day}: {problem}")
            await self._ports.ledger.commit()

    async def _make_bid(self, day: date, gate: datetime) -> str | None:
        """Returns why no bid was made, if none was."""
        site, book, clock = self._site, self._book, self._ports.clock
        while (halt := book.halt(clock.now())) and clock.now() + _RETRY < gate:
            await clock.sleep_until(clock.now() + _RETRY)
        if halt:
            return halt
        await self._plan.planned()
        # A machine that is silent for a moment, as after a start, should not miss a whole day.
        patience_ends = gate - min(_TIME_TO_BID, (gate - clock.now()) / 2)
        while not self._plan.has_every_machine and clock.now() + _RETRY < patience_ends:
            await clock.sleep_until(clock.now() + _RETRY)
            await self._plan.planned()
        now, bidders = clock.now(), self._strategy.bidders
        request = BidRequest(
            site=self._plan.usable_site,
            knowledge=self._ports.timeline.known_for_bid(now, site.history_days, day),
            day=day,
            midnight_state=self._plan.expected_state(site.calendar.start_of(day)),
        )
        # Even if every method hangs, a share of the time is left for the handover.
        share_s = (gate - now).total_seconds() / (len(bidders) + 1)
        deadline_s = min(site.control.bid_deadline_seconds, share_s)
        answer = await self._fallbacks.first_answer(bidders, request, check_proposal, deadline_s)
        if answer is None:
            return "every method failed"
        method, proposal = answer
        bid, notes = bid_from(site, day, now, method, proposal)
        for note in notes:
            self._note(note)
        if site.market.access:
            book.enter(bid)
        book.enter(state_expectation(site, day, proposal, book.past_errors(day)))
        return None

    async def _hand_over(self, bid: Bid, gate: datetime) -> str | None:
        """Tries until the gate. Returns why the bid does not stand, if it does not."""
        clock, problem = self._ports.clock, "it was not sent in time"
        statuses = self._book.record(bid.day).statuses
        # An answer shows that the bid arrived, whatever became of our attempts.
        while clock.now() < gate and not statuses:
            try:
                await self._send(bid)
            except NotDeliveredError as error:
                problem = str(error)
                self._ports.alarms.restate("bid", f"the bid for {bid.day} is held up: {problem}")
                await clock.sleep_until(min(gate, clock.now() + _RETRY))
            except BidRejectedError as error:
                if "rejected" not in statuses:
                    self._book.enter(BidStatus(bid.id, "rejected", clock.now(), str(error)))
            else:
                self._book.enter(BidStatus(bid.id, "sent", clock.now()))
        if not statuses:
            self._book.enter(BidStatus(bid.id, "missed", clock.now(), problem))
            return problem
        return (
            f"it was rejected ({statuses['rejected'].reason})" if "rejected" in statuses else None
        )

    async def _send(self, bid: Bid) -> None:
        # A bid that the ledger lacks could be made again, differently, under the same id.
        if not await self._ports.ledger.commit():
            raise NotDeliveredError("the ledger cannot record it")
        if halt := self._book.halt(self._ports.clock.now()):
            raise NotDeliveredError(halt)
        await self._ports.exchange.submit(bid)

    def _note(self, message: str) -> None:
        log.info("%s", message)
        self._book.enter(Event(self._ports.clock.now(), "note", message))

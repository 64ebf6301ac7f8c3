"""The trading desk: bids before each gate and takes in the auction's result."""

import logging
from collections.abc import Callable
from datetime import date, datetime, timedelta

import numpy as np

from trader.bids import Bid
from trader.book import Book
from trader.calibration import state_expectation
from trader.costs import Costs
from trader.fallback import first_answer
from trader.market_time import DAY, Period
from trader.physics import PlantState
from trader.ports import Event, Ports
from trader.site import Site
from trader.strategy import BidRequest, Proposal, Strategy

log = logging.getLogger(__name__)


def bid_time(site: Site, day: date) -> datetime:
    gate = site.calendar.at(day - DAY, site.market.gate_time)
    return gate - timedelta(minutes=site.bidding.lead_minutes)


def results_time(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.market.results_time)


class Desk:
    def __init__(
        self,
        site: Site,
        strategy: Strategy,
        period: Period,
        ports: Ports,
        book: Book,
        expected_state: Callable[[datetime], PlantState],
    ) -> None:
        self._site, self._strategy, self._period = site, strategy, period
        self._ports, self._book, self._expected_state = ports, book, expected_state

    async def bid_daily(self) -> None:
        for day in self._period.days():
            await self._ports.clock.sleep_until(bid_time(self._site, day))
            if bid := await self._make_bid(day):
                # Written down first: a bid that the ledger lacks must never reach the market.
                await self._ports.ledger.commit()
                await self._ports.exchange.submit(bid)

    async def collect_daily(self) -> None:
        for day in self._period.days():
            await self._ports.clock.sleep_until(results_time(self._site, day))
            if bid := self._book.bids.get(day):
                for trade in await self._ports.exchange.trades(bid) or ():
                    self._book.enter(trade)
                await self._ports.ledger.commit()

    async def _make_bid(self, day: date) -> Bid | None:
        site, book, now = self._site, self._book, self._ports.clock.now()
        request = BidRequest(
            site=site,
            knowledge=self._ports.timeline.known_at(now, site.history_days),
            day=day,
            midnight_state=self._expected_state(site.calendar.start_of(day)),
        )
        answer = await first_answer(
            self._ports, book, self._strategy.bidders, request, lambda p: self._check(day, p)
        )
        if answer is None:
            book.enter(Event(now, "fallback", f"no bid for {day}: all its energy is imbalance"))
            return None
        method, proposal = answer
        for note in proposal.notes:
            log.info("%s: %s", day, note)
            book.enter(Event(now, "note", note))
        product_minutes = site.market.interval_minutes * site.market.intervals_per_product
        bid = Bid(f"{site.name}@{day}", day, now, method, product_minutes, proposal.curves)
        book.enter(bid)
        book.enter(state_expectation(day, proposal, list(book.past_errors.values())))
        return bid

    def _check(self, day: date, proposal: Proposal) -> None:
        calendar = self._site.calendar
        count = calendar.intervals_in(day)
        starts = [
            calendar.start_of(day) + index * calendar.step
            for index in range(0, count, self._site.market.intervals_per_product)
        ]
        if [curve.start for curve in proposal.curves] != starts:
            raise ValueError(f"{day} needs one curve for each of its {len(starts)} products")
        costs = (proposal.interval_costs_eur, proposal.scenario_costs_eur)
        if costs[0].shape != (count, len(Costs._fields)) or not all(
            part.size and np.isfinite(part).all() for part in costs
        ):
            raise ValueError("the expected costs are incomplete")

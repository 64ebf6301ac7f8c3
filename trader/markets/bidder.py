"""Makes each day's bid, and hands it over before the gate."""

from datetime import date, datetime, timedelta

from trader.accounting.expectation import state_expectation
from trader.inputs.market_time import Period
from trader.markets.bids import Bid
from trader.markets.ordering import OrderMaker
from trader.markets.pretrade import describe_safe_bid
from trader.markets.proposals import bid_from, check_proposal, with_known_lines
from trader.markets.timetable import bid_time, gate_time
from trader.markets.venues import DAY_AHEAD
from trader.strategy import BidRequest, Proposal

_TIME_WITHOUT_A_GATE = timedelta(minutes=15)


class DayAheadBidder(OrderMaker):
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
            await self._place(record.bid, problem, gate, "bid", f"no bid stands for {day}")

    async def _make_bid(self, day: date, gate: datetime) -> str | None:
        """Returns why no bid was made, if none was."""
        site, book = self._site, self._book
        # Without a bid, such a site's whole day would be imbalance, which is the greater risk.
        is_owed = site.market.keeps_position and bool(site.uncertain)
        if halt := await self._wait_until_ready(gate, is_owed):
            return halt
        if self._halt(is_owed=False):
            self._enter(safe := self._pretrade().safe_bid(day))
            self._note(f"past the daily loss limit, {describe_safe_bid(safe)}")
            return None
        now, count = self._ports.clock.now(), site.calendar.intervals_in(day)
        request = BidRequest(
            site=self._plan.usable_site,
            knowledge=self._ports.timeline.known_for_bid(now, site.history_days, day),
            day=day,
            midnight_state=self._plan.expected_state(site.calendar.start_of(day)),
            sold_kw=self._committed_kw(site.calendar.start_of(day), count),
        )

        def as_order(proposal: Proposal) -> Bid | None:
            check_proposal(request, proposal)
            return bid_from(site, day, now, "", proposal)[0] if site.market.access else None

        bid, proposal = await self._ask(self._strategy.bidders, request, as_order, gate, DAY_AHEAD)
        for note in bid_from(site, day, now, "", proposal)[1] if proposal else ():
            self._note(note)
        if bid:
            self._enter(bid)
        if proposal:
            proposal = with_known_lines(site, proposal, book.record(day))
            book.enter(state_expectation(site, day, proposal, book.past_errors(day)))
        return None if bid or proposal else "every method failed"

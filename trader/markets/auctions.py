"""Makes each day's order in every auction, and hands it over before the gate."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from trader.accounting.expectation import state_expectation
from trader.inputs.market_time import Period
from trader.inputs.site_view import as_seen_by
from trader.markets.bids import Bid, Curve
from trader.markets.ordering import OrderMaker
from trader.markets.pretrade import describe_safe_bid
from trader.markets.proposals import (
    bid_from,
    check_curves,
    check_proposal,
    order_from,
    with_known_lines,
)
from trader.markets.reserve_energy import with_energy_prices
from trader.markets.timetable import bid_time, order_id, rounds
from trader.markets.venues import DAY_AHEAD, Venue
from trader.strategy import BidRequest, Proposal

_TIME_WITHOUT_A_GATE = timedelta(minutes=15)


class AuctionTrader(OrderMaker):
    """Day-ahead differs in two ways: a day cannot do without it, and it states the day's cost."""

    async def bid_daily(self, period: Period) -> None:
        if self._site.market.access:
            await self.trade_daily(period, [DAY_AHEAD])
            return
        for day in period.days():  # nothing to bid, but a cost to expect all the same
            await self._ports.clock.sleep_until(bid_time(self._site, day))
            if not self._book.record(day).expectation:
                await self._make_bid(day, self._ports.clock.now() + _TIME_WITHOUT_A_GATE)

    async def trade_further(self, period: Period) -> None:
        site = self._site
        await self.trade_daily(
            period, [n for n in site.further_markets if site.venues[n].is_auction]
        )

    async def trade_daily(self, period: Period, markets: Sequence[str]) -> None:
        site, clock, calendar = self._site, self._ports.clock, self._site.calendar
        for due, (venue, start) in rounds(
            site, markets, period, lambda turn: turn.venue.order_time(calendar, turn.start)
        ):
            await clock.sleep_until(due)
            day, gate = calendar.day_of(start), venue.gate(calendar, start)
            if self._pool:  # the rest of the time is the pool's
                gate -= (gate - due) / 2
            bid_id, problem = order_id(site, venue.name, start), None
            orders, is_day_ahead = self._book.record(day).orders, venue.name == DAY_AHEAD
            if bid_id not in orders:
                if clock.now() >= gate:
                    if is_day_ahead:
                        self._tell_missed(day)
                    self._end_turn(venue.name, start)
                    continue
                making = (
                    self._make_bid(day, gate)
                    if is_day_ahead
                    else self._make_order(venue, day, gate)
                )
                problem = await making
            alarm, failure = f"bid:{venue.name}", f"no order stands in {venue.name} for {day}"
            if is_day_ahead:
                alarm, failure = "bid", f"no bid stands for {day}"
            await self._place(orders.get(bid_id), problem, gate, alarm, failure)
            self._end_turn(venue.name, start)

    def _tell_missed(self, day: date) -> None:
        if self._pool:  # which raises the alarm if it has no bid either
            self._note(f"no bid for {day}: the pool trades its last forecast, if it has one")
            return
        message = f"no bid for {day}, whose gate has closed: its energy is imbalance"
        self._note(message)
        if self._book.last_reading:  # otherwise this is a first start, and no failure
            self._ports.alarms.set("bid", message)

    def _request(self, venue: Venue, day: date) -> BidRequest:
        site, timeline, now = self._site, self._ports.timeline, self._ports.clock.now()
        start = venue.opening(site.calendar, day)
        if venue.name == DAY_AHEAD:
            knowledge, traded_kw = timeline.known_for_bid(now, site.history_days, day), None
        else:
            knowledge = timeline.known_at(now, site.history_days)
            traded_kw = self._book.position_from(start, now, every_open=True)
        count = site.calendar.intervals_in(day) if traded_kw is None else len(traded_kw)
        sold_kw = self._book.sold_from(start, count, now, every_open=True)
        state = self._plan.expected_state(start)
        knowledge = as_seen_by(usable := self._plan.usable_site, knowledge)
        return BidRequest(usable, knowledge, day, state, sold_kw, venue.name, traded_kw)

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
        request, notes = self._request(site.venue(DAY_AHEAD), day), list[str]()

        def as_order(proposal: Proposal) -> Bid | None:
            check_proposal(request, proposal)
            bid, notes[:] = bid_from(site, day, request.knowledge.now, "", proposal)
            return bid if site.market.access else None

        bid, proposal = await self._ask(self._strategy.bidders, request, as_order, gate, DAY_AHEAD)
        for note in notes if proposal else ():
            self._note(note)
        if bid:
            self._enter(bid)
        if proposal:
            proposal = with_known_lines(site, proposal, book.record(day))
            book.enter(state_expectation(site, day, proposal, book.past_errors(day)))
        return None if bid or proposal else "every method failed"

    async def _make_order(self, venue: Venue, day: date, gate: datetime) -> str | None:
        """Returns why no order was made, unless there was simply nothing to trade."""
        if problem := await self._wait_until_ready(gate):
            return problem
        if problem := await self._wait_for_answers(day, gate):
            return None if self._pool else problem  # the pool tells of that once for all
        request = self._request(venue, day)

        def as_order(curves: tuple[Curve, ...]) -> Bid | None:
            check_curves(request, curves)
            bid = self._pretrade().cut(order_from(request, "", curves), request.site)
            bid = with_energy_prices(self._site, self._ports.timeline, bid, request.knowledge.now)
            return bid if any(any(curve.volumes_kw) for curve in bid.curves) else None

        bid, curves = await self._ask(self._strategy.traders, request, as_order, gate, venue.name)
        if bid:
            self._enter(bid)
        return None if curves else "every method failed"

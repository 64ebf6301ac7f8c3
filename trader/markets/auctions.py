"""Makes the orders for the intraday auctions and the offers of reserve."""

from datetime import datetime

from trader.inputs.market_time import Period
from trader.markets.bids import Bid, Curve
from trader.markets.ordering import OrderMaker
from trader.markets.proposals import check_order, order_from
from trader.markets.reserve_energy import with_energy_prices
from trader.markets.timetable import Round, order_id, rounds
from trader.strategy import OrderRequest


class AuctionTrader(OrderMaker):
    async def trade_daily(self, period: Period) -> None:
        site, clock, calendar = self._site, self._ports.clock, self._site.calendar
        markets = [name for name in site.further_markets if site.venues[name].is_auction]
        for due, turn in rounds(
            site, markets, period, lambda turn: turn.venue.order_time(calendar, turn.start)
        ):
            await clock.sleep_until(due)
            venue, day = turn.venue, calendar.day_of(turn.start)
            orders, gate = self._book.record(day).orders, venue.gate(calendar, turn.start)
            bid_id, problem = order_id(site, venue.name, turn.start), None
            if bid_id not in orders:
                if clock.now() >= gate:
                    continue
                problem = await self._make_order(turn, gate)
            failure = f"no order stands in {venue.name} for {day}"
            await self._place(orders.get(bid_id), problem, gate, f"bid:{venue.name}", failure)

    async def _make_order(self, turn: Round, gate: datetime) -> str | None:
        """Returns why no order was made, unless there was simply nothing to trade."""
        site, venue, start = self._site, *turn
        if halt := await self._wait_until_ready(gate):
            return halt
        if doubt := await self._wait_for_answers(site.calendar.day_of(start), gate):
            return doubt
        now = self._ports.clock.now()
        position_kw = self._book.position_from(start, now, every_open=True)
        request = OrderRequest(
            site=self._plan.usable_site,
            knowledge=self._ports.timeline.known_at(now, site.history_days),
            market=venue.name,
            start=start,
            state=self._plan.expected_state(start),
            position_kw=position_kw,
            sold_kw=self._committed_kw(start, len(position_kw)),
        )

        def as_order(curves: tuple[Curve, ...]) -> Bid | None:
            check_order(request, curves)
            bid = self._pretrade().cut(order_from(request, "", curves), request.site)
            bid = with_energy_prices(site, self._ports.timeline, bid, now)
            return bid if any(any(curve.volumes_kw) for curve in bid.curves) else None

        bid, curves = await self._ask(self._strategy.traders, request, as_order, gate, venue.name)
        if bid:
            self._enter(bid)
        return None if curves else "every method failed"

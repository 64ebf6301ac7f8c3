"""Sends a change of schedule ahead of each interval, so that the position meets the plan."""

from datetime import datetime, timedelta

from trader.fallback import RefusedError
from trader.inputs.market_time import Period
from trader.markets.bids import Bid, Curve
from trader.markets.ordering import OrderMaker
from trader.markets.timetable import order_id, rounds
from trader.markets.venues import CONTINUOUS

_LOOK_AGAIN = timedelta(seconds=1)
_PLAN_PATIENCE = timedelta(minutes=1)
_SMALLEST_CHANGE = 0.0005  # of the grid connection


class ContinuousTrader(OrderMaker):
    async def trade(self, period: Period) -> None:
        site, clock, calendar = self._site, self._ports.clock, self._site.calendar
        for due, (venue, start) in rounds(
            site, [CONTINUOUS], period, lambda turn: turn.venue.order_time(calendar, turn.start)
        ):
            await clock.sleep_until(due)
            bid_id = order_id(site, CONTINUOUS, start)
            orders = self._book.locate(start)[0].orders
            # An order that is held up gives way to the next interval's.
            gate = min(venue.gate(calendar, start), due + calendar.step)
            if bid_id not in orders:
                if clock.now() >= gate:
                    continue
                await self._make_order(start, bid_id, due)
            failure = "no change of schedule stands"
            await self._place(orders.get(bid_id), None, gate, f"bid:{CONTINUOUS}", failure)
            self._end_turn(CONTINUOUS, start)

    async def _make_order(self, start: datetime, bid_id: str, due: datetime) -> None:
        """If there is no plan to go by, another alarm says why."""
        site, clock, venue = self._site, self._ports.clock, self._site.venues[CONTINUOUS]
        since, patience_ends = site.calendar.interval_of(due), clock.now() + _PLAN_PATIENCE
        await self._plan.planned()
        while (grid_kw := self._plan.planned_grid_kw(start, since)) is None:
            if not self._ports.plant.streams or clock.now() >= patience_ends:
                return
            await clock.sleep_until(clock.now() + _LOOK_AGAIN)
        day, index = site.calendar.day_of(start), self._book.locate(start)[1]
        position_kw = float(self._book.position_kw(day, clock.now(), every_open=True)[index])
        reason = f"the plan is {grid_kw:,.1f} kW, and the position was {position_kw:,.1f} kW"
        curve = Curve(start, (venue.price_floor_eur_mwh,), (grid_kw - position_kw,), reason=reason)
        bid = Bid(bid_id, day, clock.now(), "plan", venue.product_minutes, (curve,), CONTINUOUS)
        pretrade, refusal = self._pretrade(), None
        bid = pretrade.cut(bid, site)
        connection_kw = max(site.grid.import_limit_kw, site.grid.export_limit_kw)
        if abs(bid.curves[0].volumes_kw[0]) > _SMALLEST_CHANGE * connection_kw:
            try:
                self._enter(pretrade.check(bid))
            except RefusedError as error:
                refusal = f"the change of schedule was refused, as {error}"
        self._tell_refusal(CONTINUOUS, refusal, None)

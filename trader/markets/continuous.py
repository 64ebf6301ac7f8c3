"""Sends a change of schedule ahead of each interval, so that the position meets the plan."""

from datetime import datetime, timedelta

from trader.inputs.market_time import Period
from trader.markets.bids import Bid, Curve
from trader.markets.ordering import OrderMaker
from trader.markets.proposals import in_lots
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
            orders, problem = self._book.locate(start)[0].orders, None
            # An order that is held up gives way to the next interval's.
            gate = min(venue.gate(calendar, start), due + calendar.step)
            if bid_id not in orders:
                if clock.now() >= gate:
                    continue
                problem = await self._make_order(start, bid_id, due)
            failure = "no change of schedule stands"
            await self._place(orders.get(bid_id), problem, gate, f"bid:{CONTINUOUS}", failure)

    async def _make_order(self, start: datetime, bid_id: str, due: datetime) -> str | None:
        """Returns why no order was made, unless another alarm says so or none was needed."""
        site, clock, venue = self._site, self._ports.clock, self._site.venues[CONTINUOUS]
        since, patience_ends = site.calendar.interval_of(due), clock.now() + _PLAN_PATIENCE
        await self._plan.planned()
        while (grid_kw := self._plan.planned_grid_kw(start, since)) is None:
            if not self._ports.plant.streams or clock.now() >= patience_ends:
                return None
            await clock.sleep_until(clock.now() + _LOOK_AGAIN)
        day, index = site.calendar.day_of(start), self._book.locate(start)[1]
        position_kw, (lowest_kw, highest_kw) = (
            float(self._book.position_kw(day, clock.now(), every_open=True)[index]),
            site.volume_range_kw,
        )
        change_kw = in_lots(
            grid_kw - position_kw, venue.lot_kw, lowest_kw - position_kw, highest_kw - position_kw
        )
        connection_kw = max(site.grid.import_limit_kw, site.grid.export_limit_kw)
        if abs(change_kw) > _SMALLEST_CHANGE * connection_kw:
            reason = f"the plan is {grid_kw:,.1f} kW, and the position was {position_kw:,.1f} kW"
            curve = Curve(start, (venue.price_floor_eur_mwh,), (change_kw,), reason=reason)
            minutes = venue.product_minutes
            self._enter(Bid(bid_id, day, clock.now(), "plan", minutes, (curve,), CONTINUOUS))
        return None

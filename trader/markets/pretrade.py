"""The check that every order passes before it leaves, whatever made it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np

from trader.accounting.book import Book
from trader.arrays import Floats
from trader.fallback import RefusedError
from trader.inputs.market_time import iso
from trader.inputs.timeline import Series, Timeline
from trader.markets.bids import Bid, Curve
from trader.markets.order_limits import Reach, load_reach, reach, recent_days, usual_day
from trader.markets.proposals import day_ahead_bid, in_lots, own_price_limits, within_own_prices
from trader.markets.reserves import most_reserve_kw
from trader.markets.venues import DAY_AHEAD, TICK_EUR_MWH
from trader.site import Site

SAFE_METHOD = "usual_load"
_PER_KWH = 200.0  # limit prices this much smaller than the market's are in the wrong unit
_HALVINGS = 10
_NOISE = 1e-3
_UNLIMITED = Reach(-math.inf, math.inf, -math.inf, math.inf)


def describe_safe_bid(bid: Bid) -> str:
    net_kwh = sum(curve.volume_at(0.0) * bid.minutes_of(curve) / 60 for curve in bid.curves)
    return f"last week's usual net load is bid as far as the limits allow, {net_kwh:,.0f} kWh net"


@dataclass(frozen=True)
class PreTradeCheck:
    """As things stand at `now`. Every limit goes by what is confirmed plus what is open."""

    site: Site
    book: Book
    timeline: Timeline
    now: datetime
    load_kw: float | None = None  # as it is measured now

    def cut(self, bid: Bid, usable: Site) -> Bid:
        """For a market beyond day-ahead: in whole lots, and within the limits on volume.

        Those hold whether the open orders are filled or not. Nor is anything ordered that an open
        one may yet bring.
        """
        venue, (lowest_kw, highest_kw) = self.site.venue(bid.market), usable.volume_range_kw
        sold_kw = self.book.reserves_kw(bid.day, self.now, True) if venue.is_reserve else {}
        least_kw, most_kw, less_kw, more_kw = self._exposure_kw(bid.day)
        curves = []
        for curve in bid.curves:
            cells, volumes_kw = self._cells(bid, curve), curve.volumes_kw
            if venue.is_reserve:
                others_kw = {name: float(kw[cells].max()) for name, kw in sold_kw.items()}
                limits_kw = -most_reserve_kw(usable, venue.name, others_kw), 0.0
            else:
                limits_kw = lowest_kw - least_kw[cells].min(), highest_kw - most_kw[cells].max()
                less, more = float(less_kw[cells].min()), float(more_kw[cells].max())
                volumes_kw = tuple(max(kw - more, 0.0) + min(kw - less, 0.0) for kw in volumes_kw)
            volumes_kw = tuple(in_lots(kw, venue.lot_kw, *limits_kw) for kw in volumes_kw)
            is_kept = volumes_kw == curve.volumes_kw
            curves.append(curve if is_kept else replace(curve, volumes_kw=volumes_kw))
        return replace(bid, curves=tuple(curves))

    def check(self, bid: Bid) -> Bid:
        """The order as it may leave. Raises `RefusedError` with the cause if it may not."""
        cause = next(self._price_faults(bid), None)
        if not (cause or self.site.venue(bid.market).is_reserve):
            able = self._reach(bid.day)
            bid = self._without_stray_steps(bid, able)
            cause = next(self._volume_faults(bid, able), None)
        if cause:
            raise RefusedError(cause)
        return bid

    def safe_bid(self, day: date) -> Bid:
        """The last week's usual load less sun and wind, or as much of it as the limits allow."""
        site, net_kw = self.site, np.zeros(self.site.calendar.intervals_in(day))
        for series, sign in site.signs.items():
            net_kw -= sign * usual_day(self._recent(series, day))
        venue = site.venues[DAY_AHEAD]
        by_product = net_kw.reshape(-1, site.market.intervals_per_product).mean(axis=1).tolist()
        starts = [start for start, _ in venue.products(site.calendar, day)]

        def part(share: float) -> Bid:
            volumes_kw = (
                in_lots(share * v, venue.lot_kw, *site.volume_range_kw) for v in by_product
            )
            curves = (
                within_own_prices(site, Curve(start, (venue.price_floor_eur_mwh,), (kw,)))
                for start, kw in zip(starts, volumes_kw, strict=True)
            )
            return day_ahead_bid(site, day, self.now, SAFE_METHOD, tuple(curves))

        bid, passing = part(0.0), 0.0
        for step in (0.5**halving for halving in range(_HALVINGS + 1)):
            with suppress(RefusedError):
                if passing < 1:
                    bid, passing = self.check(part(passing + step)), passing + step
        return bid

    def _exposure_kw(self, day: date) -> tuple[Floats, Floats, Floats, Floats]:
        """The least and most that the position can come to, and how far plans may be off it.

        They may be off where a price is not known, or where an order may not have arrived.
        """
        least_kw = most_kw = self.book.record(day).position_kw
        less_kw, more_kw = np.zeros((2, len(least_kw)))
        for bid in self.book.open_orders(day, self.now, every_open=True):
            if not self.site.venue(bid.market).is_reserve:
                left = self.book.unfilled(bid, self.now)
                ends_kw = left.lowest_kw.clip(max=0), left.highest_kw.clip(0)
                least_kw, most_kw = least_kw + ends_kw[0], most_kw + ends_kw[1]
                has_arrived = self.book.record(day).statuses_of(bid).keys() & {"sent", "partial"}
                lowest_kw, highest_kw = left if has_arrived else ends_kw
                less_kw += lowest_kw - left.firm_kw
                more_kw += highest_kw - left.firm_kw
        return least_kw, most_kw, less_kw, more_kw

    def _without_stray_steps(self, bid: Bid, able: Reach) -> Bid:
        """A step for an unusual price may rest on one extreme scenario, and spoils no order."""
        held_kw, lot_kw = self._held_kw(bid), self.site.venue(bid.market).lot_kw
        curves, usual = list(bid.curves), None
        for number, curve in enumerate(bid.curves):
            cells, ends_kw = self._cells(bid, curve), (curve.volumes_kw[-1], curve.volumes_kw[0])
            lowest_kw = min(0.0, able.lowest_kw - float(held_kw[cells].min()))
            highest_kw = max(0.0, able.highest_kw - float(held_kw[cells].max()))
            if ends_kw[0] < lowest_kw or ends_kw[1] > highest_kw:
                usual = usual_day(self._recent(Series.PRICE, bid.day)) if usual is None else usual
                if lowest_kw <= curve.volume_at(float(usual[cells.start])) <= highest_kw:
                    cut_kw = (in_lots(kw, lot_kw, lowest_kw, highest_kw) for kw in ends_kw)
                    curves[number] = curve.within(*cut_kw)
        return replace(bid, curves=tuple(curves))

    def _held_kw(self, bid: Bid) -> Floats:
        return self.book.position_kw(bid.day, self.now, every_open=True)

    def _price_faults(self, bid: Bid) -> Iterator[str]:
        site, venue = self.site, self.site.venue(bid.market)
        floor, cap = venue.price_floor_eur_mwh, venue.price_cap_eur_mwh
        for curve in bid.curves:
            if curve.prices_eur_mwh[0] < floor - TICK_EUR_MWH or curve.prices_eur_mwh[-1] > cap:
                yield f"a price from {iso(curve.start)} is beyond the market's {floor:g} to {cap:g}"
        no_sale_below, no_purchase_from = own_price_limits(site)
        for curve in bid.curves if bid.market == DAY_AHEAD else ():
            if no_purchase_from <= cap and curve.volume_at(no_purchase_from) > 0:
                yield f"it buys from {iso(curve.start)} above max_buy_price_eur_mwh"
            if no_sale_below > floor and curve.volume_at(no_sale_below - TICK_EUR_MWH / 2) < 0:
                yield f"it sells from {iso(curve.start)} below min_sell_price_eur_mwh"
        largest = max((abs(p) for c in bid.curves for p in c.prices_eur_mwh[1:]), default=0.0)
        if largest > 2 * TICK_EUR_MWH and site.limits.from_history:
            known = np.abs(self._known(bid.day, venue.series))
            if len(known) and largest * _PER_KWH < (usual := np.median(known)):
                yield (
                    f"its limit prices reach only {largest:g}, where the market's lie around "
                    f"{usual:,.0f}, as if they were per kWh"
                )

    def _volume_faults(self, bid: Bid, able: Reach) -> Iterator[str]:
        """An order may always bring a position that is beyond a limit back towards it."""
        site, limits, calendar = self.site, self.site.limits, self.site.calendar
        held_kw, hours, venue = (
            self._held_kw(bid),
            site.market.interval_hours,
            site.venue(bid.market),
        )
        buys_kw, sells_kw = (self._volumes_kw(bid, price) for price in (-math.inf, math.inf))
        for sign, volume_kw, limit_kw in (
            (1, buys_kw, able.highest_kw),
            (-1, sells_kw, able.lowest_kw),
        ):
            excess_kw = sign * (held_kw + volume_kw - limit_kw)
            if len(over := np.flatnonzero((excess_kw > _NOISE) & (sign * volume_kw > 0))):
                start = calendar.start_of(bid.day) + int(over[0]) * calendar.step
                yield (
                    f"the position would be {(held_kw + volume_kw)[over[0]]:,.1f} kW from "
                    f"{iso(start)}, and the site can {'take' if sign > 0 else 'give'} "
                    f"{abs(limit_kw):,.1f} kW at most"
                )
        firm_kw = buys_kw
        if (buys_kw != sells_kw).any():
            likely = self._known(bid.day, venue.series, Series.PRICE, Series.EXAA)
            likely = np.append(likely, self._known(bid.day, Series.PRICE_FORECAST))
            low, high = (likely.min(), likely.max()) if len(likely) else (-1e9, 1e9)
            ends_kw = (self._volumes_kw(bid, price) for price in (2 * high - low, 2 * low - high))
            firm_kw = np.clip(0.0, *ends_kw)
        for sign, verb, own_kwh, worst_kw, able_kwh in (
            (1, "buy", limits.max_daily_buy_kwh, buys_kw, able.highest_kwh),
            (-1, "sell", limits.max_daily_sell_kwh, sells_kw, -able.lowest_kwh),
        ):
            added_kwh = sign * hours * (firm_kw if own_kwh is None else worst_kw).sum()
            net_kwh = sign * hours * held_kw.sum() + added_kwh
            if added_kwh > _NOISE and net_kwh > (able_kwh if own_kwh is None else own_kwh):
                why = f"max_daily_{verb}_kwh is {own_kwh or 0:,.0f}"
                if own_kwh is None:
                    why = f"the site can {'take' if sign > 0 else 'give'} {able_kwh:,.0f} at most"
                yield f"the site would {verb} {net_kwh:,.0f} kWh net on {bid.day}, and {why}"
        yield from self._value_faults(bid, able, held_kw, firm_kw, (buys_kw, sells_kw))

    def _value_faults(
        self,
        bid: Bid,
        able: Reach,
        held_kw: Floats,
        firm_kw: Floats,
        ends_kw: tuple[Floats, Floats],
    ) -> Iterator[str]:
        """At the day's own day-ahead prices, or else at last week's."""
        site, days = self.site, self._recent(Series.PRICE, bid.day)
        prices = usual_day(days) if np.isnan(days[-1]).any() else days[-1]
        eur_per_kw = prices * site.market.interval_hours / 1000
        if (limit_eur := site.limits.max_daily_value_eur) is not None:
            volume_kw, why = np.where(prices > 0, *ends_kw), "max_daily_value_eur is"
        elif math.isfinite(able.highest_kwh):
            volume_kw, why = firm_kw, "all that the site can take costs at most"
            limit_eur = able.highest_kwh * np.abs(prices).max() / 1000
            limit_eur += able.lowest_kwh * prices.min(initial=0.0) / 1000
        else:
            return
        cost_eur = (held_kw + volume_kw) @ eur_per_kw
        if volume_kw @ eur_per_kw > _NOISE and cost_eur > limit_eur:
            yield (
                f"the position for {bid.day} would cost {cost_eur:,.0f} {site.currency}, "
                f"and {why} {limit_eur:,.0f}"
            )

    def _reach(self, day: date) -> Reach:
        site, hours = self.site, self.site.market.interval_hours
        if not site.limits.from_history:
            return _UNLIMITED
        load = load_reach(site, self.timeline, day, self.now, self.load_kw, self.book.vouched)
        sold_kw = self.book.reserves_kw(day, self.now, every_open=True).values()
        reserves_kwh = hours * float(sum(kw.sum() for kw in sold_kw))
        return reach(site, load, hours * site.calendar.intervals_in(day), reserves_kwh)

    def _volumes_kw(self, bid: Bid, price_eur_mwh: float) -> Floats:
        volumes_kw = np.zeros(self.site.calendar.intervals_in(bid.day))
        for curve in bid.curves:
            volumes_kw[self._cells(bid, curve)] = curve.volume_at(price_eur_mwh)
        return volumes_kw

    def _cells(self, bid: Bid, curve: Curve) -> slice:
        return self.book.covered(curve.start, bid.minutes_of(curve))

    def _recent(self, series: Series, day: date) -> Floats:
        return recent_days(self.site, self.timeline, series, day, self.now)

    def _known(self, day: date, *series: Series) -> Floats:
        values = np.concatenate([self._recent(one, day).ravel() for one in series])
        return np.asarray(values[~np.isnan(values)])

"""What the agent remembers of one delivery day."""

import pickle
import zlib
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import DayResult, Expectation, Settlement, add_costs
from trader.accounting.expectation import PastError
from trader.arrays import Floats
from trader.markets.bids import Bid, BidStatus, Trade
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site.readings import Reading


@dataclass
class Traded:
    """A day's trades in one market, by interval. A sale is negative."""

    volume_kw: Floats
    payment_eur_per_hour: Floats
    at_index_kw: Floats  # the part that is paid the market's index besides


class DaySummary(NamedTuple):
    """What is asked of every day that is remembered, however old."""

    first_order_at: datetime | None
    has_reserves: bool
    is_cleared: bool  # in the day-ahead auction
    error: PastError | None  # of its expected cost, once it is settled in full


@dataclass
class DayRecord:
    """`bid`, `statuses` and `payment_eur_per_hour` are the day-ahead auction's."""

    position_kw: Floats  # of all energy markets together
    payment_eur_per_hour: Floats
    bid: Bid | None = None
    statuses: dict[str, BidStatus] = field(default_factory=dict)
    expectation: Expectation | None = None
    trades: dict[str, Trade] = field(default_factory=dict)
    readings: dict[datetime, Reading] = field(default_factory=dict)
    settlements: dict[datetime, Settlement] = field(default_factory=dict)
    result: DayResult | None = None
    peak_kw: float | None = None  # unused, and kept for the programs that pass it
    orders: dict[str, Bid] = field(default_factory=dict)  # of every market, by id
    further: dict[str, Traded] = field(default_factory=dict)  # by market, other than day-ahead
    last_confirmed_at: datetime | None = None
    changes: int = 0  # counts the entries that have moved what is confirmed or open
    last_prices_eur_mwh: dict[str, Floats] = field(default_factory=dict)  # by market, or NaN
    _statuses: dict[str, dict[str, BidStatus]] = field(default_factory=dict)

    def add_order(self, bid: Bid) -> None:
        self.orders[bid.id] = bid
        if bid.market == DAY_AHEAD:
            self.bid = bid

    def statuses_of(self, bid: Bid) -> dict[str, BidStatus]:
        return self.statuses if bid.market == DAY_AHEAD else self._statuses.setdefault(bid.id, {})

    def add_trade(self, trade: Trade, covered: slice) -> None:
        self.trades[trade_key(trade)] = trade
        self.changes += 1
        self.last_confirmed_at = max(
            trade.confirmed_at, self.last_confirmed_at or trade.confirmed_at
        )
        if trade.market not in self.last_prices_eur_mwh:
            self.last_prices_eur_mwh[trade.market] = np.full(len(self.position_kw), np.nan)
        self.last_prices_eur_mwh[trade.market][covered] = trade.price_eur_mwh
        payments = self.payment_eur_per_hour
        if trade.market != DAY_AHEAD:
            if trade.market not in self.further:
                self.further[trade.market] = Traded(*np.zeros((3, len(self.position_kw))))
                # A restart recalls trades in another order, which must not change any sum.
                self.further = {n: self.further[n] for n in USUAL_RULES if n in self.further}
            traded = self.further[trade.market]
            traded.volume_kw[covered] += trade.volume_kw
            traded.at_index_kw[covered] += trade.volume_kw * trade.at_index
            payments = traded.payment_eur_per_hour
        payments[covered] += trade.volume_kw * trade.price_eur_mwh / 1000
        if not USUAL_RULES[trade.market].is_reserve:
            self.position_kw[covered] += trade.volume_kw

    def volume_kw(self, market: str) -> Floats:
        if market != DAY_AHEAD:
            traded = self.further.get(market)
            return traded.volume_kw if traded else np.zeros(len(self.position_kw))
        later = (t.volume_kw for n, t in self.further.items() if not USUAL_RULES[n].is_reserve)
        return self.position_kw - sum(later)

    def payment_per_hour_in(self, market: str) -> Floats:
        if market == DAY_AHEAD:
            return self.payment_eur_per_hour
        traded = self.further.get(market)
        return traded.payment_eur_per_hour if traded else np.zeros(len(self.position_kw))

    @property
    def sold_kw(self) -> dict[str, Floats]:
        """The reserves of which any is sold."""
        return {
            name: 0.0 - traded.volume_kw
            for name, traded in self.further.items()
            if USUAL_RULES[name].is_reserve
        }

    @property
    def summary(self) -> DaySummary:
        expected, result, error = self.expectation, self.result, None
        if expected and result and not result.provisional_intervals:
            error_eur, realized = (
                result.realized.total_eur - expected.model_cost_eur,
                result.realized,
            )
            error = PastError(
                error_eur, expected.model_deviation_eur, realized, expected.model_lines
            )
        first_order_at = min((bid.made_at for bid in self.orders.values()), default=None)
        return DaySummary(first_order_at, bool(self.sold_kw), "cleared" in self.statuses, error)

    def packed(self) -> "PackedDay":
        """Of what was expected, only the day's totals are kept."""
        expected = self.expectation and replace(
            self.expectation,
            intervals=(add_costs(self.expectation.intervals),),
            forecasts={},
            source=None,
        )
        content = pickle.dumps(replace(self, expectation=expected))
        return PackedDay(self.summary, zlib.compress(content, 1))


class PackedDay(NamedTuple):
    """A closed day, in a twentieth of the memory. Late data can correct it without any database."""

    summary: DaySummary
    content: bytes

    def unpacked(self) -> DayRecord:
        record: DayRecord = pickle.loads(zlib.decompress(self.content))
        return record


def trade_key(trade: Trade) -> str:
    """A party's ids need only be unique within one order."""
    return trade.id if trade.market == DAY_AHEAD else f"{trade.bid_id} {trade.id}"

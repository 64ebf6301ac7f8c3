"""What an asset may be giving right now, going by its late samples and its recent setpoints."""

from bisect import bisect_right
from collections import deque
from itertools import islice

from trader.site.readings import Sample

# A sample that arrives this long after a setpoint shows the answer to it.
_ANSWER_S = 15.0
# Shares of the asset's rating. An inverter that keeps up is trusted to follow a small move.
_TOLERANCE, _SMALL_MOVE = 0.02, 0.25


class Output:
    """Times are in seconds."""

    def __init__(self, rating_kw: float, is_quick: bool) -> None:
        self.tolerance_kw = _TOLERANCE * rating_kw
        self._small_move_kw = _SMALL_MOVE * rating_kw * is_quick
        self.sample: Sample | None = None
        self._orders: deque[tuple[float, float]] = deque()  # those that the sample may not show
        self._seen_s = self._last_change_kw = 0.0

    @property
    def seen_kw(self) -> float:
        """An asset that is not heard is taken to follow."""
        return self.sample.power_kw if self.sample else self.ordered_kw

    @property
    def steady_kw(self) -> float:
        """As seen, but without the meter's noise where the asset follows."""
        follows = self._orders and abs(self.seen_kw - self.ordered_kw) <= self.tolerance_kw
        return self.ordered_kw if follows else self.seen_kw

    @property
    def ordered_kw(self) -> float:
        return self._orders[-1][1] if self._orders else 0.0

    @property
    def moved_kw(self) -> float:
        lowest_kw, highest_kw = self._order_range_kw() if self._orders else (0.0, 0.0)
        return highest_kw - lowest_kw

    @property
    def falls_short(self) -> bool:
        """It has had time to answer, and gives less than any recent setpoint asked."""
        is_due = bool(self._orders) and self._orders[0][0] <= self._seen_s - _ANSWER_S
        return is_due and self.seen_kw < self._order_range_kw()[0] - self.tolerance_kw

    def order(self, power_kw: float, now_s: float) -> None:
        if not self._orders and self.sample:
            self._orders.append((now_s, self.sample.power_kw))
        if not self._orders or power_kw != self.ordered_kw:
            self._orders.append((now_s, power_kw))

    def see(self, sample: Sample | None, now_s: float) -> None:
        if sample is not self.sample or sample is None:
            before_kw, self.sample, self._seen_s = self.seen_kw, sample, now_s
            self._last_change_kw = abs(self.seen_kw - before_kw)
            while len(self._orders) > 1 and self._orders[1][0] <= now_s - _ANSWER_S:
                self._orders.popleft()

    def span_kw(self, since_s: float | None = None) -> tuple[float, float]:
        """Between its sample and its setpoints, but no further than either has been moving.

        Given `since_s`, an inverter that keeps up is taken to have answered all earlier setpoints.
        """
        seen_kw = self.seen_kw
        if not self._orders:
            return seen_kw, seen_kw
        lowest_kw, highest_kw = self._order_range_kw()
        if not self.sample:
            return lowest_kw, highest_kw
        if self.sample.on is False and self.ordered_kw:  # an engine may come on at any moment
            return 0.0, self.ordered_kw
        keeps_up = lowest_kw - self.tolerance_kw <= seen_kw <= highest_kw + self.tolerance_kw
        if since_s is not None and keeps_up and self._small_move_kw:
            first = max(0, bisect_right(self._orders, since_s, key=lambda order: order[0]) - 1)
            recent_kw = [kw for _, kw in islice(self._orders, first, None)]
            return min(recent_kw), max(recent_kw)
        is_small = keeps_up and highest_kw - lowest_kw <= self._small_move_kw
        if is_small or abs(seen_kw - self.ordered_kw) <= self.tolerance_kw:
            return self.ordered_kw, self.ordered_kw
        reach_kw = highest_kw - lowest_kw + 2 * self._last_change_kw
        return (
            max(min(seen_kw, lowest_kw), seen_kw - reach_kw),
            min(max(seen_kw, highest_kw), seen_kw + reach_kw),
        )

    def is_at_its_limit(self, size_kw: float, rating_kw: float) -> bool:
        """For a flow: whether a recent setpoint may be what holds it at this size."""
        limit_kw = min((abs(kw) for _, kw in self._orders), default=rating_kw)
        return limit_kw < rating_kw and size_kw >= limit_kw - self.tolerance_kw

    def _order_range_kw(self) -> tuple[float, float]:
        powers_kw = [kw for _, kw in self._orders]
        return min(powers_kw), max(powers_kw)

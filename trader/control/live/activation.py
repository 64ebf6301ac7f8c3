"""Takes the reserves' response out of the telemetry, so that control does not work against it."""

from collections import deque
from collections.abc import Iterable
from datetime import datetime, timedelta

from trader.arrays import clip
from trader.site import Site
from trader.site.names import GRID
from trader.site.readings import Sample, Telemetry

# The most that the grid's sample and a battery's differ in age, and in how late they are.
_METERS_APART, _LATER = timedelta(seconds=8), timedelta(seconds=3)
_BATTERY_REPORTS = timedelta(seconds=13)  # at the latest
_DRIFT = 0.05
_STEP = 0.2  # of what is sold
_FADING = 0.9  # of the wander, with each report


class ActivationFilter:
    """A sample that has not changed stays the same object, which is how a new one is told."""

    def __init__(self, site: Site) -> None:
        self._grid, self.activated_kw = site.grid, 0.0
        self._step_seen_at: datetime | None = None  # by the grid meter, and not yet explained
        self._stepped_at: datetime | None = None  # when a battery last reported one
        self._wander_kw = 0.0  # how far the call may move unreported, going by its recent moves
        self._seen: dict[str, tuple[Sample, Sample]] = {}
        self._recent: deque[tuple[datetime, float]] = deque()
        self._demand_kw: float | None = None  # what the grid and these batteries supply together

    def has_stepped_after(self, instant: datetime) -> bool:
        """So soon that the grid meter may have shown it by then."""
        return bool(self._stepped_at and instant < self._stepped_at <= instant + _BATTERY_REPORTS)

    def without(
        self, telemetry: Telemetry, now: datetime, sold_kw: float = 0.0, unsettled_kw: float = 0.0
    ) -> Telemetry:
        """`unsettled_kw` is how far the agent's own recent moves may shift the grid's samples."""
        before_kw = self.activated_kw
        batteries = {n: s for n, s in telemetry.items() if s and s.activated_kw is not None}
        self.activated_kw = sum(sample.activated_kw or 0.0 for sample in batteries.values())
        if not batteries:
            self._demand_kw = None
            return telemetry
        if sold_kw and abs(self.activated_kw - before_kw) > _STEP * sold_kw:
            self._stepped_at = now
        if any(self._is_new(name, sample) for name, sample in batteries.items()):
            moved_kw = min(2 * abs(self.activated_kw - before_kw), _STEP * sold_kw)
            self._wander_kw = max(moved_kw, _FADING * self._wander_kw)
        self._recent.append((now, self.activated_kw))
        while abs(now - self._recent[0][0]) > _METERS_APART:
            self._recent.popleft()
        own = {}
        for name, sample in batteries.items():
            if self._is_new(name, sample):
                power_kw = sample.power_kw - (sample.activated_kw or 0.0)
                self._seen[name] = sample, sample._replace(power_kw=power_kw)
            own[name] = self._seen[name][1]
        if grid := telemetry.get(GRID):
            if self._is_new(GRID, grid):
                own_kw = sum(sample.power_kw for sample in own.values())
                demand_kw = self._steadiest_kw(grid.power_kw + self.activated_kw + own_kw)
                steady_kw = demand_kw if self._demand_kw is None else self._demand_kw
                is_step = sold_kw and abs(demand_kw - steady_kw) > _STEP * sold_kw + unsettled_kw
                self._step_seen_at = (self._step_seen_at or now) if is_step else None
                # A step that a call could explain waits for the batteries' word, within the limits.
                if self._awaits(batteries.values(), now) and not self._grid.excess_kw(
                    grid.power_kw
                ):
                    reach_kw = sold_kw + abs(self.activated_kw)
                    demand_kw = clip(steady_kw, demand_kw - reach_kw, demand_kw + reach_kw)
                self._demand_kw, grid_kw = demand_kw, demand_kw - own_kw
                self._seen[GRID] = grid, grid._replace(power_kw=grid_kw)
            own[GRID] = self._seen[GRID][1]
        return {**telemetry, **own}

    def _is_new(self, name: str, sample: Sample) -> bool:
        return name not in self._seen or self._seen[name][0] is not sample

    def _awaits(self, batteries: Iterable[Sample], now: datetime) -> bool:
        if not (since := self._step_seen_at) or abs(now - since) >= _BATTERY_REPORTS:
            return False
        return any((sample.seen_at or now) < since + _LATER for sample in batteries)

    def _steadiest_kw(self, plain_kw: float) -> float:
        """Of the recent responses, the grid is taken to show the one that moves this least."""
        doubt_kw = max(self._wander_kw, *(abs(kw - self.activated_kw) for _, kw in self._recent))
        steady_kw = plain_kw if self._demand_kw is None else self._demand_kw
        steady_kw += _DRIFT * (plain_kw - steady_kw)
        return clip(steady_kw, plain_kw - doubt_kw, plain_kw + doubt_kw)

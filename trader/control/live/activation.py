"""Takes the reserves' response out of the telemetry, so that control does not work against it."""

from collections import deque
from datetime import datetime, timedelta

from trader.arrays import clip
from trader.site.names import GRID
from trader.site.readings import Sample, Telemetry

_METERS_APART = timedelta(
    seconds=8
)  # the most that the grid's sample and a battery's differ in age
_DRIFT = 0.05


class ActivationFilter:
    """A sample that has not changed stays the same object, which is how a new one is told."""

    def __init__(self) -> None:
        self.activated_kw = 0.0
        self._seen: dict[str, tuple[Sample, Sample]] = {}
        self._recent: deque[tuple[datetime, float]] = deque()
        self._demand_kw: float | None = None  # what the grid and these batteries supply together

    def without(self, telemetry: Telemetry, now: datetime) -> Telemetry:
        batteries = {n: s for n, s in telemetry.items() if s and s.activated_kw is not None}
        self.activated_kw = sum(sample.activated_kw or 0.0 for sample in batteries.values())
        if not batteries:
            self._demand_kw = None
            return telemetry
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
                grid_kw = self._grid_kw(grid.power_kw, sum(s.power_kw for s in own.values()))
                self._seen[GRID] = grid, grid._replace(power_kw=grid_kw)
            own[GRID] = self._seen[GRID][1]
        return {**telemetry, **own}

    def _is_new(self, name: str, sample: Sample) -> bool:
        return name not in self._seen or self._seen[name][0] is not sample

    def _grid_kw(self, metered_kw: float, batteries_kw: float) -> float:
        """Of the recent responses, it is taken to show the one that leaves the demand steadiest."""
        plain_kw = metered_kw + self.activated_kw + batteries_kw
        recent_kw = [kw - self.activated_kw for _, kw in self._recent]
        doubt_kw = max(map(abs, recent_kw))
        steady_kw = plain_kw if self._demand_kw is None else self._demand_kw
        steady_kw += _DRIFT * (plain_kw - steady_kw)
        self._demand_kw = clip(steady_kw, plain_kw - doubt_kw, plain_kw + doubt_kw)
        return self._demand_kw - batteries_kw

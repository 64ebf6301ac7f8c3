"""Watches the grid meter against the limits."""

import math
from datetime import datetime, timedelta

from trader.alarms import Alarms
from trader.arrays import clip
from trader.site.grid import Grid

_LASTS = timedelta(seconds=10)
_OUTLASTS_A_CORRECTION = timedelta(seconds=4)
_OUTLASTS_NOISE = timedelta(seconds=8)
_FOLLOWS_ANOTHER = timedelta(seconds=45)
_MARGIN = 0.005  # of a limit, for the meter's noise
_LEAST_STEP, _FIRST_STEP, _MOST_HEADROOM = 0.5, 8.0, 30.0  # times the noise
_HEADROOM_FADES_S = 30.0


class BreachWatch:
    """A demand that drifts keeps a late meter just beyond the limit, however often it is corrected.

    So a breach that outlasts a correction, or follows another, moves the aim inside for a while.
    """

    def __init__(self, grid: Grid, noise_kw: float, alarms: Alarms) -> None:
        self.grid, self._noise_kw, self._alarms = grid, noise_kw, alarms
        self._way = 0
        self._since: datetime | None = None
        self._within_at: datetime | None = None  # when the grid was last within the aim
        self._last: tuple[datetime, float] | None = None
        self._headroom_kw = {1: 0.0, -1: 0.0}  # for import, and for export
        self._answered_at: dict[int, datetime] = {}  # when each side's breach last got an answer

    @property
    def aim(self) -> tuple[float, float]:
        """The most that should be imported, and exported."""
        return (
            self.grid.import_limit_kw * (1 - _MARGIN) - self._headroom_kw[1],
            self.grid.export_limit_kw * (1 - _MARGIN) - self._headroom_kw[-1],
        )

    def observe(self, grid_kw: float, now: datetime) -> bool:
        """Returns whether a breach has lasted."""
        excess_kw = self.grid.excess_kw(grid_kw)
        way = (excess_kw > self._noise_kw) - (excess_kw < -self._noise_kw)
        if self._since is None or way != self._way:
            self._way, self._since = way, now
        (then, last_kw), self._last = self._last or (now, grid_kw), (now, grid_kw)
        kept = math.exp(-abs((now - then).total_seconds()) / _HEADROOM_FADES_S)
        self._headroom_kw = {side: kept * kw for side, kw in self._headroom_kw.items()}
        import_kw, export_kw = self.aim
        if -export_kw <= grid_kw <= import_kw or not self._within_at:
            self._within_at = now
        has_crept = bool(excess_kw) and now - self._within_at >= _OUTLASTS_NOISE
        if (way or has_crept) and grid_kw != last_kw:
            self._answer(1 if excess_kw > 0 else -1, abs(excess_kw), has_crept, now)
        if now - self._since < _LASTS:
            return False
        name, limit_kw = "import" if way > 0 else "export", abs(grid_kw - excess_kw)
        problem = (
            f"the grid is at {abs(grid_kw):.1f} kW, beyond its {name} limit of {limit_kw:g} kW"
        )
        self._alarms.set("limit", problem if way else None)
        return bool(way)

    def _answer(self, way: int, excess_kw: float, has_crept: bool, now: datetime) -> None:
        """Each answer adds headroom, but at most doubles it, as the meter may only be late."""
        last = self._answered_at.get(way)
        if last and now - last < _OUTLASTS_A_CORRECTION:
            return
        self._answered_at[way] = now
        if has_crept or (last and now - last < _FOLLOWS_ANOTHER):
            kw, grid = self._headroom_kw[way], self.grid
            largest_kw = max(kw, _FIRST_STEP * self._noise_kw)
            self._headroom_kw[way] = min(
                kw + clip(2 * excess_kw, _LEAST_STEP * self._noise_kw, largest_kw),
                _MOST_HEADROOM * self._noise_kw,
                (grid.import_limit_kw + grid.export_limit_kw) / 4,
            )

"""Tells a change of demand from the grid meter's late view of the agent's own moves.

Adding the newest samples mixes their ages, so a move is counted twice or not at all, and a
controller that acts on that sum swings for ever. Here a grid sample only bounds the demand: it
was measured at some moment of the last few seconds, when the assets gave anything that they may
have given then. The estimate moves no further than those bounds force it to.
"""

import math
from collections import deque
from statistics import median_high

from trader.physics import clip

_SMOOTHING_S = 5.0
_ASSUMED_LAG_S, _LONGEST_LAG_S = 20.0, 40.0
_LAG_MARGIN_S = 1.0
_CLEAR_MOVE = 5.0  # times the noise


class Demand:
    """What some of the assets and the grid supply together."""

    def __init__(self, noise_kw: float) -> None:
        self._noise_kw = noise_kw
        self.power_kw: float | None = None
        self._spans: deque[tuple[float, float, float]] = deque()
        self._measured_s = -math.inf

    def note(self, lowest_kw: float, highest_kw: float, now_s: float, lag_s: float) -> None:
        """What the assets may be giving together, from now on."""
        spans = self._spans
        if not spans or spans[-1][1:] != (lowest_kw, highest_kw):
            spans.append((now_s, lowest_kw, highest_kw))
        while len(spans) > 1 and spans[1][0] <= now_s - lag_s:
            spans.popleft()

    def measure(self, grid_kw: float, seen_kw: float, now_s: float) -> None:
        """`seen_kw` is the sum of the assets' newest samples."""
        elapsed_s, self._measured_s = now_s - self._measured_s, now_s
        if self.power_kw is None:
            self.power_kw = grid_kw + seen_kw
        newest = self._spans[-1]
        if all(abs(grid_kw + kw - self.power_kw) <= self._noise_kw for kw in newest[1:]):
            self._spans = deque([newest])  # the meter has caught up with every move
        _, lows_kw, highs_kw = zip(*self._spans, strict=True)
        bounded_kw = clip(self.power_kw, grid_kw + min(lows_kw), grid_kw + max(highs_kw))
        change_kw = bounded_kw - self.power_kw
        if abs(change_kw) <= self._noise_kw:
            change_kw *= 1 - math.exp(-elapsed_s / _SMOOTHING_S)
        self.power_kw += change_kw


class MeterLag:
    """How long the grid meter takes to show a move. The shorter, the sooner a change is seen."""

    def __init__(self, noise_kw: float) -> None:
        self._clear_kw = _CLEAR_MOVE * noise_kw
        self._lags_s = deque([_ASSUMED_LAG_S] * 2, maxlen=5)
        self._awaited: tuple[float, float, float] | None = None
        self._moved_s = -math.inf
        self.seconds = _ASSUMED_LAG_S

    def moved(self, change_kw: float, grid_kw: float, now_s: float) -> None:
        """Only a clear move after a quiet spell is timed, as no other could be mistaken for it."""
        if abs(change_kw) >= self._clear_kw:
            is_alone = now_s - self._moved_s >= self.seconds
            self._awaited = (now_s, grid_kw, change_kw) if is_alone else None
            self._moved_s = now_s

    def measure(self, grid_kw: float, now_s: float) -> None:
        if not self._awaited:
            return
        since_s, before_kw, change_kw = self._awaited
        if now_s - since_s > _LONGEST_LAG_S:
            self._awaited = None
        elif 0.6 <= (before_kw - grid_kw) / change_kw <= 1.4:
            self._lags_s.append(now_s - since_s + _LAG_MARGIN_S)
            self.seconds, self._awaited = median_high(self._lags_s), None

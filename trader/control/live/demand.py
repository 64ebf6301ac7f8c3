"""Tells a change of demand from the grid meter's late view of the agent's own moves.

Adding the newest samples mixes their ages, so a move is counted twice or not at all, and a
controller that acts on that sum swings for ever. Here a grid sample only bounds the demand: it
was measured at some moment of the last few seconds, when the assets gave anything that they may
have given then. The estimate moves no further than those bounds force it to.
"""

import math
from collections import deque

from trader.arrays import clip

_SMOOTHING_S = 5.0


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

    def measure(self, grid_kw: float, seen_kw: float, now_s: float, lead_kw: float = 0.0) -> None:
        """`seen_kw` is the sum of the assets' newest samples.

        `lead_kw` is a change that another meter has shown. It counts as far as the bounds allow.
        """
        elapsed_s, self._measured_s = now_s - self._measured_s, now_s
        if self.power_kw is None:
            self.power_kw = grid_kw + seen_kw
        newest = self._spans[-1]
        expected_kw = self.power_kw + lead_kw
        if all(abs(grid_kw + kw - expected_kw) <= self._noise_kw for kw in newest[1:]):
            self._spans = deque([newest])  # the meter has caught up with every move
        _, lows_kw, highs_kw = zip(*self._spans, strict=True)
        bounded_kw = clip(expected_kw, grid_kw + min(lows_kw), grid_kw + max(highs_kw))
        change_kw = bounded_kw - self.power_kw
        if abs(change_kw) <= self._noise_kw:
            change_kw *= 1 - math.exp(-elapsed_s / _SMOOTHING_S)
        self.power_kw += change_kw

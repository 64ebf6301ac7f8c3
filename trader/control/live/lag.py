"""Learns how long the grid meter takes to show a move. The shorter, the sooner a change is seen."""

from collections import deque

import numpy as np

from trader.arrays import Floats

_LAGS_S = np.arange(0.0, 26.0)
_MARGIN_S = 2.0
_USUAL_S = 4.5  # just under the period of the slowest grid meter that limits can be held with
_KEPT = 0.995  # of the evidence, at each sample that brings more
# A lag is ruled out once it explains this share of all moves less than the best one does.
_RULED_OUT = 0.25
_DOUBT = 3.0  # times the noise


class MeterLag:
    """Each lag is scored by how much of the grid's changes it leaves unexplained by our moves.

    The longest that is not ruled out is taken, since too short a one makes control swing.
    """

    def __init__(self, noise_kw: float) -> None:
        self._doubt_kw = _DOUBT * noise_kw
        self._moves: deque[tuple[float, float]] = deque()  # each with the sum of all so far
        self._total_kw = self._earlier_kw = self._evidence_kw = 0.0
        self._last: tuple[float, Floats] | None = None
        self._unexplained_kw = np.zeros(len(_LAGS_S))
        self.seconds = float(_LAGS_S[-1]) + _MARGIN_S

    @property
    def likeliest_seconds(self) -> float:
        return max(_USUAL_S, float(_LAGS_S[self._unexplained_kw.argmin()]) + _MARGIN_S)

    @property
    def doubt_seconds(self) -> float:
        """How long to allow for a change to show. Only our own moves can make control swing."""
        return self.seconds if self._moves else min(self.seconds, _USUAL_S)

    def moved(self, change_kw: float, now_s: float) -> None:
        if change_kw:
            self._total_kw += change_kw
            self._moves.append((now_s, self._total_kw))
            self._forget(now_s)

    def measure(self, grid_kw: float, now_s: float) -> None:
        self._forget(now_s)
        times_s, totals_kw = zip((-np.inf, self._earlier_kw), *self._moves, strict=True)
        shown_kw = np.array(totals_kw)[np.searchsorted(times_s, now_s - _LAGS_S) - 1]
        last, self._last = self._last, (grid_kw, shown_kw)
        if last is None or not (moves_kw := shown_kw - last[1]).any():
            return
        errors_kw = np.abs(grid_kw - last[0] + moves_kw)
        self._unexplained_kw = _KEPT * self._unexplained_kw + errors_kw
        self._evidence_kw = _KEPT * self._evidence_kw + abs(float(moves_kw[0]))
        bar_kw = self._unexplained_kw.min() + _RULED_OUT * self._evidence_kw + self._doubt_kw
        self.seconds = float(_LAGS_S[self._unexplained_kw <= bar_kw][-1]) + _MARGIN_S

    def _forget(self, now_s: float) -> None:
        while self._moves and self._moves[0][0] < now_s - _LAGS_S[-1]:
            self._earlier_kw = self._moves.popleft()[1]

"""Load and sun second by second, made from their interval means."""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import accumulate

import numpy as np

from adapters.simulation.realistic.behaviour import Unrest
from trader.arrays import Floats
from trader.inputs.market_time import Calendar

# The load, and what PV, wind and vehicles have on offer, in kW.
Ambient = Callable[[datetime], Sequence[float]]

_FLICKER_SECONDS = 20.0


class Weather:
    """Steps and flickers, yet keeps each interval's energy, so that a backtest is comparable."""

    def __init__(self, calendar: Calendar, means: Ambient, unrest: Unrest, seed: int) -> None:
        self._calendar, self._means, self._unrest, self._seed = calendar, means, unrest, seed
        self._start: datetime | None = None
        self._seconds: list[list[float]] = []

    def __call__(self, now: datetime) -> Sequence[float]:
        if not (self._start and self._start <= now < self._start + self._calendar.step):
            self._start = self._calendar.interval_of(now)
            self._seconds = self._interval(self._start).T.tolist()
        return self._seconds[int((now - self._start).total_seconds())]

    def _interval(self, start: datetime) -> Floats:
        step, unrest = self._calendar.step, self._unrest
        count = int(step.total_seconds())
        random = np.random.default_rng([self._seed, int(start.timestamp())])
        neighbours_kw = np.array([self._means(start + n * step) for n in (-1, 0, 1)]).T
        kept, rows = float(np.exp(-1 / _FLICKER_SECONDS)), []
        for number, means_kw in enumerate(neighbours_kw):
            flicker = unrest.sun_flicker if number else unrest.load_flicker
            shocks = (np.sqrt(1 - kept**2) * random.normal(size=count)).tolist()
            shares = 1 + flicker * np.array(
                list(accumulate(shocks, lambda last, shock: kept * last + shock))
            )
            levels = np.zeros(count)
            for second in np.sort(
                random.integers(count, size=random.poisson(unrest.steps_per_hour * count / 3600))
            ):
                levels[second:] = random.uniform(-1, 1) * unrest.step_size
            trend_kw = np.interp(np.arange(count), np.array([-0.5, 0.5, 1.5]) * count, means_kw)
            path_kw = trend_kw * np.maximum(shares + levels, 0.0)
            is_scalable = means_kw.min() >= 0 and path_kw.mean() > 0
            rows.append(
                path_kw * means_kw[1] / path_kw.mean()
                if is_scalable
                else np.full(count, means_kw[1])
            )
        return np.array(rows)

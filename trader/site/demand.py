"""The peak that a demand charge bills, and how import raises it.

Import is averaged over each window. Windows fall into groups, each of which gives one peak: a day,
a single window, or the whole period if only the highest counts. The billed peak is the mean of the
highest groups, and at least the minimum and the ratchet.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise, zip_longest
from typing import NamedTuple, Self

import numpy as np

from trader.arrays import Bools, Floats, Ints
from trader.site.tariff import DemandCharge


class Billing(NamedTuple):
    """One demand charge over some intervals."""

    charge: DemandCharge
    counts: Floats  # 1 within its hours
    period: Floats  # counted from the first interval's
    minute: Floats  # of the day, by the site's clock
    interval_minutes: int

    @property
    def intervals_per_window(self) -> int:
        return max(1, (self.charge.window_minutes or 0) // self.interval_minutes)

    @property
    def opens_window(self) -> Bools:
        number = self.minute // self.interval_minutes
        return np.asarray(number % self.intervals_per_window == 0)

    @property
    def group(self) -> Ints:
        """Counted from the first interval's."""
        opens = np.diff(self.period, prepend=self.period[:1]) > 0
        if self.charge.peaks > 1:
            is_daily = self.charge.on_different_days
            opens[1:] |= (self.minute < self.interval_minutes if is_daily else self.opens_window)[
                1:
            ]
        return np.cumsum(opens)


@dataclass(frozen=True, slots=True)
class Peak:
    """Where a demand charge stands as an interval begins."""

    charge: DemandCharge
    first_day: date | None = None  # of the period
    charged_kw: float = 0.0  # what is booked, or was set before the run
    open_kw: float = 0.0  # the running group's highest
    closed_kw: tuple[float, ...] = ()  # the highest of the period's earlier groups, falling
    window_kw: float = 0.0  # what the running window's finished intervals add to its mean
    past_kw: tuple[float, ...] = ()  # the earlier periods' peaks, the latest first

    @classmethod
    def opening(
        cls, charge: DemandCharge, day: date | None, past_kw: tuple[float, ...] = ()
    ) -> Self:
        """As the period of this day begins."""
        peak = cls(charge, day and charge.first_day(day), past_kw=past_kw)
        if not (charge.peak_day and charge.first_day(charge.peak_day) == peak.first_day):
            return peak
        kw = charge.peak_kw or 0.0
        peak = replace(peak, closed_kw=(kw,) * charge.peaks)
        return replace(peak, charged_kw=peak.billed_kw)

    @property
    def floor_kw(self) -> float:
        charge = self.charge
        if (
            self.first_day
            and charge.period == "month"
            and self.first_day.month not in charge.months
        ):
            return 0.0
        return max(charge.min_kw, charge.ratchet_share * max(self.past_kw, default=0.0))

    @property
    def highest_kw(self) -> list[float]:
        """The peaks that make up the mean, falling. One that is not yet set is zero."""
        count = self.charge.peaks
        return sorted([self.open_kw, *self.closed_kw, *[0.0] * count], reverse=True)[:count]

    @property
    def metered_kw(self) -> float:
        return sum(self.highest_kw) / self.charge.peaks

    @property
    def billed_kw(self) -> float:
        return max(self.floor_kw, self.metered_kw, self.charged_kw)

    @property
    def set_by(self) -> str:
        """What decides the billed peak."""
        if self.floor_kw <= self.metered_kw:
            return "meter"
        return "minimum" if self.floor_kw == self.charge.min_kw else "ratchet"

    @property
    def level_kw(self) -> float:
        """The import that the rest of the period could keep to, and add nothing to the bill."""
        highest_kw, total_kw = self.highest_kw, self.charge.peaks * self.billed_kw
        return min(
            (total_kw - sum(highest_kw[:kept])) / (len(highest_kw) - kept)
            for kept in range(len(highest_kw))
        )

    def in_next_period(self) -> Self:
        charge = self.charge
        past_kw = (self.metered_kw, *self.past_kw)[: charge.ratchet_periods]
        return self.opening(charge, self.first_day and charge.end_day(self.first_day), past_kw)

    def by_period(self, billing: Billing) -> list[Self]:
        """As each of these periods begins, if nothing more is imported."""
        peaks = [self]
        while len(peaks) <= billing.period[-1]:
            peaks.append(peaks[-1].in_next_period())
        return peaks

    def levels_kw(self, billing: Billing) -> Floats:
        """For each interval."""
        levels_kw = np.array([peak.level_kw for peak in self.by_period(billing)])
        return np.asarray(levels_kw[billing.period.astype(int)])

    def follow(self, billing: Billing, grid_kw: Floats) -> tuple[Floats, Self]:
        """What each interval adds to the billed peak, and where the last leaves it.

        If `billing` has one more interval, the peak is returned as that one begins.
        """
        count, peak = len(grid_kw), self
        if not count:
            return np.zeros(0), self
        means_kw, rises_kw = self._means_kw(billing, grid_kw), np.zeros(count)
        firsts = (np.flatnonzero(np.diff(billing.group[: count + 1])) + 1).tolist()
        for first, end in pairwise([0, *firsts, count]):
            if first and billing.period[first] > billing.period[first - 1]:
                peak = peak.in_next_period()
            elif first:
                peak = replace(peak, open_kw=0.0, closed_kw=tuple(peak.highest_kw))
            if first < end:
                rises_kw[first:end], peak = peak._raised(means_kw[first:end])
        goes_on = len(billing.minute) > count and not billing.opens_window[count]
        return rises_kw, replace(peak, window_kw=float(means_kw[-1]) * goes_on)

    def _means_kw(self, billing: Billing, grid_kw: Floats) -> Floats:
        """Each window's mean so far, as if the rest of it imported nothing."""
        count, parts = len(grid_kw), billing.intervals_per_window
        shares_kw = np.fmax(grid_kw, 0.0) * billing.counts[:count] / parts
        shares_kw[0] += self.window_kw
        place = billing.minute[:count] // billing.interval_minutes % parts
        for number in range(1, parts):
            later = np.flatnonzero(place[1:] == number) + 1
            shares_kw[later] += shares_kw[later - 1]
        return np.asarray(shares_kw)

    def _raised(self, means_kw: Floats) -> tuple[Floats, Self]:
        """Within the running group."""
        open_kw = np.maximum.accumulate(np.maximum(means_kw, self.open_kw))
        *higher_kw, lowest_kw = replace(self, open_kw=0.0).highest_kw
        metered_kw = (sum(higher_kw) + np.maximum(open_kw, lowest_kw)) / self.charge.peaks
        billed_kw = np.maximum(metered_kw, max(self.floor_kw, self.charged_kw))
        raised = replace(self, open_kw=float(open_kw[-1]), charged_kw=float(billed_kw[-1]))
        return np.diff(billed_kw, prepend=self.charged_kw), raised

    def as_numbers(self, key: str) -> dict[str, float]:
        """For a ledger. Zeros are left out."""
        numbers = {
            key: self.charged_kw,
            f"{key}.below": self.charged_kw - self.open_kw,
            f"{key}.window": self.window_kw,
            **{f"{key}.closed.{n}": kw for n, kw in enumerate(self.closed_kw)},
            **{f"{key}.past.{n}": kw for n, kw in enumerate(self.past_kw)},
        }
        return {name: kw for name, kw in numbers.items() if kw}

    def at_least(self, numbers: Mapping[str, float], key: str) -> Self:
        """With what `as_numbers` gave of another peak."""

        def listed(name: str, own_kw: Sequence[float], count: int) -> Iterator[float]:
            others_kw = (numbers.get(f"{key}.{name}.{n}", 0.0) for n in range(count))
            return map(max, zip_longest(own_kw, others_kw, fillvalue=0.0))

        charged_kw = numbers.get(key, 0.0)
        return replace(
            self,
            charged_kw=max(self.charged_kw, charged_kw),
            open_kw=max(self.open_kw, charged_kw - numbers.get(f"{key}.below", 0.0)),
            closed_kw=tuple(listed("closed", self.closed_kw, self.charge.peaks)),
            window_kw=max(self.window_kw, numbers.get(f"{key}.window", 0.0)),
            past_kw=tuple(listed("past", self.past_kw, self.charge.ratchet_periods)),
        )


def peak_rises_kw(
    billing: Sequence[Billing], grid_kw: Floats, peaks: Sequence[Peak]
) -> list[Floats]:
    """For each charge, what every interval adds to its billed peak, as [scenario, interval]."""
    return [
        np.array([peak.follow(own, path_kw)[0] for path_kw in grid_kw])
        for own, peak in zip(billing, peaks, strict=True)
    ]

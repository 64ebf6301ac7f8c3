"""Kinds of day, found by clustering weather and load, and how one kind follows another."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategies.forecasting.daily import day_kinds
from strategies.forecasting.days import layout_for
from trader.arrays import Floats, Ints
from trader.inputs.timeline import Knowledge, Series
from trader.site import Site

_WEATHER, _DEMAND = (Series.PV, Series.WIND), (Series.LOAD, Series.EV)
# Set by judgement, and not tuned.
_SEASON_DAYS = 60  # either side of the day of the year
_PRIOR_DAYS = 2.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Kinds:
    """A kind of day is a pair of a weather class and a load class."""

    of_day: Ints
    centres: Floats  # [kind, every series' slots end to end]

    @property
    def frequencies(self) -> Floats:
        return np.bincount(self.of_day) / len(self.of_day)

    def transitions(self, day_numbers: Ints, prior_days: float) -> Floats:
        """[today, tomorrow]. A sparse row leans on the frequencies, and an unseen one is them."""
        counts = np.zeros((len(self.centres),) * 2)
        follows = np.diff(day_numbers) == 1
        np.add.at(counts, (self.of_day[:-1][follows], self.of_day[1:][follows]), 1)
        counts += np.where(counts.any(axis=1, keepdims=True), prior_days, 1.0) * self.frequencies
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def find_kinds(site: Site, tables: Mapping[Series, Floats]) -> Kinds:
    """From each series as [day, slot], without gaps."""
    days = len(next(iter(tables.values())))
    pairs = np.zeros(days, dtype=np.int64)
    for group, classes in (
        (_WEATHER, site.markov.weather_classes),
        (_DEMAND, site.markov.load_classes),
    ):
        if profiles := [tables[series] for series in group if series in tables]:
            pairs = pairs * classes + _cluster(np.hstack(profiles), min(classes, days))
    of_day = np.unique(pairs, return_inverse=True)[1]
    whole = np.hstack(list(tables.values()))
    return Kinds(
        of_day, np.array([whole[of_day == kind].mean(axis=0) for kind in range(of_day.max() + 1)])
    )


def _cluster(profiles: Floats, classes: int) -> Ints:
    """k-means, started from bands of daily energy so that it needs no random numbers."""
    from scipy.cluster.vq import kmeans2  # slow to load, and most sites never need it

    bands = np.array_split(profiles[np.argsort(profiles.sum(axis=1), kind="stable")], classes)
    with warnings.catch_warnings(action="ignore"):  # a class may end up empty, which is harmless
        labels = kmeans2(
            profiles, np.array([band.mean(axis=0) for band in bands]), 20, minit="matrix"
        )[1]
    return np.asarray(labels, dtype=np.int64)


def draw_days(site: Site, knowledge: Knowledge, row: int, days: Ints, count: int) -> Ints:
    """Earlier days to stand for day `row`, each kind as often as it follows a day like today."""
    apart = (row - days) % 365
    in_season = days[np.minimum(apart, 365 - apart) <= _SEASON_DAYS]
    days = in_season if len(in_season) else days
    tables = {
        s: layout_for(knowledge, s).table(knowledge.values(s)) for s in site.uncertain.values()
    }
    kinds = find_kinds(
        site, {series: np.nan_to_num(table[days]) for series, table in tables.items()}
    )
    # Only part of today is known, so it is matched on that part.
    today = np.concatenate([table[row - 1] for table in tables.values()])
    chances = kinds.frequencies
    if not np.isnan(today).all():
        nearest = np.nansum((kinds.centres - today) ** 2, axis=1).argmin()
        chances = kinds.transitions(days, _PRIOR_DAYS)[nearest]
    # The chain cannot know that a weekend follows a Friday; the calendar can.
    is_workday = day_kinds(layout_for(knowledge, Series.LOAD)) == 0
    is_alike = is_workday[days] == is_workday[row]
    chances = chances * (np.bincount(kinds.of_day, is_alike) + 0.1) / np.bincount(kinds.of_day)
    # Evenly spread draws, so that the first few are already in proportion.
    drawn = np.searchsorted(
        np.cumsum(chances / chances.sum())[:-1], (0.5 + _GOLDEN * np.arange(count)) % 1
    )
    chosen = np.empty(count, dtype=np.int64)
    for kind in np.unique(drawn):
        members = np.flatnonzero(kinds.of_day == kind)
        members = members[is_alike[members]] if is_alike[members].any() else members
        chosen[drawn == kind] = np.resize(days[members[::-1]], np.count_nonzero(drawn == kind))
    return chosen

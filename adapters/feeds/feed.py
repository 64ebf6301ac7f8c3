"""What every live feed is, and what it brings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

import numpy as np

from adapters.files.gaps import DEFAULT_FILL_MINUTES, fill_gaps
from adapters.files.merging import merge_documents, series_in
from adapters.files.metering import BEHIND_THE_METER, grid_series
from adapters.files.price_days import days_beyond_limits, unusable_days, without_days
from adapters.files.resampling import Resampler
from adapters.files.site_series import forecast_versions, price_by_product
from adapters.formats.document import Document, Track
from adapters.formats.hints import short_name
from adapters.formats.zones import MARKET_CALENDAR
from trader.arrays import Bools, Floats
from trader.inputs.timeline import Series, is_series
from trader.site import Site

# For a series, a start and a count: which intervals this feed or a preferred one has supplied.
Supplied = Callable[[Series, datetime, int], Bools]


@dataclass(frozen=True)
class Delivery:
    """Series on the site's intervals from `start`. NaN marks what the feed does not have."""

    start: datetime
    columns: Mapping[Series, Floats]
    pv_members_kw: Sequence[Floats] = ()
    notes: Sequence[str] = ()
    problem: str | None = None  # with a part that was left out
    members: Mapping[tuple[Series, int], Floats] = field(default_factory=dict)  # of spreads
    is_estimate: Mapping[Series, Bools] = field(default_factory=dict)
    # For a load that is worked out from a grid meter: the flows that are still to be added to it.
    behind_meter: Mapping[Series, int] | None = None

    @classmethod
    def of(cls, site: Site, document: Document, now: datetime) -> Self:
        """Without any faulty day of prices. Of a forecast, the newest version issued counts."""
        document, behind_meter = _with_load(site, document)
        notes, problem = list(document.notes), None
        tracks = [track.given() for track in document.tracks if is_series(track.name)]
        if not any(len(track.values) for track in tracks):
            return cls(now, {}, notes=notes)
        resampler, columns = Resampler.around(site.calendar, tracks), {}
        members: dict[tuple[Series, int], Floats] = {}
        for track in tracks:
            if track.name == Series.PRICE:
                faults = unusable_days(track, site.market)
                current = [
                    fault for day, fault in faults.items() if day >= MARKET_CALENDAR.day_of(now)
                ]
                notes += [f"{fault}, and was left out" for fault in faults.values()]
                problem = f"{current[0]}, and was left out" if current else None
                columns[Series.PRICE] = resampler.fit(without_days(track, list(faults)))
                notes += [
                    f"{fault}, and was kept; if those have moved, set price_floor_eur_mwh and "
                    "price_cap_eur_mwh under [market]"
                    for day, fault in days_beyond_limits(track, site.market).items()
                    if day not in faults
                ]
                notes += price_by_product(site, columns[Series.PRICE])
            elif track.issued_at_s is None and track.members is None:
                filled, report = fill_gaps(track, DEFAULT_FILL_MINUTES)
                columns[Series(track.name)], notes = resampler.fit(filled), notes + report
            else:
                newest = _newest(track, resampler, now)
                columns[Series(track.name)] = newest.pop(0)
                members |= {(Series(track.name), n): values for n, values in newest.items()}
        is_estimate = {
            Series(track.name): ~np.isnan(resampler.fit(track.where(track.is_estimate())))
            for track in tracks
            if track.is_estimate().any()
        }
        return cls(resampler.start, columns, (), notes, problem, members, is_estimate, behind_meter)

    def split(self) -> tuple[Self, Self]:
        """Its final values, and its estimates."""
        final, estimates = dict(self.columns), {}
        for series, is_estimate in self.is_estimate.items():
            estimates[series] = np.where(is_estimate, final[series], np.nan)
            final[series] = np.where(is_estimate, np.nan, final[series])
        return replace(self, columns=final), type(self)(self.start, estimates)


def _with_load(site: Site, document: Document) -> tuple[Document, Mapping[Series, int] | None]:
    """From a grid meter, as in a backtest."""
    present = series_in({"": document})
    if document.is_empty or not site.has_load or Series.LOAD in present or not grid_series(present):
        return document, None
    behind = {
        flow: sign for flow, sign in BEHIND_THE_METER.items() if flow in site.ambient.values()
    }
    wanted = [Series.LOAD, *behind]
    grid, merged, notes = merge_documents(
        site.calendar, {"": document}, wanted, DEFAULT_FILL_MINUTES
    )
    lacking = {flow: sign for flow, sign in behind.items() if flow not in present}
    note = notes[-1] + "".join(f"; it waits for the {short_name(s)} of each time" for s in lacking)
    tracks = [*document.tracks, grid.track(Series.LOAD, merged[Series.LOAD])]
    return replace(document, tracks=tracks, notes=[*document.notes, note]), lacking


def _newest(track: Track, resampler: Resampler, now: datetime) -> dict[int, Floats]:
    """By member."""
    if track.issued_at_s is None:
        track = replace(track, issued_at_s=np.zeros(len(track.values)))
    newest = {0: np.full(resampler.length, np.nan)}
    for version in forecast_versions(track, resampler):
        values = newest.setdefault(version.member, np.full(resampler.length, np.nan))
        np.copyto(values, version.values, where=version.issued_at_s <= now.timestamp())
    return newest


class Feed(ABC):
    """Feeds of one `group` stand in for one another. A feed without one is always asked."""

    # Whether it works out by itself what the preferred feeds have left undone.
    fills_in = False

    def __init__(self, name: str, poll_seconds: float, group: str | None = None) -> None:
        self.name, self.poll_seconds, self.group = name, poll_seconds, group
        self.supplied: Supplied = lambda _series, _start, count: np.zeros(count, dtype=bool)

    @abstractmethod
    async def fetch(self, now: datetime) -> Delivery | None:
        """None if there is nothing new. Raises `InputError` if the feed is at fault."""

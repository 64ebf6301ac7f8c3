"""Limits from columns such as `engine_available_kw`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from adapters.formats.document import Document, Track
from trader.errors import InputError
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.limit_series import limit_columns
from trader.site.outages import Outage

_MOST_OUTAGES = 40_000  # a new limit in each quarter-hour of a year


def outage_headings(site: Site) -> tuple[str, ...]:
    return tuple(limit_columns(site))


def check_limit_column(site: Site, track: Track) -> None:
    is_share = limit_columns(site)[track.name].setting != "available_kw"
    if len(bad := np.flatnonzero((track.values < 0) | (is_share & (track.values > 1)))):
        fault = "is no fraction from 0 to 1" if is_share else "is negative"
        raise InputError(f"{track.place(bad[0])}: {track.name} {fault}; correct it")


def with_limits_as_news(site: Site, document: Document, only_if_issued: bool) -> Document:
    """Such a limit is a series, of which the agent knows each value only once it has arrived."""
    return replace(
        document,
        tracks=[
            replace(track, name=Series.limit(track.name))
            if track.name in limit_columns(site)
            and not (only_if_issued and track.issued_at_s is None)
            else track
            for track in document.tracks
        ],
    )


def with_outages(site: Site, documents: Mapping[str, Document]) -> tuple[Site, list[str]]:
    """With the limits that state no time of issue, and so were known all along."""
    outages, notes = list[Outage](), []
    for name, document in documents.items():
        for heading, column in limit_columns(site).items():
            if not (track := document.track(heading)):
                continue
            own = list(column.outages(track.starts_s, track.ends_s, track.values))
            if len(outages := outages + own) > _MOST_OUTAGES:
                raise InputError(
                    f"{name}: {heading} changes more than {_MOST_OUTAGES:,} times; add a column "
                    "issued_at with the time at which each limit became known"
                )
            notes.append(f"{name}: {heading} gives {len(own)} outage(s), taken as known ahead")
    if outages:
        site = site.model_copy(update={"outages": (*site.outages, *outages)})
    return site, notes

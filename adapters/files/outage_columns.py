"""Planned outages from columns such as `engine_available_kw`."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

import numpy as np

from adapters.formats.document import Document, Track
from trader.errors import InputError
from trader.site import Site
from trader.site.outages import Outage

_MOST_OUTAGES = 2000


def outage_headings(site: Site) -> dict[str, str]:
    """Each with its asset."""
    return {f"{name}_available_kw": name for name in site.outage_names}


def with_outages(site: Site, documents: Mapping[str, Document]) -> tuple[Site, list[str]]:
    """An empty cell, like the rating itself, is no outage."""
    outages, notes = list[Outage](), []
    for name, document in documents.items():
        for heading, asset in outage_headings(site).items():
            if not (track := document.track(heading)):
                continue
            if len(bad := np.flatnonzero(track.values < 0)):
                raise InputError(
                    f"{name}, {track.place(bad[0])}: {heading} is negative; correct it"
                )
            own = list(_outages(asset, track.where(track.values < site.rating_kw(asset))))
            if len(outages := outages + own) > _MOST_OUTAGES:
                raise InputError(
                    f"{name}: {heading} changes more than {_MOST_OUTAGES:,} times; it is for "
                    "outages that are known ahead, so remove or rename it"
                )
            notes.append(f"{name}: {heading} gives {len(own)} outage(s), taken as known ahead")
    if outages:
        site = site.model_copy(update={"outages": (*site.outages, *outages)})
    return site, notes


def _outages(asset: str, track: Track) -> Iterator[Outage]:
    breaks = (track.starts_s[1:] != track.ends_s[:-1]) | (np.diff(track.values) != 0)
    for rows in np.split(np.arange(len(track.values)), np.flatnonzero(breaks) + 1):
        if len(rows):
            times_s = track.starts_s[rows[0]], track.starts_s[rows[-1]] + track.lengths_s[rows[-1]]
            start, end = (datetime.fromtimestamp(int(s), UTC) for s in times_s)
            yield Outage(
                asset=asset, start=start, end=end, available_kw=float(track.values[rows[0]])
            )

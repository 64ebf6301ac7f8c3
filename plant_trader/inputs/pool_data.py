"""The histories of a pool and of its members: what is common is read once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple
from zlib import crc32

from adapters.files.data_file import assemble, read_documents
from adapters.files.metering import AT_THE_GRID
from adapters.files.outage_columns import outage_headings
from adapters.formats.document import Document
from adapters.formats.hints import Hints
from plant_trader.inputs.data import Data
from plant_trader.inputs.pool_file import Member, Pool, coming_after, in_force
from plant_trader.inputs.site_file import with_site_hints
from trader.accounting.book import first_remembered_day
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import AMBIENT, DAYS_AHEAD, FORECAST_OF, Series
from trader.markets.timetable import auction_faults
from trader.pool.coming import Coming
from trader.site import Site
from trader.site.flows import Load

# What only a member's own files can tell.
METERED = {*AMBIENT, *map(FORECAST_OF.get, AMBIENT), Series.GRID, *AT_THE_GRID}


class Stint(NamedTuple):
    """A member under one set of settings."""

    member: Member
    history: History
    days: Period
    membership: Period  # unbroken, so that it also bids for the first day of the next stint
    coming: Coming | None


def market_side(pool: Site) -> Site:
    """Without what is metered, for reading what is common."""
    nothing = {"load": Load(present=False), "pv": None, "wind": None, "engines": ()}
    return pool.site.model_copy(update=nothing)


@dataclass(frozen=True)
class PoolData:
    history: History  # the pool's own
    period: Period
    source: Data  # with the options for reading, and without any files
    common: Mapping[str, Document]
    given: Mapping[str, Data]  # by member: instead of the files that the pool file names
    seed: int = 1

    @classmethod
    def read(
        cls, pool: Pool, data: Data, period: Period, given: Mapping[str, Data], seed: int = 1
    ) -> "PoolData":
        if unknown := sorted(given.keys() - pool.members.keys()):
            raise InputError(f"{pool.name} has no member {unknown[0]!r}; use a member's name")
        site, hints, common = (
            market_side(pool),
            with_site_hints(pool, data.hints),
            dict[str, Document](),
        )
        if data.is_made_up:
            history = data.history(site.model_copy(update={"pool": None}), period, seed)
            if given or any(one.listing.data for own in pool.members.values() for one in own):
                unused = "all data are made up, so the members' own are not used; give real prices"
                history = replace(history, notes=(*history.notes, unused))
        else:
            sites = [one.settings for own in pool.members.values() for one in own]
            since = min(first_remembered_day(one, period.first_day) for one in sites)
            documents = read_documents(site, data.files, hints, data.tables)
            history = assemble(site, documents, period, data.fill_minutes)
            history = replace(history, notes=(*data.notes, *history.notes, *auction_faults(site)))
            for name, whole in _within(site, documents, since, period).items():
                tracks = [track for track in whole.tracks if track.name not in METERED]
                # A member's own table may have the same name.
                common |= {f"{name} (common)": Document(whole.kind, tracks)} if tracks else {}
        history = replace(
            history, site=pool.site.model_copy(update={"market": history.site.market})
        )
        source = replace(data, files=data.files[: data.is_made_up], tables={}, notes=())
        return cls(history, period, source, common, given, seed)

    def stints(self, members: Sequence[Member]) -> list[Stint]:
        """Of one site, within the period."""
        try:
            return list(self._stints(members))
        except InputError as error:
            raise InputError(f"member {members[0].settings.name}: {error}") from None

    def _stints(self, members: Sequence[Member]) -> Iterator[Stint]:
        day, last_day = self.period.first_day, self.period.last_day or date.max
        while (found := in_force(members, day)) and max(day, found[1].first_day) <= last_day:
            (member, whole), day = found, max(day, found[1].first_day)
            days = Period(day, min(last_day, member.listing.last_day or last_day))
            membership = Period(day, min(last_day, whole.last_day or last_day))
            coming = coming_after(members, member) if days != membership else None
            yield Stint(member, self._history(member, days), days, membership, coming)
            day = (days.last_day or last_day) + DAY

    def _history(self, member: Member, days: Period) -> History:
        site, source = member.settings.site, self.source
        own = self.given.get(site.name) or Data(member.listing.data)
        if source.is_made_up:
            return _made_up(site, source, self.period, self.seed)
        # The options of the command are for the common files, unless they name another.
        hints = Hints(rates=source.hints.rates, by_file=source.hints.by_file)
        hints = with_site_hints(member.settings, hints)
        hints = replace(hints, own_headings=outage_headings(site))
        if site.uncertain and not (own.files or own.tables):
            raise InputError("it has no data of its own; name its meter's files in `data`")
        documents = read_documents(site, own.files, hints, own.tables)
        since = first_remembered_day(site, self.period.first_day)
        documents = _within(site, {**self.common, **documents}, since, self.period)
        history = assemble(site, documents, days, source.fill_minutes)
        told = (*self.history.notes, *(f"{name}: " for name in self.common))
        notes = (note for note in history.notes if not note.startswith(told))
        return replace(history, notes=(*own.notes, *notes))


def _within(
    site: Site, documents: Mapping[str, Document], since: date, period: Period
) -> dict[str, Document]:
    """Cut to what a run can use, which spares each member most of its memory."""
    until = (period.last_day or period.first_day) + DAYS_AHEAD * DAY
    first_s, end_s = (site.calendar.start_of(day).timestamp() for day in (since, until))
    cut = {}
    for name, document in documents.items():
        tracks = [t.where((t.ends_s > first_s) & (t.starts_s < end_s)) for t in document.tracks]
        # One that lies wholly outside is kept, so that the error can say where it does lie.
        kept = [t if len(t.values) else old for t, old in zip(tracks, document.tracks, strict=True)]
        cut[name] = replace(document, tracks=kept)
    return cut


def _made_up(site: Site, source: Data, period: Period, seed: int) -> History:
    """All members share the prices and the sun. Each has its own load."""
    history = source.history(site, period, seed)
    own = source.history(site, period, seed + crc32(site.name.encode())).columns
    loads = {series: own[series] for series in (Series.LOAD, Series.EV) if series in own}
    return replace(history, columns=history.columns | loads, notes=())

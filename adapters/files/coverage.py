"""Checks that the data hold what a site needs for the days it is to trade."""

from collections.abc import Collection, Mapping
from datetime import date, datetime
from difflib import get_close_matches

import numpy as np

from adapters.files.call_columns import call_series, check_calls
from adapters.files.merging import DUAL_PRICES
from adapters.files.metering import AT_THE_GRID
from adapters.files.resampling import Resampler, runs_of
from adapters.formats.document import Document
from adapters.formats.hints import METERED, short_name
from adapters.formats.zones import MARKET_CALENDAR
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period, iso
from trader.inputs.timeline import MEAN_OF, Series
from trader.markets.venues import Venue, unknown_rules
from trader.site import Site

Documents = Mapping[str, Document]

# These are used wherever they are given.
HELPFUL = (Series.EXAA, Series.GRID, Series.TEMPERATURE, *MEAN_OF.values())
_LONGEST_PAUSE_DAYS = 3  # of an auction; a longer run without prices is a lack of data


def _unread(documents: Documents) -> list[str]:
    return [heading for document in documents.values() for heading in document.ignored_columns]


def resembles_load(documents: Documents) -> bool:
    unread = [heading.lower() for heading in _unread(documents)]
    return bool(get_close_matches(Series.LOAD.value, unread)) or any("load" in h for h in unread)


def _alternatives(site: Site, present: Collection[str]) -> dict[Series, str]:
    """The series that the site needs, each with the way to do without it."""
    alternatives = dict.fromkeys(site.price_series, ", or set series = false in the site file")
    if Series.PRICE in alternatives:
        alternatives[Series.PRICE] = ", or get prices with `trader fetch`"
    if site.has_load:
        alternatives[Series.LOAD] = ", or set present = false under [load] in the site file"
    for flow in site.metered_flows:
        alternatives[flow.series] = f", or remove [{flow.name}] from the site file"
    if site.pv and site.has_load:
        alternatives[Series.PV] += ", or mark a load that is net of PV with --column import=HEADING"
    if site.heat:
        alternatives[Series.HEAT] = ", or remove [heat] from the site file"
    if site.needs_gas_prices:
        alternatives[Series.GAS] = ", or set price_eur_mwh under [gas] in the site file"
    if site.market.access and site.market.imbalance.rule == "recorded":
        dual = any(series in present for series in DUAL_PRICES)
        for series in DUAL_PRICES if dual else (Series.IMBALANCE,):
            alternatives[series] = ', or set rule = "spread" under [market.imbalance]'
    for name in site.further_markets:
        alternatives[site.venue(name).series] = f", or stop trading {name} in the site file"
    return alternatives | dict.fromkeys(call_series(site), ", or set simulate_calls = false")


def needed_series(site: Site, present: Collection[str], documents: Documents) -> list[Series]:
    alternatives = _alternatives(site, present)
    for series, alternative in alternatives.items():
        if series not in present:
            unread = ", ".join(map(repr, _unread(documents)))[:400]
            option = (
                f". If it is one of {unread}, say so with --column {short_name(series)}=HEADING"
            )
            raise InputError(
                f"{', '.join(documents)}: missing column {series}; "
                f"add it{alternative}{option if unread else ''}"
            )
    if not (alternatives or site.deadline_loads):
        raise InputError(
            "the site has neither market access nor a load or source to plan for; add one"
        )
    helpful = [Series.EXAA] * (Series.PRICE in alternatives)
    helpful += [Series.GRID] * bool(site.demand_charges)
    helpful += [Series.TEMPERATURE] * bool(site.heat)
    helpful += [mean for marginal, mean in MEAN_OF.items() if marginal in alternatives]
    return [*alternatives, *(series for series in helpful if series in present)]


def check_coverage(history: History, documents: Documents, period: Period) -> list[str]:
    """Raises for a gap that would falsify the result, and returns notes on the others."""
    site, calendar, notes = history.site, history.site.calendar, []
    resampler = Resampler(calendar, history.start, history.length)
    last_day = period.last_day or period.first_day
    start, end = calendar.start_of(period.first_day), calendar.end_of(last_day)
    further = (site.venue(name) for name in site.further_markets)
    auctions = {venue.series: venue for venue in further if venue.is_auction}
    # A load that was worked out inherits the other series' gaps, so those are reported first.
    is_derived = not any(document.track(Series.LOAD) for document in documents.values())
    for series in sorted(history.columns, key=lambda s: is_derived and s == Series.LOAD):
        values = history.columns[series]
        if series in HELPFUL:
            continue
        if series in call_series(site):
            notes += check_calls(history, series, period)
            continue
        if series in auctions:
            notes += _check_auction(history, auctions[series], Period(period.first_day, last_day))
            continue
        sources = {name: d for name, d in documents.items() if d.track(series)}
        files = ", ".join(
            sources or (name for name, d in documents.items() if any(map(d.track, AT_THE_GRID)))
        )
        if not len(given := np.flatnonzero(~np.isnan(values))):
            raise InputError(f"{files}: column {series} is empty; fill it in")
        # The first and last days that the column covers whole.
        earliest = calendar.day_of(resampler.time(given[0] - 1)) + DAY
        latest = calendar.day_of(resampler.time(given[-1] + 1)) - DAY
        if period.first_day < earliest or last_day > latest:
            raise InputError(
                f"{files}: {period.first_day} to {last_day} is outside the data, "
                f"{_covered(series, earliest, latest)}"
            )
        holes = runs_of(np.isnan(values[given[0] : given[-1]]))
        gaps = [
            (resampler.time(given[0] + first), resampler.time(given[0] + last))
            for first, last in holes
        ]
        for gap in gaps:
            # Whole days may be absent from the history, but a broken day is a damaged file.
            is_broken = series is Series.PRICE and not all(_is_midnight(site, edge) for edge in gap)
            if gap[0] < end and gap[1] > start - is_broken * site.history_days * DAY:
                raise _gap_error(_place(sources, series, gap[0]) or files, series, *gap)
        if gaps:
            notes.append(
                f"{files}: {series} has {len(gaps)} gap(s) outside the traded days, which were "
                f"left unfilled; the first is from {iso(gaps[0][0])} to {iso(gaps[0][1])}"
            )
    return notes


def _check_auction(history: History, venue: Venue, period: Period) -> list[str]:
    """A day without prices is an auction that was not held. It may also be a gap in the file."""
    calendar, zone = history.site.calendar, history.site.market.zone
    days = list(period.days())
    empty = [
        day
        for day in days
        if np.isnan(
            history.between(venue.series, calendar.start_of(day), calendar.end_of(day))
        ).all()
    ]
    if len(empty) == len(days) > _LONGEST_PAUSE_DAYS:
        raise InputError(
            f"the data have no {venue.series} from {days[0]} to {days[-1]}; add it, choose other "
            f"days, or stop trading {venue.name} in the site file"
        )
    notes = [] if venue.is_known_in(zone) or not zone else [unknown_rules(venue, zone)]
    if empty:
        notes.append(
            f"{venue.series} is empty on {len(empty)} of {len(days)} days, first on {empty[0]}: "
            "those auctions count as not held"
        )
    return notes


def _is_midnight(site: Site, instant: datetime) -> bool:
    return any(c.start_of(c.day_of(instant)) == instant for c in (site.calendar, MARKET_CALENDAR))


def _gap_error(place: str, series: Series, start: datetime, end: datetime) -> InputError:
    minutes = int((end - start).total_seconds()) // 60
    remedy = (
        f"fill it with --fill-minutes {minutes}"
        if series in METERED
        else "add the prices, which are never made up"
    )
    return InputError(
        f"{place}: gap in {series}, which is missing for {minutes} minutes from {iso(start)}; "
        f"{remedy}, or trade other days"
    )


def _covered(series: Series, earliest: date, latest: date) -> str:
    if earliest > latest:
        return f"where {series} covers no whole day; add more rows"
    return f"where {series} covers {earliest} to {latest}; choose --from and --to within those days"


def _place(sources: Documents, series: Series, gap_start: datetime) -> str | None:
    """The empty cell, or else the row after the gap, in a file that reaches across it."""
    gap_s = gap_start.timestamp()
    for name, document in sources.items():
        track = document.track(series)
        if track and track.lines is not None and track.starts_s[0] <= gap_s < track.ends_s[-1]:
            return f"{name}, {track.place(np.argmax(track.ends_s > gap_s))}"
    return None

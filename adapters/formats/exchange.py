"""Converts prices between currencies, at a fixed rate or at each day's."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from adapters.files.text import decode
from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints
from adapters.formats.limits import read_bytes, unzip
from adapters.formats.questions import ask
from adapters.formats.table.cells import from_text
from adapters.formats.table.layout import lay_out
from adapters.formats.table.numbers import read_numbers
from adapters.formats.table.stamps import DAY_S, read_stamps
from adapters.formats.table.time_columns import find_time_columns
from adapters.formats.zones import MARKET_CALENDAR
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.site.currency import EURO

Rate = float | Path  # what a euro costs, or a file that says so for each day
Rates = Mapping[str, Rate]
NO_RATES: Rates = {}

_LONGEST_STALE_DAYS = 7  # banks close over Easter


def in_euros_or_own(document: Document, hints: Hints) -> Document:
    """Without any prices in a third currency."""
    tracks, notes = [], []
    for track in document.tracks:
        if track.currency == EURO:
            tracks.append(track)
        elif track.currency == hints.currency:
            tracks.append(replace(track, currency=EURO, in_own_currency=True))
        else:
            rate = _rate_for(track.currency, hints.rates)
            values = (track.values / per_euro(track, track.currency, rate)).round(4)
            tracks.append(replace(track, values=values, currency=EURO, in_own_currency=False))
            notes.append(conversion_note(track.currency, rate))
    return replace(document, tracks=tracks, notes=[*document.notes, *dict.fromkeys(notes)])


def _rate_for(currency: str, rates: Rates) -> Rate:
    if currency not in rates:
        raise ask(
            f"its prices are in {currency}/MWh; say what a euro costs in {currency} with --rate "
            f"{currency}=NUMBER or --rate {currency}=FILE, or under [exchange_rates] in the site "
            "file",
            "rate",
            f"{currency}=NUMBER",
        )
    return rates[currency]


def conversion_note(currency: str, rate: Rate) -> str:
    if isinstance(rate, Path):
        return f"its prices were converted at the daily rates for {currency} in {rate.name}"
    return f"its prices were converted at {rate:g} {currency} to the euro"


def per_euro(track: Track, currency: str, rate: Rate) -> Floats | float:
    """For each span, the rate of its delivery day, or else the last one before."""
    if not isinstance(rate, Path):
        return rate
    rate_days, rates = _read_rates(rate, currency)
    hours_s, hour = np.unique(track.starts_s // 3600 * 3600, return_inverse=True)
    dates = [MARKET_CALENDAR.day_of(datetime.fromtimestamp(s, UTC)) for s in hours_s.tolist()]
    days = np.array(dates, dtype="datetime64[D]").astype(np.int64)[hour]
    latest = np.searchsorted(rate_days, days, side="right") - 1
    is_lacking = (latest < 0) | (days - rate_days[latest] > _LONGEST_STALE_DAYS)
    if len(lacking := np.flatnonzero(is_lacking & ~np.isnan(track.values))):
        raise InputError(
            f"{rate} has no rate for {currency} on {dates[hour[lacking[0]]]}, nor in the "
            f"{_LONGEST_STALE_DAYS} days before; add one"
        )
    return np.asarray(rates[latest])


def _read_rates(path: Path, currency: str) -> tuple[Ints, Floats]:
    """A table with a column of dates and one headed by the currency, as the ECB publishes it."""
    content = read_bytes(path)
    try:
        parts = unzip(content).values() if content.startswith(b"PK") else [content]
        table = lay_out(from_text(decode(next(iter(parts), b""))))
        dates = find_time_columns(table).date
        column = next((c for c in table.columns if c.says(currency.lower())), None)
        if not column:
            raise InputError(f"it has no column headed {currency}; add one")
        days = read_stamps(dates.cells, table.lines, dates.heading, None).naive_s // DAY_S
        rates = read_numbers(column, table, None)
        if (rates <= 0).any() or np.isnan(rates).all():
            raise InputError(f"its rates for {currency} are empty or not positive; correct them")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    order = [row for row in np.argsort(days) if not np.isnan(rates[row])]
    return days[order], rates[order]

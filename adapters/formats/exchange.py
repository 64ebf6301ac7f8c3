"""Converts prices between currencies, at a fixed rate or at each day's."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np

from adapters.files.text import decode
from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints, is_price
from adapters.formats.limits import read_bytes, unzip
from adapters.formats.questions import ask
from adapters.formats.table import numbers_by_day
from adapters.formats.zones import MARKET_CALENDAR
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.site.currency import EURO, ROUGHLY_PER_EUR

Rate = float | Path  # what a euro costs, or a file that says so for each day
Rates = Mapping[str, Rate]
NO_RATES: Rates = {}

_LONGEST_STALE_DAYS = 7  # banks close over Easter


def in_euros_or_own(document: Document, hints: Hints) -> Document:
    """Without any prices in a third currency."""
    for currency in {track.currency for track in document.tracks} - {EURO, hints.currency}:
        rate = _rate_for(currency, hints.rates)
        document = converted(document, currency, rate, to_euros=True, salvage=hints.salvage)
    own = [
        track if track.currency == EURO else replace(track, currency=EURO, in_own_currency=True)
        for track in document.tracks
    ]
    return replace(document, tracks=own)


def converted(
    document: Document, currency: str, rate: Rate, to_euros: bool, salvage: bool
) -> Document:
    """Its prices in `currency` as euros, or those in euros as the site's own `currency`.

    With `salvage`, days without a rate are left out, and are the document's problem.
    """
    tracks, problem = [], document.problem
    for track in document.tracks:
        is_in_euros = is_price(track.name) and not track.in_own_currency
        if not (track.currency == currency if to_euros else is_in_euros):
            tracks.append(track)
            continue
        rates = _per_euro(track, currency, rate)
        if len(lacking := np.flatnonzero(np.isnan(rates) & ~np.isnan(track.values))):
            problem = (
                f"{rate} has no rate for {currency} on {_day_of(track.starts_s[lacking[0]])}, nor "
                f"in the {_LONGEST_STALE_DAYS} days before; add one"
            )
            if not salvage:
                raise InputError(problem)
        values = (track.values / rates).round(4) if to_euros else (track.values * rates).round(2)
        tracks.append(replace(track, values=values, currency=EURO, in_own_currency=not to_euros))
    how = (
        f"the daily rates for {currency} in {rate.name}"
        if isinstance(rate, Path)
        else f"{rate:g} {currency} to the euro"
    )
    notes = [*document.notes, f"its prices were converted at {how}"]
    return replace(document, tracks=tracks, notes=notes, problem=problem)


def _rate_for(currency: str, rates: Rates) -> Rate:
    if currency not in rates:
        raise ask(
            f"its prices are in {currency}/MWh; say what a euro costs in {currency} with --rate "
            f"{currency}=NUMBER or --rate {currency}=FILE, or under [exchange_rates] in the site "
            "file",
            "rate",
            f"{currency}=NUMBER",
            trial=f"{currency}=1",
        )
    return rates[currency]


def _day_of(time_s: int) -> date:
    return MARKET_CALENDAR.day_of(datetime.fromtimestamp(int(time_s), UTC))


def _per_euro(track: Track, currency: str, rate: Rate) -> Floats:
    """For each span, the rate of its delivery day, or else the last one before, or NaN."""
    if not isinstance(rate, Path):
        _refuse_inverse(currency, rate)
        return np.full(len(track.values), rate)
    rate_days, rates = _read_rates(rate, currency)
    _refuse_inverse(currency, float(np.median(rates)))
    hours_s, hour = np.unique(track.starts_s // 3600 * 3600, return_inverse=True)
    days = np.array(list(map(_day_of, hours_s)), dtype="datetime64[D]").astype(np.int64)[hour]
    latest = np.searchsorted(rate_days, days, side="right") - 1
    is_lacking = (latest < 0) | (days - rate_days[latest] > _LONGEST_STALE_DAYS)
    return np.where(is_lacking, np.nan, rates[latest])


def _refuse_inverse(currency: str, rate: float) -> None:
    if rate < 1 < ROUGHLY_PER_EUR.get(currency, 1):
        raise InputError(
            f"the rate of {rate:g} for {currency} is the wrong way round; give what one euro "
            f"costs, which would be {1 / rate:.4g}"
        )


def _read_rates(path: Path, currency: str) -> tuple[Ints, Floats]:
    """A table with a column of dates and one headed by the currency, as the ECB publishes it."""
    content = read_bytes(path)
    try:
        parts = unzip(content).values() if content.startswith(b"PK") else [content]
        days, rates = numbers_by_day(decode(next(iter(parts), b"")), currency)
        if (rates <= 0).any() or np.isnan(rates).all():
            raise InputError(f"its rates for {currency} are empty or not positive; correct them")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    order = [row for row in np.argsort(days) if not np.isnan(rates[row])]
    return days[order], rates[order]

"""What a user can say about a file that does not say it itself."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from trader.errors import InputError
from trader.inputs.timeline import AMBIENT, Series
from trader.site.currency import EURO

SHORT_NAMES: dict[str, str] = {series.name.lower().replace("_", "-"): series for series in Series}
SHORT_NAMES |= {"import": GRID_IMPORT, "export": GRID_EXPORT}
METERED = (*AMBIENT, Series.GRID, GRID_IMPORT, GRID_EXPORT)


@dataclass(frozen=True)
class Hints:
    """`columns`, `units` and `stamps` are by series. Several columns of one series add up."""

    zone: str | None = None
    timezone: str | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    stamps: Mapping[str, str] = field(default_factory=dict)
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    # For the columns that state no unit.
    default_units: Mapping[str, str] = field(default_factory=dict)
    # Of the forecasts that state no time of issue.
    issued_at: datetime | None = None
    weather_is_history: bool = False
    # The site's. It is believed unless the file's clock changes speak against it.
    likely_timezone: str | None = None
    # What a table's only column of numbers is taken to be.
    lone_series: str | None = None
    currency: str = EURO  # the site's
    # Further columns in kW, which are read under their headings.
    own_headings: tuple[str, ...] = ()
    price_series: tuple[str, ...] = ()  # the electricity prices that the site pays by
    # By currency: what a euro costs, or a file that says so for each day.
    rates: Mapping[str, float | Path] = field(default_factory=dict)
    # For the files whose names match a pattern. A later entry overrides an earlier one.
    by_file: Sequence[tuple[str, "Hints"]] = ()
    # A service's reply cannot be mended, so a faulty value is left out and the rest is kept.
    salvage: bool = False
    needed: tuple[str, ...] = ()  # the series that the site meters

    def __post_init__(self) -> None:
        for option, given, allowed in (
            ("stamps", self.stamps.values(), ("start", "end")),
            ("date-order", filter(None, [self.date_order]), ("dmy", "mdy")),
            ("decimal", filter(None, [self.decimal]), ("point", "comma")),
        ):
            if odd := set(given) - set(allowed):
                raise InputError(f"--{option} cannot be {odd.pop()!r}; use {' or '.join(allowed)}")

    def headings(self, series: str) -> Sequence[str]:
        named = self.columns.get(series, ())
        return [named] if isinstance(named, str) else named

    def for_file(self, path: Path) -> "Hints":
        hints = self
        for pattern, own in self.by_file:
            if is_named_by(pattern, path):
                hints = hints.overridden_by(own)
        return hints

    def overridden_by(self, other: "Hints") -> "Hints":
        return replace(
            self,
            zone=other.zone or self.zone,
            timezone=other.timezone or self.timezone,
            columns={**self.columns, **other.columns},
            units={**self.units, **other.units},
            stamps={**self.stamps, **other.stamps},
            date_order=other.date_order or self.date_order,
            decimal=other.decimal or self.decimal,
            rates={**self.rates, **other.rates},
            by_file=(*self.by_file, *other.by_file),
        )

    def answered(self, option: str, texts: Sequence[str]) -> "Hints":
        """As if this option had been given on the command line, with each of the texts."""
        pairs = [text.partition("=")[::2] for text in texts]
        answer: dict[str, Any]
        if option == "rate":
            answer = {"rates": dict(map(check_rate, texts))}
        elif option == "stamps":
            answer = {"stamps": dict.fromkeys(SHORT_NAMES.values(), texts[0])}
        elif option == "unit":
            answer = {"units": {series_named(name): unit for name, unit in pairs}}
        elif option == "column":
            columns = {series_named(n): [h for own, h in pairs if own == n] for n, _ in pairs}
            answer = {"columns": columns}
        else:
            answer = {option.replace("-", "_"): texts[0]}
        return self.overridden_by(Hints(**answer))


def is_named_by(pattern: str, path: Path) -> bool:
    """By its name or the end of its path, in which * and ? stand for any characters."""
    literal = pattern.replace("[", "[[]")  # downloads have brackets in their names
    return Path(pattern) == path or Path(str(path.absolute()).lower()).match(literal.lower())


def is_price(series: str) -> bool:
    return series.endswith(("_eur_mwh", "_eur_mw_h"))


def names_a_price(unit: str) -> bool:
    return re.search(r"(?i)€|eur|\bc(t|ents?)?\b|/ ?[km]wh", unit) is not None


def is_call(series: str) -> bool:
    """On a reserve. Its values are shares, or a whole country's megawatts."""
    return series.endswith("_mw_per_mw") or series == Series.AFRR_SETPOINT


def is_temperature(series: str) -> bool:
    return series in (Series.TEMPERATURE, Series.TEMPERATURE_FORECAST)


def short_name(series: str) -> str:
    return next((name for name, known in SHORT_NAMES.items() if known == series), series)


def series_named(name: str) -> str:
    """By its short name or its column's."""
    key = name.strip().lower()
    if found := SHORT_NAMES.get(short_name(key).replace("_", "-")):
        return found
    raise InputError(f"unknown series {name!r}; use one of {', '.join(SHORT_NAMES)}")


def check_timezone(name: str) -> str:
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}; use UTC or a name such as Europe/Berlin"
        ) from None


def check_issue_time(text: str) -> datetime:
    try:
        if (instant := datetime.fromisoformat(text)).tzinfo:
            return instant
    except ValueError:
        pass
    raise InputError(
        f"--issued-at {text!r} is not a time with a zone; write it like 2025-06-01T10:00Z"
    )


def check_rate(text: str) -> tuple[str, float | Path]:
    """From PLN=4.25, or PLN=rates.csv."""
    currency, _, rate = text.partition("=")
    if re.fullmatch("[A-Za-z]{3}", currency):
        if re.fullmatch(r"\d+([.,]\d+)?", rate) and (number := float(rate.replace(",", "."))):
            return currency.upper(), number
        if rate and Path(rate).expanduser().is_file():
            return currency.upper(), Path(rate).expanduser()
    raise InputError(
        f"--rate {text!r} is not a currency with what a euro costs in it, nor with a file of "
        "daily rates; write it like PLN=4.25 or PLN=rates.csv"
    )

"""What a user can say about a file that does not say it itself."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal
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
    """`columns`, `units` and `stamps` are by series."""

    zone: str | None = None
    timezone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    stamps: Mapping[str, str] = field(default_factory=dict)
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    # For the columns that state no unit.
    default_units: Mapping[str, str] = field(default_factory=dict)
    # Of the forecasts that state no time of issue.
    issued_at: datetime | None = None
    weather_is_history: bool = False
    # Believed only where the file bears it out, by its clock changes or its numbered periods.
    likely_timezone: str | None = None
    # What a table's only column of numbers is taken to be.
    lone_series: str | None = None
    currency: str = EURO  # the site's
    # Further columns in kW, which are read under their headings.
    own_headings: tuple[str, ...] = ()
    price_series: tuple[str, ...] = ()  # the electricity prices that the site pays by

    def __post_init__(self) -> None:
        for option, given, allowed in (
            ("stamps", self.stamps.values(), ("start", "end")),
            ("date-order", filter(None, [self.date_order]), ("dmy", "mdy")),
            ("decimal", filter(None, [self.decimal]), ("point", "comma")),
        ):
            if odd := set(given) - set(allowed):
                raise InputError(f"--{option} cannot be {odd.pop()!r}; use {' or '.join(allowed)}")


def is_price(series: str) -> bool:
    return series.endswith(("_eur_mwh", "_eur_mw_h"))


def names_a_price(unit: str) -> bool:
    return re.search(r"(?i)€|eur|c|/ ?[km]wh", unit) is not None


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

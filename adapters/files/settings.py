"""The settings that say how to read a user's files."""

from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from adapters.formats.hints import Hints, check_timezone, series_named
from trader.errors import InputError
from trader.settings import Settings

Value = TypeVar("Value")


def _by_series(table: dict[str, Value]) -> dict[str, Value]:
    try:
        return {series_named(name): value for name, value in table.items()}
    except InputError as error:
        raise ValueError(str(error)) from None


def _known_timezone(name: str) -> str:
    try:
        return check_timezone(name)
    except InputError as error:
        raise ValueError(str(error)) from None


class OwnData(Settings):
    """How to read what the user supplies, where it does not say so itself."""

    columns: Annotated[dict[str, str | list[str]], AfterValidator(_by_series)] = Field(
        default_factory=dict
    )
    units: Annotated[dict[str, str], AfterValidator(_by_series)] = Field(default_factory=dict)
    stamps: Annotated[dict[str, Literal["start", "end"]], AfterValidator(_by_series)] = Field(
        default_factory=dict
    )
    timezone: Annotated[str, AfterValidator(_known_timezone)] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None

    @property
    def hints(self) -> Hints:
        return Hints(**{name: getattr(self, name) for name in OwnData.model_fields})


class FileReading(OwnData):
    """A `[[files]]` table."""

    name: Annotated[str, Field(min_length=1)]  # in which * stands for any characters


def _rate(value: object, info: ValidationInfo) -> float | Path:
    if isinstance(value, str | Path):
        return Path((info.context or {}).get("folder", "."), Path(value).expanduser())
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e9:
        raise ValueError("must be what a euro costs, or the path of a file of daily rates")
    return float(value)


ExchangeRate = Annotated[float | Path, BeforeValidator(_rate)]

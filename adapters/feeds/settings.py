"""The `[[feeds]]` tables of a site file."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from adapters.formats.hints import Hints, check_timezone, series_named
from adapters.mqtt.settings import Topic
from adapters.settings import LocalPath, Secret, WebAddress
from trader.errors import InputError
from trader.settings import NonNegative, Positive, Settings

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

    columns: Annotated[dict[str, str], AfterValidator(_by_series)] = Field(default_factory=dict)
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


class Requests(Settings):
    poll_seconds: Positive | None = None
    timeout_seconds: Positive = 30.0
    attempts: Annotated[int, Field(ge=1, le=10)] = 4
    retry_seconds: NonNegative = 1.0
    requests_per_minute: Annotated[int, Field(ge=1)] | None = None


class Service(Requests):
    base_url: WebAddress | None = None


class FileSettings(OwnData):
    source: Literal["file"]
    path: LocalPath
    poll_seconds: Positive = 60.0


class UrlSettings(OwnData, Requests):
    source: Literal["url"]
    url: WebAddress | None = None
    secret_url: Secret | None = None
    token: Secret | None = None

    @model_validator(mode="after")
    def _check_one_address(self) -> Self:
        if (self.url is None) == (self.secret_url is None):
            raise ValueError("give either url or secret_url")
        return self


class TopicSettings(OwnData):
    source: Literal["mqtt"]
    topic: Topic
    poll_seconds: Positive = 1.0


class EntsoeSettings(Service):
    source: Literal["entsoe", "entsoe-imbalance", "entsoe-intraday"]
    token: Secret = Secret(env="ENTSOE_TOKEN")
    area: str | None = None


class GmeSettings(Service):
    source: Literal["gme"]
    login: Secret = Secret(env="GME_LOGIN")
    password: Secret = Secret(env="GME_PASSWORD")


class KeylessSettings(Service):
    source: Literal[
        "energy-charts",
        "awattar",
        "energinet",
        "energinet-imbalance",
        "elia",
        "pvgis",
        "regelleistung-fcr",
        "regelleistung-afrr",
    ]


class OpenMeteoSettings(Service):
    source: Literal["open-meteo", "open-meteo-ensemble"]
    model: str | None = None
    token: Secret | None = None


class ForecastSolarSettings(Service):
    source: Literal["forecast-solar"]
    token: Secret | None = None


ServiceSettings = (
    EntsoeSettings | GmeSettings | KeylessSettings | OpenMeteoSettings | ForecastSolarSettings
)
FeedSettings = Annotated[
    FileSettings | UrlSettings | TopicSettings | ServiceSettings, Field(discriminator="source")
]

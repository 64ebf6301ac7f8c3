"""The `[[feeds]]` tables of a site file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adapters.files.settings import OwnData
from adapters.mqtt.settings import Topic
from adapters.settings import LocalPath, Secret, WebAddress
from trader.settings import NonNegative, Positive, Settings

_Place = Annotated[
    tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]],
    Field(strict=False),
]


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
    source: Literal["entsoe", "entsoe-imbalance", "entsoe-intraday", "entsoe-forecasts"]
    token: Secret = Secret(env="ENTSOE_TOKEN")
    area: str | None = None


class GmeSettings(Service):
    source: Literal["gme"]
    login: Secret = Secret(env="GME_LOGIN")
    password: Secret = Secret(env="GME_PASSWORD")


class KeylessSettings(Service):
    source: Literal[
        "energy-charts",
        "energy-charts-forecasts",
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


class ZoneWeatherSettings(Service):
    source: Literal["open-meteo-zone"]
    places: Annotated[tuple[_Place, ...], Field(strict=False, max_length=20)] = ()
    model: str | None = None
    token: Secret | None = None


class ForecastSolarSettings(Service):
    source: Literal["forecast-solar"]
    token: Secret | None = None


ServiceSettings = (
    EntsoeSettings
    | GmeSettings
    | KeylessSettings
    | OpenMeteoSettings
    | ForecastSolarSettings
    | ZoneWeatherSettings
)
FeedSettings = Annotated[
    FileSettings | UrlSettings | TopicSettings | ServiceSettings, Field(discriminator="source")
]

"""The `[mqtt]` table: how to reach the broker, and controllers that have topics of their own."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.settings import LocalPath, Secret
from trader.settings import Positive, Settings


def _check_topic(topic: str) -> str:
    if not topic or any(character in topic for character in "+#\0"):
        raise ValueError("a topic must not be empty or hold the wildcards + and #")
    return topic


def _refuse_password(url: str) -> str:
    if "@" in url:
        raise ValueError("a secret must not stand here; use the settings username and password")
    return url


Topic = Annotated[str, AfterValidator(_check_topic)]
TopicList = Annotated[
    tuple[Topic, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    Field(strict=False),
]
PER_KW = {"W": 1000.0, "kW": 1.0, "MW": 0.001}


class Source(Settings):
    """A value in another controller's messages. The sum over `topic`, less that over `minus`."""

    topic: Annotated[TopicList, Field(min_length=1)]
    minus: TopicList = ()
    path: str = ""
    if_null: float | None = None

    @property
    def factor(self) -> float:
        return 1.0


class PowerSource(Source):
    unit: Literal["W", "kW", "MW"]
    sign: Literal[1, -1] = 1

    @property
    def factor(self) -> float:
        return self.sign / PER_KW[self.unit]


class ChargeSource(Source):
    unit: Literal["%", "fraction"]

    @property
    def factor(self) -> float:
        return 0.01 if self.unit == "%" else 1.0


class Destination(Settings):
    topic: Topic
    path: str = ""


class PowerDestination(Destination):
    unit: Literal["W", "kW", "MW"]
    sign: Literal[1, -1] = 1
    of: Literal["asset", "grid"] = "asset"
    null_when_safe: bool = False
    stored: bool | None = None

    @property
    def is_stored(self) -> bool:
        """Whether each write goes to flash memory, as those to Victron's settings do."""
        return "/settings/" in self.topic.lower() if self.stored is None else self.stored


class AssetMapping(Settings):
    power: PowerSource | None = None
    soc: ChargeSource | None = None
    on: Source | None = None
    available: PowerSource | None = None
    activated: PowerSource | None = None
    setpoint: PowerDestination | None = None
    switch: Destination | None = None
    has_watchdog: bool = False
    on_change: bool = False
    heat: PowerSource | None = None

    @property
    def leading(self) -> str | None:
        """The value whose age is the sample's. None if the telemetry is not mapped."""
        return next((name for name in ("power", "heat", "soc") if getattr(self, name)), None)

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not self.leading and (self.on or self.available or self.activated):
            raise ValueError("on, available and activated are mapped together with power; add it")
        if self.switch and not self.setpoint:
            raise ValueError("switch is mapped together with setpoint; add it")
        return self


class Keepalive(Settings):
    topic: Topic
    payload: str = ""
    seconds: Positive = 30.0


class Mqtt(Settings):
    url: Annotated[str, AfterValidator(_refuse_password)] | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    prefix: Topic = "plant"
    username: str | None = None
    password: Secret | None = None
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    home_assistant: bool = False
    discovery_prefix: Topic = "homeassistant"
    derive: Literal["load", "grid"] | None = None
    assets: dict[str, AssetMapping] = Field(default_factory=dict)
    keepalives: Annotated[tuple[Keepalive, ...], Field(strict=False)] = ()

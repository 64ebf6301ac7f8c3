"""The `[[devices]]` tables: the inverters and meters that the bridge reads and commands."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator
from yarl import URL

from adapters.settings import Secret
from trader.settings import Name, NonNegative, Settings

_SHIPPED = Path(__file__).with_name("profiles")

ModbusUnit = Annotated[int, Field(ge=0, le=255)]


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def _find_profile(profile: str, info: ValidationInfo) -> str:
    if profile.lower().endswith((".toml", ".json")):
        return str(Path((info.context or {}).get("folder", "."), Path(profile).expanduser()))
    if profile not in shipped_profiles():
        raise ValueError(
            f"there is no such profile; use one of {', '.join(shipped_profiles())}, or the path "
            "of your own, which ends in .toml"
        )
    return profile


def check_device_address(url: str) -> str:
    try:
        parts = URL(url)
    except ValueError:
        parts = URL()
    if parts.scheme not in ("modbus", "http", "https") or not parts.host:
        raise ValueError(
            "must be an address like modbus://192.0.2.7:502, or http://192.0.2.8:8123 for Home "
            "Assistant"
        )
    if parts.user or parts.password:
        raise ValueError("a secret must not stand here; use the setting token")
    return url


ProfileName = Annotated[str, AfterValidator(_find_profile)]
Meter = Literal["grid", "pv"]
Flip = Literal["grid", "battery", "pv", "counters"]


class Device(Settings):
    profile: ProfileName
    url: Annotated[str, AfterValidator(check_device_address)]
    unit: ModbusUnit | None = None
    battery: Name | None = None
    token: Secret | None = None
    entities: dict[str, str] = Field(default_factory=dict)
    reports: Annotated[tuple[Meter, ...], Field(strict=False)] = ("grid", "pv")
    flip: Annotated[tuple[Flip, ...], Field(strict=False)] = ()
    accept_no_timer: bool = False
    poll_seconds: Annotated[float, Field(ge=0.1, le=10)] = 2.0
    rest_minutes: NonNegative = 15.0
    max_stored_writes_per_day: Annotated[int, Field(ge=0)] = 600

    @property
    def is_modbus(self) -> bool:
        return URL(self.url).scheme == "modbus"

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        if self.is_modbus and (self.token or self.entities):
            raise ValueError("token and entities are for Home Assistant; remove them")
        if not (self.is_modbus or self.token):
            raise ValueError('Home Assistant needs a token; add token = { env = "HA_TOKEN" }')
        return self

"""The topics and payloads that agent and plant controller agree on."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from trader.readings import Sample, Setpoint
from trader.settings import Fraction


@dataclass(frozen=True)
class Topics:
    site: str
    prefix: str = "plant"

    def of(self, asset: str, kind: str) -> str:
        return f"{self.prefix}/{self.site}/{asset}/{kind}"


class Message(BaseModel):
    """Unknown keys are ignored, so that either side can add some."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


class SetpointMessage(Message):
    id: str
    issued_at: AwareDatetime
    valid_until: AwareDatetime
    power_kw: float
    on: bool | None = None
    reason: str = ""

    @classmethod
    def of(cls, setpoint: Setpoint) -> Self:
        return cls(**{name: getattr(setpoint, name) for name in cls.model_fields})

    def setpoint(self, asset: str) -> Setpoint:
        return Setpoint(
            asset, self.issued_at, self.valid_until, self.power_kw, self.on, self.reason
        )


class Ack(Message):
    id: Annotated[str, Field(max_length=200)]
    status: Literal["accepted", "limited", "rejected"]
    power_kw: float | None = None


class TelemetryMessage(Message):
    time: AwareDatetime
    power_kw: float
    soc: Fraction | None = None
    on: bool | None = None
    available_kw: float | None = None

    def sample(self) -> Sample:
        return Sample(self.power_kw, self.soc, self.on, self.available_kw)


class Tick(Message):
    """The time of a replay, which a simulated controller follows instead of its own clock."""

    time: AwareDatetime

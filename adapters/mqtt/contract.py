"""The topics and payloads that agent and plant controller agree on."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from trader.settings import Fraction
from trader.site.engine import EngineState
from trader.site.readings import Sample, Setpoint
from trader.site.state import PlantState

SOC_MARGIN = 0.05  # by which a battery's estimate of its charge may overshoot either end


@dataclass(frozen=True)
class Topics:
    site: str
    prefix: str = "plant"

    def of(self, asset: str, kind: str) -> str:
        return f"{self.prefix}/{self.site}/{asset}/{kind}"


def agent_level(mode: str) -> str:
    """A shadow or a trial may run beside a live agent, and must not speak for it."""
    return f"agent/{mode}" if mode in ("shadow", "trial") else "agent"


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
    # Null from an inverter that sleeps, and absent where there is only heat.
    power_kw: float | None = None
    soc: Annotated[float, Field(ge=-SOC_MARGIN, le=1 + SOC_MARGIN)] | None = None
    on: bool | None = None
    available_kw: float | None = None
    import_kwh: float | None = None
    export_kwh: float | None = None
    activated_kw: float | None = None
    heat_kw: float | None = None

    def sample(self) -> Sample:
        parts = self.power_kw or 0.0, self.soc, self.on, self.available_kw
        return Sample(*parts, activated_kw=self.activated_kw, heat_kw=self.heat_kw)


class ReserveBlock(Message):
    start: AwareDatetime
    end: AwareDatetime
    fcr_kw: float = 0.0
    afrr_up_kw: float = 0.0
    afrr_down_kw: float = 0.0


class ReservesMessage(Message):
    """A battery's part of all that is sold. It replaces any earlier message."""

    paper: bool  # nothing was really sold, so a real controller must not respond
    blocks: tuple[ReserveBlock, ...]


class Snapshot(Message):
    id: str
    soc: dict[str, Fraction]
    engines: dict[str, tuple[bool, float, float]]

    @classmethod
    def of(cls, snapshot_id: str, state: PlantState) -> Self:
        # JSON has no infinity.
        engines = {
            n: (e.on, e.power_kw, min(e.held_minutes, 1e9)) for n, e in state.engines.items()
        }
        return cls(id=snapshot_id, soc=dict(state.soc), engines=engines)

    def state(self) -> PlantState:
        return PlantState(self.soc, {name: EngineState(*e) for name, e in self.engines.items()})


class Tick(Message):
    """A replay's time, load and PV, which a simulated controller follows instead of its own."""

    time: AwareDatetime
    load_kw: float
    pv_kw: float
    wind_kw: float = 0.0
    ev_demand_kw: float = 0.0
    heat_kw: float = 0.0
    restore: Snapshot | None = None


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return ": ".join([*map(str, problem["loc"]), problem["msg"]])[:200]

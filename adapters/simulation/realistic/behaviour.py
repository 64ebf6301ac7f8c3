"""How a simulated plant's meters and machines behave, and which faults befall it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trader.errors import InputError
from trader.settings import Fraction, NonNegative, Positive, Settings
from trader.site import Site

Seconds = Annotated[int, Field(ge=0)]
_SIZES = {"derated": (0, 1e9), "clock": (-1e9, 1e9)}


class MeterBehaviour(Settings):
    every_seconds: Annotated[int, Field(ge=1)] = 2
    offset_seconds: Seconds | None = None  # by default drawn from the seed
    late_seconds: Seconds = 1
    stamps: Literal["measured", "sent"] = "measured"
    noise_kw: NonNegative = 0.1
    step_kw: NonNegative = 0.1
    soc_step: Fraction = 0.001
    soc_error: float = 0.0
    on_change: bool = False
    at_night: Literal["reports", "silent", "null"] = "reports"
    reports_available: bool = False
    counters: bool = True
    absent: bool = False


class MachineBehaviour(Settings):
    lag_seconds: NonNegative = 1.0  # the time constant of an inverter's answer
    taper_soc: Fraction = 0.05  # over this last share of either end, a battery's power fades
    start_seconds: Seconds = 45
    ramp_kw_per_second: Positive = 5.0
    cool_down_seconds: Seconds = 180
    limit_kw: NonNegative | None = None


class Unrest(Settings):
    """What load and sun do within an interval, as shares of their mean."""

    load_flicker: Fraction = 0.03
    sun_flicker: Fraction = 0.05
    step_size: Fraction = 0.3
    steps_per_hour: NonNegative = 6.0


class Activation(Settings):
    """Synthetic calls on the reserves that the agent says are sold."""

    frequency_mhz: NonNegative = 20.0  # the standard deviation
    afrr_threshold: NonNegative = 1.0  # in standard deviations of the need; higher is rarer
    incidents_per_day: NonNegative = 0.2  # each calls on everything, for 15 minutes


class Fault(Settings):
    """`size` is the share of messages that are lost or garbled, kW if derated, or clock seconds."""

    kind: Literal["silent", "lost", "garbled", "stuck", "derated", "clock"]
    asset: str | None = None  # by default, all
    at_seconds: Seconds = 0
    for_seconds: Seconds | None = None
    size: float = 1.0

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.kind in ("derated", "clock") and "size" not in self.model_fields_set:
            raise ValueError(f"a fault of the kind {self.kind} needs a size; add it")
        lowest, highest = _SIZES.get(self.kind, (0, 1))
        if not lowest <= self.size <= highest:
            raise ValueError(f"for {self.kind}, size must be between {lowest:g} and {highest:g}")
        return self

    def holds(self, second: int) -> bool:
        elapsed = second - self.at_seconds
        return elapsed >= 0 and (self.for_seconds is None or elapsed < self.for_seconds)


class Behaviour(Settings):
    seed: Annotated[int, Field(ge=0)] = 1
    meters: dict[str, MeterBehaviour] = Field(default_factory=dict)
    machines: dict[str, MachineBehaviour] = Field(default_factory=dict)
    unrest: Unrest = Unrest()
    activation: Activation | None = None
    faults: Annotated[tuple[Fault, ...], Field(strict=False)] = ()

    def check(self, site: Site) -> None:
        for table, names, known in (
            ("meters", list(self.meters), site.metered_names),
            ("machines", list(self.machines), site.controlled_names),
            ("faults", [fault.asset for fault in self.faults if fault.asset], site.metered_names),
        ):
            if unknown := [name for name in names if name not in known]:
                raise InputError(
                    f"{table}: the site has no {unknown[0]!r}; choose from {', '.join(known)}"
                )
        for fault in self.faults:
            needs_setpoints = fault.kind in ("stuck", "derated")
            boilers = [boiler.name for boiler in site.boilers if fault.kind == "stuck"]
            if needs_setpoints and fault.asset not in (None, *site.controlled_names, *boilers):
                raise InputError(
                    f"faults: {fault.asset} takes no setpoint, so cannot be {fault.kind}"
                )

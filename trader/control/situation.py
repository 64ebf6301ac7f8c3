"""What the agent knows of the plant at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from trader.site import Site
from trader.site.outages import Limit
from trader.site.readings import Sample, Telemetry
from trader.site.state import PlantState


@dataclass(frozen=True)
class Situation:
    now: datetime
    telemetry: Telemetry
    usable: Site
    state: PlantState
    blind: bool  # the site's own meters cannot tell what it needs
    halt: str | None  # why the machines rest, if they must
    changes: int  # of what is confirmed or open for the day
    beside_reserves: Site | None = None  # what is usable beside them, while any are sold
    is_activated: bool = False  # whether the batteries report their response to calls
    # As a plan is to see it: with its outages and overrides, and with what returns after them.
    planned: Site | None = None
    only_delivers: bool = False  # past the loss limit, with something still to deliver
    limits: Mapping[str, Limit] = field(default_factory=dict)  # what outages leave for now
    asked_kw: Mapping[str, float] = field(default_factory=dict)  # by the loads that can wait

    @property
    def left(self) -> Site:
        return self.beside_reserves or self.usable

    @property
    def ahead(self) -> Site:
        return self.planned or self.usable

    @property
    def samples(self) -> dict[str, Sample]:
        return {name: sample for name, sample in self.telemetry.items() if sample}

    def calls_for_a_new_plan(self, planned_for: "Situation | None") -> bool:
        if planned_for is None:
            return False
        before = planned_for.ahead, planned_for.blind, planned_for.halt, planned_for.changes
        return (self.ahead, self.blind, self.halt, self.changes) != before

    def is_like(self, earlier: "Situation") -> bool:
        """Whether nothing but the time has changed."""
        return (
            self._readings() == earlier._readings()
            and self.left == earlier.left
            and not self.calls_for_a_new_plan(earlier)
        )

    def seconds_from(self, instant: datetime) -> float:
        """Either way, as the clock may have been set."""
        return abs((instant - self.now).total_seconds())

    def _readings(self) -> list[Sample | None]:
        return [sample and sample._replace(seen_at=None) for sample in self.telemetry.values()]

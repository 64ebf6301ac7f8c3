"""A member's settings from a later day on, with which it must already bid for that day."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

from trader.markets.ordering import PlantPlan
from trader.site import Site
from trader.site.state import PlantNow, PlantState


class Coming(NamedTuple):
    first_day: date
    site: Site


@dataclass(frozen=True)
class ComingPlan:
    """Today's plan leads up to the change. A new machine begins in its initial state."""

    today: PlantPlan
    site: Site

    @property
    def has_every_machine(self) -> bool:
        return self.today.has_every_machine

    @property
    def usable_site(self) -> Site:
        return self.site

    @property
    def trusted_site(self) -> Site:
        return self.site

    async def planned(self) -> None:
        await self.today.planned()

    def plant_now(self) -> PlantNow | None:
        return self.today.plant_now()

    def expected_state(self, instant: datetime) -> PlantState:
        state, new = self.today.expected_state(instant), PlantState.initial(self.site)
        soc = {name: state.soc.get(name, own) for name, own in new.soc.items()}
        engines = {name: state.engines.get(name, own) for name, own in new.engines.items()}
        return replace(state, soc=soc, engines=engines)

    def planned_grid_kw(self, start: datetime, since: datetime) -> float | None:
        return self.today.planned_grid_kw(start, since)

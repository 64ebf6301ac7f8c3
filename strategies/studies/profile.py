"""What each method makes of one known profile of load and PV."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.hindsight.bound import hindsight_cost_eur
from strategies.model.outlook import Outlook
from strategies.orders.appraisal import dispatch_each, price_plans
from strategies.orders.bidders import IRRADIANCE_SCALES
from strategies.storage.policies import plan_by_thresholds
from trader.inputs.timeline import Series
from trader.settings import NonNegative, Settings
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan


def costs_on_profile(
    site: Site, start: datetime, outlook: Outlook, leftover_eur_mwh: float
) -> Mapping[str, float]:
    """Charge that is left over steers the plan at its price, but is in no cost."""
    state, no_position = PlantState.initial(site), np.zeros(outlook.shape)
    end_values = {battery.name: np.array([leftover_eur_mwh / 1000]) for battery in site.batteries}

    def cost_eur(of: Site, conditions: Outlook, plan: Plan) -> float:
        return float(price_plans(of, conditions, no_position, state, [plan]).sum())

    def planned_eur(scale: float) -> float:
        scaled = replace(outlook, pv_kw=scale * outlook.pv_kw)
        return cost_eur(
            site, scaled, dispatch_each(site, scaled, no_position, state, end_values)[0]
        )

    bare = site.with_machines(())
    costs_eur = {
        "no battery": cost_eur(bare, outlook, plan_by_thresholds(None, bare, start, outlook, state))
    }
    if len(site.batteries) == len(site.machines) == 1:
        costs_eur["self-consumption"] = cost_eur(
            site, outlook, plan_by_thresholds(None, site, start, outlook, state)
        )
    for scale in IRRADIANCE_SCALES:
        costs_eur["forecast-dp" + f", PV {scale - 1:+.0%}" * (scale != 1)] = planned_eur(scale)
    return costs_eur | {"hindsight": hindsight_cost_eur(site, outlook, state, None)}


class Profile(Settings):
    """From the midnight that starts `day`."""

    day: date
    step_minutes: Annotated[int, Field(ge=1, le=60)]
    load_kw: Annotated[list[float], Field(min_length=1, max_length=20_000)]
    pv_kw: list[NonNegative] = Field(default_factory=list)
    leftover_eur_mwh: float = 0.0

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if 60 % self.step_minutes or len(self.pv_kw) not in (0, len(self.load_kw)):
            raise ValueError("step_minutes must divide an hour, and pv_kw be as long as load_kw")
        return self


class ProfileCase(Site):
    profile: Profile

    @model_validator(mode="after")
    def _check_known(self) -> Self:
        if self.price_series or self.wind or self.sinks or self.needs_gas_prices:
            raise ValueError(
                "a profile holds only load and PV; set market.access = false, use fixed rates, "
                "give any gas price, and leave out wind and ev"
            )
        if bool(self.pv) != bool(self.profile.pv_kw):
            raise ValueError("[pv] and profile.pv_kw go together; add the other")
        return self


def costs_of_case(case: ProfileCase) -> Mapping[str, float]:
    profile = case.profile
    steps = {"interval_minutes": profile.step_minutes, "product_minutes": None}
    site = Site(**{name: getattr(case, name) for name in Site.model_fields})
    site = site.model_copy(update={"market": case.market.model_copy(update=steps)})
    paths = {
        Series.LOAD: profile.load_kw,
        Series.PV: profile.pv_kw or [0.0],
        Series.GAS: [site.gas.price_eur_mwh if site.gas else 0.0],
    }
    start = site.calendar.start_of(profile.day)
    outlook = Outlook.of(
        site, start, {series: np.array([path], dtype=float) for series, path in paths.items()}
    )
    return costs_on_profile(site, start, outlook, profile.leftover_eur_mwh)

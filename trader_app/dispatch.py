"""Answers a dispatch case: several generators, or a site on one known profile."""

from datetime import date
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from adapters.files.site_file import read_settings, validate
from strategies import generators
from strategies.outlook import Outlook
from strategies.storage.profile import costs_on_profile
from trader.errors import InputError
from trader.settings import NonNegative, Settings
from trader.site import Site
from trader.timeline import Series
from trader_app.findings import Findings, Grid
from trader_app.wording import euros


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
        if self.market.access or self.wind or self.ev or (self.engines and not self.gas):
            raise ValueError(
                "a profile holds only load and PV; set market.access = false, give any gas price, "
                "and leave out wind and ev"
            )
        if bool(self.pv) != bool(self.profile.pv_kw):
            raise ValueError("[pv] and profile.pv_kw go together; add the other")
        return self


def dispatch(path: Path) -> Findings:
    content = read_settings(path)
    if "profile" in content:
        return _on_profile(validate(content, ProfileCase, str(path)))
    case = validate(content, generators.DispatchCase, str(path))
    try:
        result = generators.dispatch(case)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    extras = {"losses": result.losses_mw, "reserve": result.reserve_mw}
    columns = [("Demand MW", np.array(case.demand_mw)), *result.power_mw.items()]
    columns += [(f"{name} share", share) for name, share in result.shares.items()]
    columns += [(name, mw) for name, mw in extras.items() if mw.any()]
    rows = [
        [str(hour + 1), *(f"{values[hour]:.2f}" for _, values in columns)]
        for hour in range(len(case.demand_mw))
    ]
    lost = f", with {result.losses_mw.sum():,.2f} MWh lost" if result.losses_mw.any() else ""
    return Findings(
        title=f"Dispatch of {path.name}",
        headline=f"The cost is {euros(result.cost_eur)} EUR{lost}.",
        as_object={
            "cost_eur": result.cost_eur,
            "losses_mwh": float(result.losses_mw.sum()),
            "power_mw": {name: mw.round(6).tolist() for name, mw in result.power_mw.items()},
            "shares": {name: share.round(6).tolist() for name, share in result.shares.items()},
            "reserve_mw": result.reserve_mw.round(6).tolist(),
        },
        tables=[Grid("Schedule", ["Hour", *(name for name, _ in columns)], rows)],
    )


def _on_profile(case: ProfileCase) -> Findings:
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
    costs_eur = costs_on_profile(site, start, outlook, profile.leftover_eur_mwh)
    return Findings(
        title=f"{site.name} on its profile",
        headline=f"The plan costs {costs_eur['forecast-dp']:,.3f} EUR.",
        as_object={"cost_eur": costs_eur["forecast-dp"], "costs_eur": costs_eur},
        tables=[
            Grid(
                "Methods",
                ["Method", "Cost in EUR"],
                [[name, f"{eur:,.3f}"] for name, eur in costs_eur.items()],
            )
        ],
    )

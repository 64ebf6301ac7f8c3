"""A sizing case given as a table of scenarios: a supplier who may buy day-ahead, but not sell."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.model.outlook import Outlook
from strategies.studies.sizing.study import Economics
from strategies.studies.sizing.three_stage import Tree
from trader.arrays import Floats
from trader.markets.rules import Bidding, Imbalance, Market
from trader.settings import Fraction, NonNegative, Positive, Settings
from trader.site import Site
from trader.site.battery import Battery
from trader.site.engine import Engine
from trader.site.flows import Pv
from trader.site.grid import Grid
from trader.site.tariff import Tariff

_NO_LIMIT_KW = 1e7
_ROUNDED_SHARES = 0.02
Steps = Annotated[list[NonNegative], Field(min_length=1, max_length=96)]


class Season(Settings):
    days: Positive  # over the whole lifetime
    gas_eur_kwh: NonNegative = 0.0
    da_price_eur_kwh: list[float]
    load_kwh_per_step: Steps
    irradiance_w_m2: Annotated[list[Steps], Field(min_length=1, max_length=24)]
    probability_today: list[Fraction]
    transition_today_to_tomorrow: list[list[Fraction]]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if (
            len(
                {
                    len(row)
                    for row in (
                        self.da_price_eur_kwh,
                        self.load_kwh_per_step,
                        *self.irradiance_w_m2,
                    )
                }
            )
            > 1
        ):
            raise ValueError(
                "prices, load and each row of irradiance need the same number of steps"
            )
        rows = [self.probability_today, *self.transition_today_to_tomorrow]
        if {len(rows) - 1, *map(len, rows)} != {len(self.irradiance_w_m2)}:
            raise ValueError("the probabilities need a row and a column for each row of irradiance")
        if odd := [row for row in rows if abs(sum(row) - 1) > _ROUNDED_SHARES]:
            raise ValueError(f"the probabilities {odd[0]} add up to {sum(odd[0]):g}; make that 1")
        return self

    @property
    def chances(self) -> Floats:
        """[today, tomorrow]."""
        today, transitions = (
            np.array(self.probability_today),
            np.array(self.transition_today_to_tomorrow),
        )
        return np.asarray(
            (today / today.sum())[:, None] * transitions / transitions.sum(axis=1, keepdims=True)
        )


class TableCase(Economics):
    step_hours: Annotated[float, Field(gt=0, le=24)]
    pv_cost_eur_m2: NonNegative
    engine_max_kw: NonNegative = 0.0
    engine_fuel_kwh_per_step_on: NonNegative = 0.0
    engine_fuel_per_kwh: Positive = 2.5
    short_factor: Annotated[float, Field(ge=1)] = 1.2
    long_factor: Annotated[float, Field(le=1)] = 0.8
    customer_price_eur_kwh: NonNegative = 0.0
    battery_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.95
    seasons: Annotated[dict[str, Season], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if len({len(season.load_kwh_per_step) for season in self.seasons.values()}) > 1:
            raise ValueError("every season needs the same number of steps")
        return self

    @property
    def peak_load_kw(self) -> float:
        return max(
            1.0,
            *(max(season.load_kwh_per_step) / self.step_hours for season in self.seasons.values()),
        )

    @property
    def imbalance(self) -> Imbalance:
        return Imbalance(short_factor=self.short_factor, long_factor=self.long_factor)

    def site(self) -> Site:
        """With PV and battery as large as the load, for the program to scale."""
        size_kw, efficiency = self.peak_load_kw, self.battery_efficiency
        battery = Battery(
            name="battery", capacity_kwh=4 * size_kw, charge_kw=size_kw, discharge_kw=size_kw,
            charge_efficiency=efficiency, discharge_efficiency=efficiency,
        )  # fmt: skip
        engine = Engine(
            name="engine", max_kw=self.engine_max_kw or 1, fuel_per_kwh=self.engine_fuel_per_kwh,
            idle_fuel_kw=self.engine_fuel_kwh_per_step_on / self.step_hours,
        )  # fmt: skip
        return Site(
            name="table",
            timezone="UTC",
            market=Market(imbalance=self.imbalance).model_copy(
                update={"interval_minutes": 60 * self.step_hours}
            ),
            grid=Grid(import_limit_kw=_NO_LIMIT_KW, export_limit_kw=_NO_LIMIT_KW),
            pv=Pv(peak_kw=size_kw, curtailable=False),
            batteries=(battery,) * (self.battery_cost_eur_kwh is not None),
            engines=(engine,) * bool(self.engine_max_kw),
            bidding=Bidding(buy_only=True),
        ).model_copy(update={"tariff": Tariff(customer_eur_mwh=1000 * self.customer_price_eur_kwh)})

    def tree(self, table_years: float) -> Tree:
        """`table_years` is the time that the seasons' days add up to."""
        paths, labels, days, todays = [], [], [], 0
        for number, season in enumerate(self.seasons.values()):
            for today in np.flatnonzero(season.probability_today):
                for tomorrow in np.flatnonzero(season.chances[today]):
                    price, load_kwh = (
                        np.array(season.da_price_eur_kwh),
                        np.array(season.load_kwh_per_step),
                    )
                    pv_kw = self.peak_load_kw * np.array(season.irradiance_w_m2[tomorrow]) / 1000
                    paths.append(
                        [
                            1000 * price,
                            pv_kw,
                            load_kwh / self.step_hours,
                            np.full(len(price), 1000 * season.gas_eur_kwh),
                        ]
                    )
                    labels.append((todays, number))
                    days.append(season.days / table_years * season.chances[today, tomorrow])
                todays += 1
        today_of, season_of = np.array(labels).T
        return Tree(
            self.site(), Outlook(*np.swapaxes(paths, 0, 1)), today_of, season_of, np.array(days)
        )

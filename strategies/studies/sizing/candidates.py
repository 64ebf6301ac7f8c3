"""Chooses among battery sizes whose running costs are known for some sample months."""

from statistics import fmean
from typing import Annotated, Self

from pydantic import Field, model_validator

from strategies.studies.sizing.study import Economics
from trader.settings import NonNegative, Settings
from trader.site.currency import EURO, Currency


class Candidate(Settings):
    battery_kwh: NonNegative
    monthly_costs_eur: Annotated[list[float], Field(min_length=1)]

    @property
    def yearly_cost_eur(self) -> float:
        return 12 * fmean(self.monthly_costs_eur)


class CandidatesCase(Economics):
    battery_cost_eur_kwh: NonNegative
    candidates: list[Candidate]
    currency: Currency = EURO

    @model_validator(mode="after")
    def _check_baseline(self) -> Self:
        if sum(not candidate.battery_kwh for candidate in self.candidates) != 1:
            raise ValueError("exactly one candidate must have battery_kwh = 0, to compare with")
        if len({len(candidate.monthly_costs_eur) for candidate in self.candidates}) > 1:
            raise ValueError("every candidate needs the costs of the same months")
        return self

    def cost_eur(self, candidate: Candidate) -> float:
        return (
            self.battery_cost_eur_kwh * candidate.battery_kwh
            + self.annuity_years * candidate.yearly_cost_eur
        )

    @property
    def without(self) -> Candidate:
        return next(one for one in self.candidates if not one.battery_kwh)

    def profit_eur(self, candidate: Candidate) -> float:
        return self.cost_eur(self.without) - self.cost_eur(candidate)

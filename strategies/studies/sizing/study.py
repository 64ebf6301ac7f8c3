"""The answer to a sizing question, whichever way its costs are worked out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field

from trader.arrays import Floats
from trader.economics.cash_flows import annuity_years
from trader.settings import NonNegative, Positive, Settings
from trader.site.finance import Finance

PV_AREA, BATTERY_KWH, BATTERY_KW = "pv_area_m2", "battery_kwh", "battery_kw"
Sizes = Mapping[str, float]

# Sizes are near-equal within the larger of these shares of the total cost and of the investment.
_OF_COST, _OF_INVESTMENT = 0.001, 0.01


class Economics(Settings):
    lifetime_years: Annotated[float, Field(gt=0, le=100)] = 20.0
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.0
    pv_cost_eur_m2: NonNegative | None = None
    pv_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.2
    max_pv_area_m2: Positive | None = None
    battery_cost_eur_kwh: NonNegative | None = None
    battery_cost_eur_kw: NonNegative = 0.0
    max_battery_kwh: Positive | None = None
    max_battery_kw: Positive | None = None

    @property
    def annuity_years(self) -> float:
        return annuity_years(self.discount_rate, self.lifetime_years)

    @classmethod
    def of(cls, finance: Finance) -> Self:
        """A running cost that grows with the investment is counted as a part of it."""
        more = 1 + finance.fixed_cost_share * annuity_years(finance.discount_rate, finance.years)
        pv_eur_m2 = finance.pv_eur_kw * cls().pv_efficiency
        return cls(
            lifetime_years=finance.years,
            discount_rate=finance.discount_rate,
            pv_cost_eur_m2=more * pv_eur_m2 or None,
            battery_cost_eur_kwh=more * finance.investment_eur_kwh
            if finance.prices_sizes
            else None,
            battery_cost_eur_kw=more * finance.investment_eur_kw,
        )

    def as_finance(self) -> Finance:
        return Finance(
            years=max(1, round(self.lifetime_years)),
            discount_rate=self.discount_rate,
            investment_eur_kwh=self.battery_cost_eur_kwh or 0.0,
            investment_eur_kw=self.battery_cost_eur_kw,
            pv_eur_kw=(self.pv_cost_eur_m2 or 0.0) / self.pv_efficiency,
        )


class Choice(NamedTuple):
    unit_cost_eur: float
    largest: float


class Values(NamedTuple):
    """Wait and see; the recourse problem; and the result of buying for the mean scenario."""

    ws_eur: float
    rp_eur: float
    eev_eur: float


class Costing(Protocol):
    """Costs are investment plus the present value of operation."""

    @property
    def choices(self) -> Mapping[str, Choice]: ...

    def best(self, fixed: Sizes) -> tuple[Sizes, float]:
        """The best of the other sizes, and a cost that none can beat."""

    def attained_eur(self, sizes: Sizes) -> float: ...

    def values(self, sizes: Sizes) -> Values: ...

    def curve(self, name: str, around: Sizes) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Study:
    sizes: Sizes
    cost_eur: float
    gap_eur: float
    investment_eur: float
    saving_eur_per_year: float  # against building none of it
    values: Values
    curves: Mapping[str, tuple[Floats, Floats]]
    tolerance_eur: float
    chosen: Sequence[str] = ()  # the sizes that have a cost
    best: "Study | None" = None  # where sizes were fixed: with none fixed

    @property
    def payback_years(self) -> float | None:
        saving_eur = self.saving_eur_per_year
        return self.investment_eur / saving_eur if self.investment_eur and saving_eur > 0 else None

    def near_equal(self, name: str) -> tuple[float, float]:
        """The smallest and largest size within the tolerance of the curve's lowest cost."""
        sizes, costs_eur = self.curves[name]
        limit_eur = costs_eur.min() + self.tolerance_eur

        def edge(inside: int, outside: int) -> float:
            if not 0 <= outside < len(sizes):
                return float(sizes[inside])
            return float(
                np.interp(limit_eur, costs_eur[[inside, outside]], sizes[[inside, outside]])
            )

        first, last = np.flatnonzero(costs_eur <= limit_eur)[[0, -1]].tolist()
        return edge(first, first - 1), edge(last, last + 1)


def study(costing: Costing, economics: Economics, fixed: Sizes) -> Study:
    choices = costing.choices
    best = study(costing, economics, {}) if fixed else None
    sizes, bound_eur = costing.best(fixed)
    investment_eur = sum(choice.unit_cost_eur * sizes[name] for name, choice in choices.items())
    without_eur = costing.best(dict.fromkeys(choices, 0.0))[1]
    saving_eur = (without_eur - bound_eur + investment_eur) / economics.annuity_years
    cost_eur = costing.attained_eur(sizes)
    tolerance_eur = max(_OF_COST * abs(cost_eur), _OF_INVESTMENT * investment_eur)
    return Study(
        sizes=sizes,
        cost_eur=cost_eur,
        gap_eur=max(0.0, cost_eur - bound_eur),
        investment_eur=investment_eur,
        saving_eur_per_year=saving_eur,
        values=costing.values(sizes),
        curves=best.curves if best else {name: costing.curve(name, sizes) for name in choices},
        tolerance_eur=best.tolerance_eur if best else tolerance_eur,
        chosen=list(choices),
        best=best,
    )

"""Costs, expected and realized. A cost is positive and an earning negative."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple


class Costs(NamedTuple):
    day_ahead_eur: float = 0.0
    imbalance_eur: float = 0.0
    fuel_eur: float = 0.0
    starts_eur: float = 0.0
    wear_eur: float = 0.0
    tariff_eur: float = 0.0
    demand_eur: float = 0.0
    customer_eur: float = 0.0
    shortfall_eur: float = 0.0

    @property
    def total_eur(self) -> float:
        return sum(self)


ITEM_LABELS = {
    "day_ahead_eur": "Day-ahead",
    "imbalance_eur": "Imbalance",
    "fuel_eur": "Fuel",
    "starts_eur": "Starts",
    "wear_eur": "Wear",
    "tariff_eur": "Tariff and fees",
    "demand_eur": "Demand charge",
    "customer_eur": "Customer",
    "shortfall_eur": "Vehicles left short",
}
CAUSE_LABELS = {
    "price_eur": "price",
    "pv_eur": "PV and wind",
    "load_eur": "load",
    "not_following_eur": "plant not following",
}


def add_costs(parts: Iterable[Costs]) -> Costs:
    return Costs(*map(math.fsum, zip(*parts, strict=True)))


class Forecast(NamedTuple):
    """One quantity through a day, over a bid's scenarios: its mean, and its 10% and 90% points."""

    mean: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Expectation:
    """What a day was expected to cost when its bid was made.

    The `model_` figures are the scenarios' own, before the correction by past errors.
    """

    day: date
    intervals: tuple[Costs, ...]
    low_eur: float
    high_eur: float
    model_cost_eur: float
    model_deviation_eur: float
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)  # by series or by asset


@dataclass(frozen=True, slots=True)
class Settlement:
    """A correction is a further settlement of the same interval, with a higher revision."""

    start: datetime
    day: date
    da_price_eur_mwh: float
    imbalance_price_eur_mwh: float
    position_kw: float
    imbalance_kw: float
    costs: Costs
    missing: str = ""  # the inputs that had to be assumed
    revision: int = 0
    gas_price_eur_mwh: float = 0.0

    @property
    def grid_kw(self) -> float:
        return self.position_kw + self.imbalance_kw


@dataclass(frozen=True, slots=True)
class DayResult:
    day: date
    intervals: int
    realized: Costs
    expected: Costs
    provisional_intervals: int = 0
    revision: int = 0

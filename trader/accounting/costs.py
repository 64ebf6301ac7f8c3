"""Costs, expected and realized. A cost is positive and an earning negative."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from trader.markets.venues import USUAL_RULES


class _CommonLines(NamedTuple):
    day_ahead_eur: float = 0.0
    imbalance_eur: float = 0.0
    fuel_eur: float = 0.0
    starts_eur: float = 0.0
    wear_eur: float = 0.0
    tariff_eur: float = 0.0
    demand_eur: float = 0.0
    customer_eur: float = 0.0
    shortfall_eur: float = 0.0


COMMON_KEYS = _CommonLines._fields
# What a site pays to others than its trading party.
OWN_KEYS = (*COMMON_KEYS[2:], "premium_eur")


class Costs(_CommonLines):
    """Lines of cost, by key. The tuple is the lines that every site has.

    Any other, such as a further market's `<market>_eur`, is in `further` unless it is zero.
    """

    further: Mapping[str, float] = MappingProxyType({})

    def __new__(
        cls,
        day_ahead_eur: float = 0.0,
        imbalance_eur: float = 0.0,
        fuel_eur: float = 0.0,
        starts_eur: float = 0.0,
        wear_eur: float = 0.0,
        tariff_eur: float = 0.0,
        demand_eur: float = 0.0,
        customer_eur: float = 0.0,
        shortfall_eur: float = 0.0,
        **further: float,
    ) -> Self:
        market = day_ahead_eur, imbalance_eur
        plant, meter = (fuel_eur, starts_eur, wear_eur), (tariff_eur, demand_eur, customer_eur)
        costs = super().__new__(cls, *market, *plant, *meter, shortfall_eur)
        if any(further.values()):
            costs.further = {key: eur for key, eur in sorted(further.items()) if eur}
        return costs

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Costs) and self.further != other.further:
            return False
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _CommonLines.__hash__

    def __repr__(self) -> str:
        return f"Costs({', '.join(f'{key}={eur!r}' for key, eur in self.lines().items())})"

    def _replace(self, **lines: float) -> Self:
        return type(self)(**dict(zip(COMMON_KEYS, self, strict=True), **self.further) | lines)

    @property
    def total_eur(self) -> float:
        return sum(self) + sum(self.further.values())

    def line(self, key: str) -> float:
        return self[COMMON_KEYS.index(key)] if key in COMMON_KEYS else self.further.get(key, 0.0)

    def lines(self, markets: Iterable[str] = ()) -> dict[str, float]:
        """All of them, and a zero for each of these further markets that has none."""
        return dict.fromkeys(cost_keys(markets), 0.0) | self._asdict() | dict(self.further)


def cost_keys(markets: Iterable[str]) -> tuple[str, ...]:
    """The lines of a site that has these further markets."""
    return (*COMMON_KEYS, *(USUAL_RULES[name].cost_key for name in markets))


# The lines that only some trades or tariffs bring.
CHARGE_LABELS = {
    "activation_eur": "Energy of calls",
    "pool_share_eur": "Pool's share",
    "fees_eur": "Trading fees",
    "premium_eur": "Premium and refunds",
}
ITEM_LABELS = {
    **{v.cost_key: v.label for v in sorted(USUAL_RULES.values(), key=lambda v: v.is_reserve)},
    **CHARGE_LABELS,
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
    "demand_eur": "demand charge",
    "timing_eur": "timing of the machines",
}


def add_costs(parts: Iterable[Costs]) -> Costs:
    parts = list(parts)
    keys = {key for part in parts for key in part.further}
    further = {key: math.fsum(part.further.get(key, 0.0) for part in parts) for key in keys}
    return Costs(*map(math.fsum, zip(*parts, strict=True)), **further)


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
    model_lines: Costs | None = None
    # The proposal that it was stated from, which no ledger stores.
    source: Any = field(default=None, compare=False, repr=False)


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
    activated_kw: float = 0.0  # supplied by reserves when called, which is no imbalance
    # By further market: the net purchase, and the published price if there was one.
    volumes_kw: Mapping[str, float] = field(default_factory=dict)
    # It also holds any prices that the tariff takes from a series, by the series' name.
    prices: Mapping[str, float] = field(default_factory=dict)
    # Where the demand charges stood before the run, as `Peak.as_numbers` gives it.
    earlier_peaks_kw: Mapping[str, float] = field(default_factory=dict)

    @property
    def grid_kw(self) -> float:
        return self.position_kw + self.imbalance_kw - self.activated_kw


@dataclass(frozen=True, slots=True)
class DayResult:
    day: date
    intervals: int
    realized: Costs
    expected: Costs
    provisional_intervals: int = 0
    revision: int = 0

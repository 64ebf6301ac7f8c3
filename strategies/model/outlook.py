"""The conditions that a plan is made for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np

from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.inputs.timeline import AMBIENT, Series
from trader.site import Site
from trader.site.contract import Billing
from trader.site.engine import Engine
from trader.site.flows import Flow
from trader.site.heat import Boiler
from trader.site.machine import Machine
from trader.site.outages import Restriction

# For each store, the value in EUR/kWh of equal slices of its usable range, lowest slice first.
EndValues = Mapping[str, Floats]

_NONE = np.zeros((1, 1))
LOWEST, HIGHEST = ".lowest_kw", ".highest_kw"


class PeakPrices(NamedTuple):
    """What a plan is to reckon with for a higher peak. Above the last edge, it is the full rate."""

    edges_kw: Floats
    eur_kw: Floats  # up to each edge


@dataclass(frozen=True)
class Outlook:
    """Equally likely scenarios. Arrays are [scenario, interval], or zero for what a site lacks."""

    price_eur_mwh: Floats
    pv_kw: Floats
    load_kw: Floats
    gas_eur_mwh: Floats
    wind_kw: Floats = field(default_factory=lambda: _NONE)
    ev_demand_kw: Floats = field(default_factory=lambda: _NONE)
    import_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    export_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    closes_day: Floats = field(default_factory=lambda: _NONE)  # above zero in a day's last interval
    month: Floats = field(default_factory=lambda: _NONE)  # of a demand charge, from the first
    # What a plan is to reckon with for leaving the position, if not the site's own rule.
    short_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    long_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    margin_kwh: Floats = field(default_factory=lambda: _NONE)  # of charge, for forecast errors
    fcr_kw: Floats = field(default_factory=lambda: _NONE)  # sold, as are the next two
    afrr_up_kw: Floats = field(default_factory=lambda: _NONE)
    afrr_down_kw: Floats = field(default_factory=lambda: _NONE)
    year: Floats = field(default_factory=lambda: _NONE)  # as `month`
    # What belongs to one part of a site, such as "demand.0.counts".
    by_name: Mapping[str, Floats] = field(default_factory=dict)
    # By demand charge and period. Without any, a peak costs its rate and has no later use.
    peak_prices: tuple[tuple[PeakPrices, ...], ...] = ()
    heat_kw: Floats = field(default_factory=lambda: _NONE)  # the demand
    heat_margin_kwh: Floats = field(default_factory=lambda: _NONE)  # in the stores, as `margin_kwh`
    heat_floor_kwh: Floats = field(default_factory=lambda: _NONE)  # in the stores, for a cold spell

    @classmethod
    def of(cls, site: Site, start: datetime, paths: Mapping[Series, Floats]) -> Self:
        """From paths that begin at `start`, with what the site's calendar and tariff add."""
        shape = np.broadcast_shapes(*(path.shape for path in paths.values()))
        fields = dict.fromkeys(_ALWAYS, np.zeros(shape))
        fields |= {_FIELDS[series]: path for series, path in paths.items() if series in _FIELDS}
        by_name: dict[str, Floats] = {}
        if site.tariff:
            contract = site.contract
            paid_by = {series: paths[series] for series in site.price_series if series in paths}
            rates = contract.rates(start, shape[1], paid_by)
            fields["import_eur_mwh"], fields["export_eur_mwh"] = rates
            by_name |= {series.value: prices for series, prices in paid_by.items()}
            for number, (counts, period) in enumerate(contract.billing(start, shape[1])):
                by_name[f"demand.{number}.counts"] = counts
                fields[contract.charges[number].period] = period
        if not site.market.access:
            fields["price_eur_mwh"] = np.zeros(shape)
        if restrictions := site.restrictions(start, shape[1]):
            by_name |= _machine_limits(site, restrictions)
            for flow in (f for f in site.flows if f.name in restrictions and f.series in fields):
                available_kw, manual_kw = restrictions[flow.name]
                most_kw = np.fmin(available_kw, (flow.sign * manual_kw).clip(0))
                fields[flow.series] = np.minimum(fields[flow.series], most_kw)
        if any(b.has_day_end_band or b.max_cycles_per_day for b in site.batteries):
            fields["closes_day"] = _day_ends(site, start, shape[1])
        whole: dict[str, Any] = _spread(fields, shape)
        return cls(**whole, by_name=_spread(by_name, shape))

    def path(self, series: Series) -> Floats:
        """Also the spot price of a site that pays it only through its tariff."""
        if series in self.by_name and series is not Series.PRICE:
            return self.by_name[series]
        values: Floats = getattr(self, _FIELDS[series])
        return values if values.any() else self.by_name.get(series, values)

    def billing(self, site: Site) -> list[Billing]:
        """In the first scenario, as all have the same."""
        zero = np.zeros(self.shape[1])
        return [
            Billing(
                np.ceil(self.by_name.get(f"demand.{number}.counts", 1 + _NONE)[0]) + zero,
                np.floor(getattr(self, charge.period)[0]) + zero,
            )
            for number, charge in enumerate(site.demand_charges)
        ]

    @property
    def has_limits(self) -> bool:
        """Whether an outage or an override narrows what any machine may do."""
        return any(name.endswith(HIGHEST) for name in self.by_name)

    def limits_kw(self, machine: Machine) -> tuple[Floats | float, Floats | float]:
        """Its lowest and highest power."""
        return (
            self.by_name.get(machine.name + LOWEST, -machine.intake_limit_kw),
            self.by_name.get(machine.name + HIGHEST, machine.supply_limit_kw),
        )

    def most_heat_kw(self, boiler: Boiler) -> Floats | float:
        return self.by_name.get(boiler.name + HIGHEST, boiler.max_heat_kw)

    @property
    def shape(self) -> tuple[int, int]:
        scenarios, intervals = self.price_eur_mwh.shape
        return scenarios, intervals

    @property
    def net_load_kw(self) -> Floats:
        """With nothing held back."""
        return self.load_kw - self.pv_kw + (self.ev_demand_kw - self.wind_kw)

    def deviation_prices(self, site: Site) -> tuple[Floats, Floats]:
        """What a shortfall pays and a surplus receives."""
        if self.short_eur_mwh is _NONE:
            return site.market.imbalance.spread_prices(self.price_eur_mwh)
        return self.short_eur_mwh, self.long_eur_mwh

    def with_deviation_prices(self, short_eur_mwh: Floats, long_eur_mwh: Floats) -> "Outlook":
        return replace(self, short_eur_mwh=short_eur_mwh, long_eur_mwh=long_eur_mwh)

    def with_reserves(self, sold_kw: Mapping[str, Floats]) -> "Outlook":
        sold: dict[str, Any] = {
            f"{name}_kw": np.broadcast_to(kw, self.shape) for name, kw in sold_kw.items()
        }
        return replace(self, **sold) if sold else self

    def sold_kw(self, site: Site) -> dict[str, Floats]:
        return {name: getattr(self, f"{name}_kw") for name in site.reserve_names}

    def available_kw(self, flow: Flow) -> Floats:
        values: Floats = getattr(self, flow.series)
        return values

    def curtailable_kw(self, site: Site) -> Floats:
        total_kw = np.zeros(self.shape)
        for flow in site.controlled_flows:
            if flow.sign > 0:
                total_kw += np.maximum(self.available_kw(flow), 0.0)
        # Curtailing to import would let a battery charge from the grid by the back door.
        return total_kw if site.grid.charging_from_grid else np.minimum(total_kw, self.surplus_kw)

    def grid_range_kw(self, site: Site) -> tuple[Floats, Floats]:
        """The most that the plant could export (negative) and import, whatever its state."""
        least_kw = self.net_load_kw - self.ev_demand_kw
        most_kw = self.net_load_kw + self.curtailable_kw(site) + site.standby_kw
        for lowest_kw, highest_kw in map(self.limits_kw, site.machines):
            least_kw, most_kw = least_kw - highest_kw, most_kw - lowest_kw
        if not (site.pv and site.pv.curtailable):
            most_kw = most_kw + self.clipped_kw(site)
        return least_kw, most_kw

    def clipped_kw(self, site: Site) -> Floats | float:
        """The PV that a shared inverter cannot pass, unless a battery takes it."""
        inverter_kw = site.shared_inverter_kw
        return np.maximum(self.pv_kw - inverter_kw, 0.0) if inverter_kw else 0.0

    @property
    def surplus_kw(self) -> Floats:
        return np.maximum(-self.net_load_kw, 0.0)

    def pick(self, scenarios: Ints | slice) -> "Outlook":
        return self.apply(lambda values: values[scenarios])

    def each(self) -> list["Outlook"]:
        """One for each scenario."""
        return [self.pick(slice(s, s + 1)) for s in range(self.shape[0])]

    def mean(self) -> "Outlook":
        return self.apply(lambda values: values.mean(axis=0, keepdims=True))

    def merged(self, parts: int) -> "Outlook":
        """With so many intervals made into one, in all of which a machine's limits are kept."""

        def grouped(values: Floats) -> Floats:
            return values.reshape(len(values), -1, parts)

        mean = self.apply(lambda values: grouped(values).mean(axis=2))
        limits = {
            name: (np.min if name.endswith(HIGHEST) else np.max)(grouped(kw), axis=2)
            for name, kw in self.by_name.items()
            if name.endswith((LOWEST, HIGHEST))
        }
        return replace(mean, by_name={**mean.by_name, **limits}) if limits else mean

    def apply(self, change: Callable[[Floats], Floats]) -> "Outlook":
        arrays = ((n, v) for n, v in vars(self).items() if isinstance(v, np.ndarray))
        changed: dict[str, Any] = {name: v if v is _NONE else change(v) for name, v in arrays}
        by_name = {name: change(values) for name, values in self.by_name.items()}
        return Outlook(**changed, by_name=by_name, peak_prices=self.peak_prices)


_ALWAYS = ("price_eur_mwh", "pv_kw", "load_kw", "gas_eur_mwh")
_FIELDS = {
    Series.PRICE: "price_eur_mwh",
    Series.GAS: "gas_eur_mwh",
    **{series: series.value for series in AMBIENT},
}


def _spread(arrays: Mapping[str, Floats], shape: tuple[int, ...]) -> dict[str, Floats]:
    return {name: v if v.shape == shape else v + np.zeros(shape) for name, v in arrays.items()}


def _machine_limits(site: Site, restrictions: Mapping[str, Restriction]) -> dict[str, Floats]:
    limits = {}
    for machine in (machine for machine in site.machines if machine.name in restrictions):
        available_kw, manual_kw = restrictions[machine.name]
        lowest_kw = -np.minimum(available_kw, machine.intake_limit_kw)
        highest_kw = np.minimum(available_kw, machine.supply_limit_kw)
        if isinstance(machine, Engine):
            highest_kw *= highest_kw >= machine.min_kw
            manual_kw = np.where(manual_kw > 0, manual_kw.clip(machine.min_kw), manual_kw)
        manual_kw = manual_kw.clip(lowest_kw, highest_kw)
        limits[machine.name + LOWEST] = np.fmax(lowest_kw, manual_kw)
        limits[machine.name + HIGHEST] = np.fmin(highest_kw, manual_kw)
    for boiler in (boiler for boiler in site.boilers if boiler.name in restrictions):
        available_kw = restrictions[boiler.name].available_kw
        limits[boiler.name + HIGHEST] = np.minimum(available_kw, boiler.max_heat_kw)
    return limits


def _day_ends(site: Site, start: datetime, count: int) -> Floats:
    calendar, day, closes_day = site.calendar, site.calendar.day_of(start), np.zeros(count)
    while (end := calendar.count(start, calendar.end_of(day))) <= count:
        closes_day[end - 1] = 1
        day += DAY
    return closes_day

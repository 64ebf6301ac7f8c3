"""The conditions that a plan is made for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np

from strategies.model.penalties import CHARGE_LIMIT_EUR_KWH_HOUR
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.inputs.timeline import AMBIENT, Series
from trader.site import Site
from trader.site.demand import Billing
from trader.site.engine import Engine
from trader.site.flows import Flow
from trader.site.heat import Boiler
from trader.site.machine import Machine
from trader.site.names import GRID
from trader.site.outages import Restriction
from trader.site.waiting import need_of

# For each store, the value in EUR/kWh of equal slices of its usable range, lowest slice first.
# For a load that can wait, the price of equal slices of a whole day at its rating, cheapest first.
EndValues = Mapping[str, Floats]

_ALWAYS = ("price_eur_mwh", "pv_kw", "load_kw", "gas_eur_mwh")
_FIELDS = {
    Series.PRICE: "price_eur_mwh",
    Series.GAS: "gas_eur_mwh",
    **{series: series.value for series in AMBIENT},
}


_DIRECTIONS = f"{GRID} import", f"{GRID} export"
_ZERO = np.broadcast_to(0.0, (1, 1))


def _absent() -> Floats:
    return _ZERO


class StoreBound(NamedTuple):
    """One reason to keep a store away from its limits, and the penalty for coming nearer."""

    store: str
    eur_kwh_hour: float
    at_opening: bool = False  # it holds as an interval begins, and not as it ends
    is_firm: bool = False  # it is a limit, and not a margin, so a longer step must keep all of it


class PeakPrices(NamedTuple):
    """What a plan is to reckon with for a higher peak. Above the last edge, it is the full rate."""

    edges_kw: Floats
    eur_kw: Floats  # up to each edge


PeakValues = tuple[tuple[PeakPrices, ...], ...]  # by demand charge and billing period


@dataclass(frozen=True)
class Outlook:
    """Equally likely scenarios. Arrays are [scenario, interval], or zero for what a site lacks."""

    price_eur_mwh: Floats
    pv_kw: Floats
    load_kw: Floats
    gas_eur_mwh: Floats
    wind_kw: Floats = field(default_factory=_absent)
    ev_demand_kw: Floats = field(default_factory=_absent)
    import_eur_mwh: Floats = field(default_factory=_absent)
    export_eur_mwh: Floats = field(default_factory=_absent)
    closes_day: Floats = field(default_factory=_absent)  # above zero in a day's last interval
    month: Floats = field(default_factory=_absent)  # of a demand charge, from the first
    year: Floats = field(default_factory=_absent)
    heat_kw: Floats = field(default_factory=_absent)  # the demand
    scheduled_kw: Mapping[str, Floats] = field(default_factory=dict)  # asked for, by load
    paid_by: Mapping[Series, Floats] = field(default_factory=dict)  # what the tariff follows
    counts: Mapping[int, Floats] = field(default_factory=dict)  # by demand charge: 1 in its hours
    minute: Floats = field(default_factory=_absent)  # of the day, by the site's clock
    standing_eur: Floats = field(default_factory=_absent)
    # The rates above hold the premium on export, and what charging from the grid takes from it.
    premium_eur_mwh: Floats = field(default_factory=_absent)
    clawback_eur_mwh: Floats = field(default_factory=_absent)
    # What the rates would be made of at another day-ahead price.
    base_import_eur_mwh: Floats = field(default_factory=_absent)
    base_export_eur_mwh: Floats = field(default_factory=_absent)
    full_premium_eur_mwh: Floats = field(default_factory=_absent)

    # Obligations: what outages and overrides leave of a machine's range, the reserves that are
    # sold, and what each bound keeps in its store and keeps free there.
    lowest_kw: Mapping[str, Floats] = field(default_factory=dict)
    highest_kw: Mapping[str, Floats] = field(default_factory=dict)
    most_kw: Mapping[str, Floats] = field(default_factory=dict)  # of import, export and each sink
    most_owed_kwh: Mapping[str, Floats] = field(default_factory=dict)  # by load that can wait
    reserves_kw: Mapping[str, Floats] = field(default_factory=dict)
    floor_kwh: Mapping[StoreBound, Floats] = field(default_factory=dict)
    room_kwh: Mapping[StoreBound, Floats] = field(default_factory=dict)

    # Steering prices. Without them, the site's own imbalance rule and demand charges apply.
    short_eur_mwh: Floats | None = None
    long_eur_mwh: Floats | None = None
    peak_prices: PeakValues = ()
    curtailing_eur_mwh: Floats = field(default_factory=_absent)

    @classmethod
    def of(
        cls,
        site: Site,
        start: datetime,
        paths: Mapping[Series, Floats],
        earlier_eur_mwh: Floats = _ZERO[0],
    ) -> Self:
        """From paths that begin at `start`, with what the site's calendar and tariff add.

        A premium may depend on the day-ahead prices just before.
        """
        shape = np.broadcast(*paths.values()).shape
        fields: dict[str, Any] = dict.fromkeys(_ALWAYS, np.zeros(shape))
        fields |= {_FIELDS[series]: path for series, path in paths.items() if series in _FIELDS}
        if site.tariff:
            fields |= _tariff_fields(site, start, shape[1], paths, earlier_eur_mwh)
        if not site.market.access:
            fields["price_eur_mwh"] = np.zeros(shape)
        needs = {flow: need_of(site, flow, start, shape[1]) for flow in site.waiting_flows}
        if needs:
            fields["most_owed_kwh"] = {f.name: need.most_owed_kwh for f, need in needs.items()}
            fields["scheduled_kw"] = {
                f.name: n.asked_kw for f, n in needs.items() if f.is_scheduled
            }
        if restrictions := site.restrictions(start, shape[1]):
            fields["lowest_kw"], fields["highest_kw"] = _machine_limits(site, restrictions)
            fields["floor_kwh"], fields["room_kwh"] = _charge_limits(site, restrictions)
            fields["most_kw"] = {}
            for flow in (flow for flow in site.flows if flow.name in restrictions):
                own = restrictions[flow.name]
                most_kw = np.fmin(own.supply_kw, (flow.sign * own.manual_kw).clip(0))
                if flow.sign < 0:
                    fields["most_kw"][flow.name] = most_kw
                elif flow.series in fields:
                    fields[flow.series] = np.minimum(fields[flow.series], most_kw)
            if GRID in restrictions:
                fields["most_kw"] |= zip(
                    _DIRECTIONS, site.grid_limits_kw(start, shape[1]), strict=True
                )
        if any(b.has_day_end_band or b.has_cycle_limit for b in site.batteries):
            fields["closes_day"] = _day_ends(site, start, shape[1])
        return cls(**_changed(fields, lambda v: v if v.shape == shape else v + np.zeros(shape)))

    def changed(self, **fields: object) -> Self:
        """As `dataclasses.replace`, which is too slow for every interval of a backtest."""
        outlook = object.__new__(type(self))
        vars(outlook).update(vars(self), **fields)
        return outlook

    def path(self, series: Series) -> Floats:
        """Also the spot price of a site that pays it only through its tariff."""
        return self.paid_by[series] if series in self.paid_by else getattr(self, _FIELDS[series])

    def billing(self, site: Site) -> list[Billing]:
        """In the first scenario, as all have the same."""
        zero = np.zeros(self.shape[1])
        return [
            Billing(
                charge,
                np.ceil(self.counts[number][0]) if self.counts else zero + 1,
                np.floor(getattr(self, charge.period)[0]) + zero,
                self.minute[0] + zero,
                site.market.interval_minutes,
            )
            for number, charge in enumerate(site.demand_charges)
        ]

    @property
    def has_limits(self) -> bool:
        """Whether an outage or an override narrows what any machine may do."""
        return bool(self.highest_kw)

    def limits_kw(self, machine: Machine) -> tuple[Floats | float, Floats | float]:
        """Its lowest and highest power."""
        return (
            self.lowest_kw.get(machine.name, -machine.intake_limit_kw),
            self.highest_kw.get(machine.name, machine.supply_limit_kw),
        )

    @property
    def narrows_grid(self) -> bool:
        return _DIRECTIONS[0] in self.most_kw

    def grid_limits_kw(self, site: Site) -> tuple[Floats | float, Floats | float]:
        """On import and on export."""
        import_kw, export_kw = site.grid.import_limit_kw, site.grid.export_limit_kw
        if not self.narrows_grid:
            return import_kw, export_kw
        most_import_kw, most_export_kw = (self.most_kw[way] for way in _DIRECTIONS)
        return most_import_kw.clip(max=import_kw), most_export_kw.clip(max=export_kw)

    def most_heat_kw(self, boiler: Boiler) -> Floats | float:
        return self.highest_kw.get(boiler.name, boiler.max_heat_kw)

    @property
    def shape(self) -> tuple[int, int]:
        scenarios, intervals = self.price_eur_mwh.shape
        return scenarios, intervals

    @property
    def net_load_kw(self) -> Floats:
        """With nothing held back."""
        return self.load_kw - self.pv_kw + (self.asked_kw - self.wind_kw)

    @property
    def asked_kw(self) -> Floats:
        """By all the flows that consume."""
        return sum(self.scheduled_kw.values(), self.ev_demand_kw)

    def waiting_kw(self, site: Site) -> Floats:
        """The part of that which need not be served at once."""
        return sum(map(self.available_kw, site.waiting_flows), _ZERO)

    def most_taken_kw(self, flow: Flow) -> Floats:
        """By a flow that consumes."""
        most_kw = np.maximum(self.available_kw(flow), flow.rating_kw * bool(flow.windows))
        return np.minimum(most_kw, self.most_kw.get(flow.name, np.inf))

    def deviation_prices(self, site: Site) -> tuple[Floats, Floats]:
        """What a shortfall pays and a surplus receives."""
        if self.short_eur_mwh is None or self.long_eur_mwh is None:
            return site.market.imbalance.spread_prices(self.price_eur_mwh)
        return self.short_eur_mwh, self.long_eur_mwh

    def with_deviation_prices(self, short_eur_mwh: Floats, long_eur_mwh: Floats) -> "Outlook":
        return self.changed(short_eur_mwh=short_eur_mwh, long_eur_mwh=long_eur_mwh)

    def with_reserves(self, sold_kw: Mapping[str, Floats]) -> "Outlook":
        sold_kw = {name: np.broadcast_to(kw, self.shape) for name, kw in sold_kw.items()}
        return self.changed(reserves_kw=sold_kw) if sold_kw else self

    def sold_kw(self, site: Site) -> dict[str, Floats]:
        return {name: self.reserves_kw.get(name, _absent()) for name in site.reserve_names}

    def with_bound(self, bound: StoreBound, floor_kwh: Floats, room_kwh: Floats) -> "Outlook":
        return self.changed(
            floor_kwh={**self.floor_kwh, bound: floor_kwh + np.zeros(self.shape)},
            room_kwh={**self.room_kwh, bound: room_kwh + np.zeros(self.shape)},
        )

    def available_kw(self, flow: Flow) -> Floats:
        if flow.is_scheduled:
            return self.scheduled_kw[flow.name]
        values: Floats = getattr(self, flow.series)
        return values

    def curtailable_kw(self, site: Site) -> Floats:
        total_kw = np.zeros(self.shape)
        for flow in site.controlled_flows:
            if flow.sign > 0:
                total_kw += np.maximum(self.available_kw(flow), 0.0)
        # Curtailing to import would let a battery charge from the grid by the back door.
        is_free = site.grid.charging_from_grid
        return total_kw if is_free else np.minimum(total_kw, self.storable_kw(site))

    def grid_range_kw(self, site: Site) -> tuple[Floats, Floats]:
        """The most that the plant could export (negative) and import, whatever its state."""
        least_kw = self.net_load_kw - self.asked_kw
        most_kw = self.net_load_kw + self.curtailable_kw(site) + site.standby_kw
        for flow in site.waiting_flows:
            most_kw = most_kw + self.most_taken_kw(flow) - self.available_kw(flow)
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

    def storable_kw(self, site: Site) -> Floats:
        """For batteries that may not charge from the grid."""
        if site.grid.storing_before_load:
            return np.maximum(self.pv_kw + self.wind_kw, 0.0)
        return np.maximum(self.waiting_kw(site) - self.net_load_kw, 0.0)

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

        def bounds(by_bound: Mapping[StoreBound, Floats]) -> dict[StoreBound, Floats]:
            return {
                bound: (np.max if bound.is_firm else np.mean)(grouped(kwh), axis=2)
                for bound, kwh in by_bound.items()
            }

        return replace(
            self.apply(lambda values: grouped(values).mean(axis=2)),
            floor_kwh=bounds(self.floor_kwh),
            room_kwh=bounds(self.room_kwh),
            most_owed_kwh={n: grouped(kwh).min(axis=2) for n, kwh in self.most_owed_kwh.items()},
            lowest_kw={name: grouped(kw).max(axis=2) for name, kw in self.lowest_kw.items()},
            highest_kw={name: grouped(kw).min(axis=2) for name, kw in self.highest_kw.items()},
            most_kw={name: grouped(kw).min(axis=2) for name, kw in self.most_kw.items()},
        )

    def apply(self, change: Callable[[Floats], Floats]) -> "Outlook":
        present = {
            name: value
            for name, value in vars(self).items()
            if name in _ALWAYS or getattr(value, "size", 0) != 1 or value[0, 0]
        }
        return self.changed(**_changed(present, change))


def _changed(fields: Mapping[str, Any], change: Callable[[Floats], Floats]) -> dict[str, Any]:
    """Those fields that are arrays, or mappings of them."""
    changed: dict[str, Any] = {n: change(v) for n, v in fields.items() if isinstance(v, np.ndarray)}
    for name, value in fields.items():
        if isinstance(value, dict) and value:
            changed[name] = {key: change(values) for key, values in value.items()}
    return changed


def _tariff_fields(
    site: Site, start: datetime, count: int, paths: Mapping[Series, Floats], earlier_eur_mwh: Floats
) -> dict[str, Any]:
    contract, paid_by = site.contract, {s: paths[s] for s in site.price_series if s in paths}
    paid, received = contract.rates(start, count, paid_by)
    fields: dict[str, Any] = {"paid_by": paid_by, "counts": {}}
    for number, billing in enumerate(contract.billing(start, count)):
        fields["counts"][number], fields[billing.charge.period] = billing.counts, billing.period
        fields["minute"] = billing.minute
    if site.tariff and site.tariff.standing_charges:
        fields["standing_eur"] = contract.standing_eur(start, count)
    if site.tariff_follows_price:
        base_rates = contract.base_rates(start, count, paid_by)
        fields["base_import_eur_mwh"], fields["base_export_eur_mwh"] = base_rates
    if site.premium:
        spot = paid_by.get(Series.PRICE, np.zeros(count))
        fields["full_premium_eur_mwh"] = full = contract.full_premium_eur_mwh(start, count)
        fields["premium_eur_mwh"] = contract.premium_eur_mwh(start, spot, earlier_eur_mwh)
        received = received + fields["premium_eur_mwh"]
        if site.batteries and site.grid.charging_from_grid:
            # Plans count a premium on all export, so import gives back what it would bring there.
            kept = max(b.charge_efficiency * b.discharge_efficiency for b in site.batteries)
            refund = 0.0 if site.has_load else contract.refundable_eur_mwh(start, count)
            fields["clawback_eur_mwh"] = kept * full - refund
            paid = paid + fields["clawback_eur_mwh"]
    return fields | {"import_eur_mwh": paid, "export_eur_mwh": received}


def _machine_limits(
    site: Site, restrictions: Mapping[str, Restriction]
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    lows_kw, highs_kw = {}, {}
    for machine in (machine for machine in site.machines if machine.name in restrictions):
        supply_kw, intake_kw, *_, manual_kw = restrictions[machine.name]
        lowest_kw = -np.minimum(intake_kw, machine.intake_limit_kw)
        highest_kw = np.minimum(supply_kw, machine.supply_limit_kw)
        if isinstance(machine, Engine):
            highest_kw *= highest_kw >= machine.min_kw
            manual_kw = np.where(manual_kw > 0, manual_kw.clip(machine.min_kw), manual_kw)
        manual_kw = manual_kw.clip(lowest_kw, highest_kw)
        lows_kw[machine.name] = np.fmax(lowest_kw, manual_kw)
        highs_kw[machine.name] = np.fmin(highest_kw, manual_kw)
    for boiler in (boiler for boiler in site.boilers if boiler.name in restrictions):
        highs_kw[boiler.name] = np.minimum(restrictions[boiler.name].supply_kw, boiler.max_heat_kw)
    return lows_kw, highs_kw


def _charge_limits(
    site: Site, restrictions: Mapping[str, Restriction]
) -> tuple[dict[StoreBound, Floats], dict[StoreBound, Floats]]:
    """What must stay in each battery, and stay free. An interval must also begin that way."""
    floors_kwh, rooms_kwh = {}, {}
    for battery in (battery for battery in site.batteries if battery.name in restrictions):
        own, usable = restrictions[battery.name], battery.max_soc - battery.min_soc
        shares = np.clip([own.min_soc - battery.min_soc, battery.max_soc - own.max_soc], 0, usable)
        if shares.any():
            shares[:, :-1] = np.maximum(shares[:, :-1], shares[:, 1:])
            bound = StoreBound(battery.name, CHARGE_LIMIT_EUR_KWH_HOUR, is_firm=True)
            floors_kwh[bound], rooms_kwh[bound] = shares * battery.capacity_kwh
    return floors_kwh, rooms_kwh


def _day_ends(site: Site, start: datetime, count: int) -> Floats:
    calendar, day, closes_day = site.calendar, site.calendar.day_of(start), np.zeros(count)
    while (end := calendar.count(start, calendar.end_of(day))) <= count:
        closes_day[end - 1] = 1
        day += DAY
    return closes_day

"""A site: its machines, its market and how it trades."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from pydantic import Field, field_validator, model_validator

from trader.arrays import Floats
from trader.inputs.market_time import Calendar, calendar_for
from trader.inputs.public_holidays import country_of_zone, is_known_place
from trader.inputs.timeline import Series
from trader.markets.rules import Bidding, Market
from trader.markets.venue_settings import Intraday, Reserves
from trader.markets.venues import (
    DAY_AHEAD,
    USUAL_RULES,
    Venue,
    venues_of,
)
from trader.settings import Name, NonNegative, Positive, Settings, derived
from trader.site.battery import Battery
from trader.site.checks import check_site
from trader.site.contract import Contract
from trader.site.currency import EURO, ROUGHLY_PER_EUR, Currency, with_price_limits
from trader.site.engine import Engine
from trader.site.finance import Finance
from trader.site.flows import DeadlineLoad, Ev, Flow, Load, Pv, Rotor, Wind
from trader.site.grid import Grid
from trader.site.heat import Boiler, Heat, Heater, HeatStore
from trader.site.machine import Machine
from trader.site.method_settings import Forecasts, Markov, Policy, Recourse, Tracking
from trader.site.names import GRID, HEAT, LOAD, PV, WIND
from trader.site.outages import (
    NO_LIMIT,
    AnyOutage,
    Limit,
    Narrowing,
    Outage,
    RecurringOutage,
    Restriction,
    restrictions,
)
from trader.site.premium import Premium
from trader.site.tariff import DemandCharge, Hours, Tariff
from trader.site.trading_settings import Control, Limits, PoolRules


class Gas(Settings):
    price_eur_mwh: NonNegative


class Site(Settings):
    """The tables and settings of a site file, as attributes. See `docs/site-file.md`."""

    name: Name
    timezone: str
    metering: Literal["instant", "lagged"] = "instant"
    history_days: Annotated[int, Field(ge=7, le=400)] = 91
    holidays: str | None = None
    market: Market = Market()
    grid: Grid
    load: Load | None = None
    pv: Pv | None = None
    wind: Wind | None = None
    ev: Ev | None = None
    batteries: Annotated[tuple[Battery, ...], Field(strict=False)] = ()
    engines: Annotated[tuple[Engine, ...], Field(strict=False)] = ()
    gas: Gas | None = None
    tariff: Tariff | None = None
    bidding: Bidding = Bidding()
    recourse: Recourse = Recourse()
    markov: Markov = Markov()
    policy: Policy = Policy()
    tracking: Tracking = Tracking()
    limits: Limits = Limits()
    control: Control = Control()
    local_timezone: str | None = None
    currency: Currency = EURO
    currency_per_eur: Positive | None = None
    heat: Heat | None = None
    boilers: Annotated[tuple[Boiler, ...], Field(strict=False)] = ()
    heaters: Annotated[tuple[Heater, ...], Field(strict=False)] = ()
    heat_stores: Annotated[tuple[HeatStore, ...], Field(strict=False)] = ()
    outages: Annotated[tuple[AnyOutage, ...], Field(strict=False)] = ()
    # A pool file sets these two: the first on the sum of its members, and the second on each.
    pool: PoolRules | None = None
    member_of: Name | None = None
    finance: Finance | None = None
    deadline_loads: Annotated[tuple[DeadlineLoad, ...], Field(strict=False)] = ()
    forecasts: Forecasts = Forecasts()

    @field_validator("timezone", "local_timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if name is None else name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("unknown time zone; use an IANA name such as Europe/Berlin") from None
        return name

    @field_validator("holidays")
    @classmethod
    def _check_holidays(cls, place: str | None) -> str | None:
        if place and not is_known_place(place):
            raise ValueError('unknown place; use a code such as "DE" or "DE-BY", or "" for none')
        return place

    @model_validator(mode="before")
    @classmethod
    def _scale_price_limits(cls, settings: object) -> object:
        return with_price_limits(settings) if isinstance(settings, dict) else settings

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        check_site(self)
        return self

    @property
    def site(self) -> "Site":
        """The part that the agent sees and the ledger stores. A subclass may hold more."""
        return self

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_for(self.timezone, self.market.interval_minutes)

    @cached_property
    def venues(self) -> Mapping[str, Venue]:
        """The markets that it trades in, by name and in the order of their gates."""
        return venues_of(self.market, self.bidding)

    def venue(self, name: str) -> Venue:
        """Also a market that it has left, since trades there may still stand."""
        return self.venues.get(name) or USUAL_RULES[name]

    def product_starts(self, market: str, day: date) -> list[datetime]:
        """Day-ahead has its products even for a site without access, which is still forecast."""
        minutes = self.market.interval_minutes * self.market.intervals_per_product
        venue = self.venues.get(market) or replace(self.venue(market), product_minutes=minutes)
        return [product.start for product in venue.products(self.calendar, day)]

    @cached_property
    def further_markets(self) -> list[str]:
        """All but day-ahead."""
        return [name for name in self.venues if name != DAY_AHEAD]

    @cached_property
    def reserve_names(self) -> list[str]:
        return [name for name, venue in self.venues.items() if venue.is_reserve]

    @cached_property
    def called_names(self) -> list[str]:
        """The reserves whose calls a backtest simulates."""
        return [name for name, venue in self.venues.items() if venue.simulate_calls]

    @cached_property
    def keeps_own_position(self) -> bool:
        """A member orders only what it can deliver, but it is the pool that keeps the position."""
        return self.market.keeps_position and not self.member_of

    @cached_property
    def holiday_place(self) -> str:
        return country_of_zone(self.market.zone) if self.holidays is None else self.holidays

    @cached_property
    def has_load(self) -> bool:
        return self.load is None or self.load.present

    @cached_property
    def flows(self) -> list[Flow]:
        sources = ((PV, Series.PV, self.pv), (WIND, Series.WIND, self.wind))
        flows = [Flow(n, s, 1, a.peak_kw, a.curtailable, a.safe_kw) for n, s, a in sources if a]
        return flows + [load.flow for load in (self.ev, *self.deadline_loads) if load]

    @cached_property
    def metered_flows(self) -> list[Flow]:
        """Those whose offer comes as data, and is forecast."""
        return [flow for flow in self.flows if not flow.is_scheduled]

    @cached_property
    def sinks(self) -> list[Flow]:
        """The flows that consume."""
        return [flow for flow in self.flows if flow.sign < 0]

    @cached_property
    def waiting_flows(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.windows]

    @cached_property
    def green_flows(self) -> list[Flow]:
        """PV and wind."""
        return [flow for flow in self.flows if flow.sign > 0]

    @cached_property
    def controlled_flows(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.controllable]

    @cached_property
    def uncertain(self) -> dict[str, Series]:
        """What the weather and people decide, by the asset that meters it."""
        load = {LOAD: Series.LOAD} if self.has_load else {}
        return load | {flow.name: flow.series for flow in self.metered_flows}

    @cached_property
    def signs(self) -> dict[Series, int]:
        """For each of those series: 1 if it supplies the site, and -1 if it consumes."""
        flows = {flow.series: flow.sign for flow in self.flows}
        return {series: flows.get(series, -1) for series in self.uncertain.values()}

    @cached_property
    def ambient(self) -> dict[str, Series]:
        """All that is forecast from the site's own meters."""
        return self.uncertain | {HEAT: Series.HEAT} if self.heat else self.uncertain

    @cached_property
    def money_scale(self) -> float:
        """About how many of its currency make a euro."""
        return self.currency_per_eur or ROUGHLY_PER_EUR[self.currency]

    @cached_property
    def stores(self) -> tuple[Battery | HeatStore, ...]:
        return (*self.batteries, *self.heat_stores)

    @cached_property
    def heat_makers(self) -> tuple[Engine | Heater, ...]:
        """The machines that make heat."""
        return (*(engine for engine in self.engines if engine.makes_heat), *self.heaters)

    @cached_property
    def passive_heat_names(self) -> list[str]:
        """What supplies heat and takes no setpoint."""
        return [b.name for b in self.boilers] + [store.name for store in self.heat_stores]

    @cached_property
    def heat_only_names(self) -> list[str]:
        """What reports heat and no power: the network itself, the boilers and the stores."""
        return [HEAT, *self.passive_heat_names] if self.heat else []

    @cached_property
    def heat_names(self) -> list[str]:
        """Everything that supplies heat."""
        return [machine.name for machine in self.heat_makers] + self.passive_heat_names

    @cached_property
    def standby_kw(self) -> float:
        """What the batteries draw while all are awake."""
        return sum(battery.standby_kw for battery in self.batteries)

    @cached_property
    def shared_inverter_kw(self) -> float | None:
        return self.pv.inverter_kw if self.pv and self.pv.shares_inverter_with else None

    @cached_property
    def inverter_batteries(self) -> list[Battery]:
        """Those that share the PV's inverter."""
        return [b for b in self.batteries if self.pv and b.name in self.pv.shares_inverter_with]

    @cached_property
    def outage_names(self) -> list[str]:
        """What can have an outage."""
        others = [flow.name for flow in self.flows] + [boiler.name for boiler in self.boilers]
        return [*self.machine_names, *others, GRID]

    def restrictions(self, start: datetime, count: int) -> dict[str, Restriction]:
        if not self.outages:
            return {}
        step, (dated, spans_s) = self.calendar.step, self._dated_outages
        cells = (spans_s - start.timestamp()) / step.total_seconds()
        inside = np.flatnonzero((cells[:, 0] < count) & (cells[:, 1] > 0)).tolist()
        spans: list[tuple[Narrowing, float, float]] = [
            (dated[n], cells[n, 0], cells[n, 1]) for n in inside
        ]
        for outage in self.recurring_outages:
            spans += [(outage, *span) for span in self.spans_of(outage, start, count)]
        return restrictions(spans, count)

    def spans_of(self, hours: Hours, start: datetime, count: int) -> list[tuple[float, float]]:
        """Those that reach into so many intervals, counted in intervals from `start`."""
        step = self.calendar.step
        spans = hours.spans(self.contract.local, self.holiday_place, start, start + count * step)
        return [((since - start) / step, (until - start) / step) for since, until in spans]

    @cached_property
    def recurring_outages(self) -> list[RecurringOutage]:
        return [outage for outage in self.outages if isinstance(outage, RecurringOutage)]

    @cached_property
    def _dated_outages(self) -> tuple[list[Outage], Floats]:
        """With their spans in epoch seconds."""
        dated = [outage for outage in self.outages if isinstance(outage, Outage)]
        spans = (outage.span(self.contract.local.zone) for outage in dated)
        return dated, np.array([[t.timestamp() for t in span] for span in spans]).reshape(-1, 2)

    def limits_at(self, instant: datetime) -> dict[str, Limit]:
        """Of the assets that have an outage in this instant's interval."""
        if not self.outages:
            return {}
        found = self.restrictions(self.calendar.interval_of(instant), 1)
        return {name: limit for name, r in found.items() if (limit := r.at(0)) != NO_LIMIT}

    def outage_limits_kw(self, instant: datetime) -> dict[str, float]:
        """What those assets can still do in either direction."""
        limits_kw = {name: limit.available_kw for name, limit in self.limits_at(instant).items()}
        return {name: kw for name, kw in limits_kw.items() if kw < np.inf and name != GRID}

    def grid_at(self, instant: datetime) -> Grid:
        return self.grid.under(self.limits_at(instant).get(GRID))

    def grid_limits_kw(self, start: datetime, count: int) -> tuple[Floats, Floats]:
        """On import and on export, by interval."""
        own = self.restrictions(start, count).get(GRID)
        supply_kw, intake_kw = own[:2] if own else [np.full(count, np.inf)] * 2
        grid = self.grid
        return supply_kw.clip(max=grid.import_limit_kw), intake_kw.clip(max=grid.export_limit_kw)

    @cached_property
    def rotor(self) -> Rotor | None:
        return self.wind.rotor if self.wind and self.wind.curtailable else None

    @cached_property
    def demand_eur_kw_month(self) -> float:
        return self.tariff.demand_eur_kw_month if self.tariff else 0.0

    @cached_property
    def contract(self) -> Contract:
        """Without a tariff, one that costs nothing."""
        local = calendar_for(self.local_timezone or self.timezone, self.market.interval_minutes)
        tariff, green_kw = self.tariff or Tariff(), sum(flow.rating_kw for flow in self.green_flows)
        return Contract(
            tariff, self.calendar, local, self.holiday_place, self.market.access, green_kw
        )

    @cached_property
    def demand_charges(self) -> tuple[DemandCharge, ...]:
        return self.contract.charges if self.tariff else ()

    @cached_property
    def has_yearly_charge(self) -> bool:
        return any(charge.period == "year" for charge in self.demand_charges)

    @cached_property
    def premium(self) -> Premium | None:
        return self.tariff.premium if self.tariff else None

    @cached_property
    def apportions(self) -> bool:
        """Whether what the batteries feed in is split into green and grid energy."""
        storage = self.premium and self.premium.storage
        is_free = self.grid.charging_from_grid or not self.batteries
        return storage == "apportioned" if storage else is_free

    def premium_period_start(self, day: date) -> date:
        return day.replace(day=1, month=day.month if self.apportions else 1)

    def first_counted_day(self, day: date) -> date:
        """The earliest whose meters bear on this day's charges, premium or limits."""
        firsts = [charge.first_counted_day(day) for charge in self.demand_charges]
        firsts += [self.premium_period_start(day)] * bool(self.premium)
        firsts += [date(day.year, 1, 1) for b in self.batteries if b.max_cycles_per_year]
        return min(firsts, default=day)

    @cached_property
    def counts_periods(self) -> bool:
        """Whether a day's costs or limits depend on earlier days' meters."""
        return self.first_counted_day(date.max) < date.max

    @cached_property
    def tariff_follows_price(self) -> bool:
        """Whether what comes on top of the day-ahead price may change with that price."""
        return self.market.access and bool(self.premium or not self.contract.is_by_bands)

    @cached_property
    def price_series(self) -> list[Series]:
        """The electricity prices that it pays by, in the day-ahead market or through its tariff."""
        follows_spot = self.market.access or self.contract.follows_spot
        return [Series.PRICE] * follows_spot + self.contract.own_series

    @cached_property
    def machines(self) -> tuple[Machine, ...]:
        return (*self.batteries, *self.engines, *self.heaters)

    @cached_property
    def machine_names(self) -> list[str]:
        return [machine.name for machine in self.machines]

    @cached_property
    def switched_names(self) -> list[str]:
        """The machines that are on or off."""
        return [machine.name for machine in self.machines if machine.is_switched]

    @cached_property
    def burns_gas(self) -> bool:
        return bool(self.boilers) or any(machine.burns_gas for machine in self.machines)

    @cached_property
    def needs_gas_prices(self) -> bool:
        """Whether the data must bring them, since the site file fixes none."""
        return self.burns_gas and not self.gas

    @cached_property
    def controlled_names(self) -> list[str]:
        """Everything that takes a setpoint."""
        return self.machine_names + [flow.name for flow in self.controlled_flows]

    @cached_property
    def volume_range_kw(self) -> tuple[float, float]:
        """The largest sale (negative) and purchase that a bid may hold."""
        grid, limits = self.grid, self.limits
        if not self.market.access:
            return 0.0, 0.0
        sale_kw = min(kw for kw in (grid.export_limit_kw, limits.max_sell_kw) if kw is not None)
        purchase_kw = min(kw for kw in (grid.import_limit_kw, limits.max_buy_kw) if kw is not None)
        return (0.0 if self.bidding.buy_only else -sale_kw), purchase_kw

    def rating_kw(self, name: str) -> float:
        """The scale of an asset's power, or of its heat if it has no power."""
        return self._rating_kw(name)

    @derived
    def _rating_kw(self, name: str) -> float:
        ratings_kw = {m.name: max(m.intake_limit_kw, m.supply_limit_kw) for m in self.machines}
        ratings_kw |= {flow.name: flow.rating_kw for flow in self.flows}
        ratings_kw |= {boiler.name: boiler.max_heat_kw for boiler in self.boilers}
        if self.heat and name in self.heat_only_names and name not in ratings_kw:
            made_kw = sum(
                m.heat_kw(1.0, m.supply_limit_kw - m.intake_limit_kw) for m in self.heat_makers
            )
            return made_kw + sum(boiler.max_heat_kw for boiler in self.boilers)
        connection_kw = max(self.grid.import_limit_kw, self.grid.export_limit_kw)
        return ratings_kw.get(name, connection_kw + sum(ratings_kw.values()))

    @cached_property
    def metered_names(self) -> list[str]:
        """Everything that reports a power or heat."""
        scheduled = (load.name for load in self.deadline_loads)
        return [*self.uncertain, *scheduled, *self.machine_names, GRID, *self.heat_only_names]

    def with_machines(self, machines: Sequence[Machine]) -> Self:
        kinds = {"batteries": Battery, "engines": Engine, "heaters": Heater}
        return self.model_copy(
            update={
                table: tuple(machine for machine in machines if isinstance(machine, kind))
                for table, kind in kinds.items()
            }
        )

    def with_boilers_limited(self, limits_kw: Mapping[str, float]) -> Self:
        """One that can give nothing is left out."""
        if not any(boiler.name in limits_kw for boiler in self.boilers):
            return self
        most_kw = [min(b.max_heat_kw, limits_kw.get(b.name, b.max_heat_kw)) for b in self.boilers]
        boilers = zip(self.boilers, most_kw, strict=True)
        limited = tuple(b.model_copy(update={"max_heat_kw": kw}) for b, kw in boilers if kw)
        return self.model_copy(update={"boilers": limited})

    @derived
    def with_intervals(self, minutes: int) -> Self:
        """With intervals and day-ahead products of this length."""
        lengths = {"interval_minutes": minutes, "product_minutes": minutes}
        is_longer, market = minutes > self.market.interval_minutes, self.market
        batteries = tuple(b.at_steady_power() if is_longer else b for b in self.batteries)
        changes = {"market": market.model_copy(update=lengths), "batteries": batteries}
        return self.model_copy(update=changes)

    def without_control(self) -> Self:
        """The site as the market sees it when nothing is dispatched."""
        sources = {"pv": self.pv, "wind": self.wind}
        fixed = {
            name: s and s.model_copy(update={"curtailable": False}) for name, s in sources.items()
        }
        return self.with_machines(()).without_reserves().model_copy(update=fixed)

    def without_outages(self) -> "Site":
        return self._without_outages if self.outages else self

    @cached_property
    def _without_outages(self) -> "Site":
        return self.model_copy(update={"outages": ()})

    def day_ahead_alone(self) -> Self:
        market = self.market.model_copy(update={"intraday": Intraday(), "reserves": Reserves()})
        return self.model_copy(update={"market": market})

    @derived
    def without_reserves(self) -> Self:
        return self.model_copy(
            update={"market": self.market.model_copy(update={"reserves": Reserves()})}
        )

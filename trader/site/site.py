"""A site: its machines, its market and how it trades."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from trader.inputs.market_time import Calendar, calendar_for
from trader.inputs.public_holidays import country_of_zone, is_known_place
from trader.inputs.timeline import Series
from trader.markets.rules import Bidding, Market
from trader.markets.venue_settings import Intraday, Reserves
from trader.markets.venues import (
    CONTINUOUS,
    DAY_AHEAD,
    USUAL_RULES,
    Venue,
    timetable_fault,
    venues_of,
)
from trader.settings import Name, NonNegative, Positive, Settings, by_identity
from trader.site.battery import Battery
from trader.site.contract import Contract, contract_for
from trader.site.engine import Engine
from trader.site.flows import Ev, Flow, Load, Pv, Rotor, Wind
from trader.site.grid import Grid
from trader.site.machine import Machine
from trader.site.method_settings import Markov, Policy, Recourse, Tracking
from trader.site.names import EV, GRID, LOAD, PV, WIND
from trader.site.tariff import DemandCharge, Tariff

# Each would collide with a topic or with a column of the intervals table.
RESERVED_NAMES = frozenset({LOAD, PV, GRID, "agent", "market", "position", "imbalance"})


class Gas(Settings):
    price_eur_mwh: NonNegative


class Limits(Settings):
    """Enforced by the agent, whatever the strategy proposes."""

    max_buy_kw: NonNegative | None = None
    max_sell_kw: NonNegative | None = None
    max_daily_loss_eur: NonNegative | None = None


class Control(Settings):
    """Timing on a real clock."""

    refresh_seconds: Positive = 20.0
    valid_seconds: Positive = 60.0
    stale_seconds: Positive = 60.0
    recovery_seconds: NonNegative = 10.0
    follow_seconds: Positive = 120.0
    retry_minutes: Positive = 60.0
    plan_deadline_seconds: Positive = 20.0
    bid_deadline_seconds: Positive = 120.0

    @model_validator(mode="after")
    def _check_overlap(self) -> Self:
        if self.valid_seconds < 2 * self.refresh_seconds:
            raise ValueError("valid_seconds must be at least twice refresh_seconds; raise it")
        return self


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

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        reserved = RESERVED_NAMES | {flow.name for flow in self.flows}
        taken = set(reserved)
        for name in self.machine_names:
            if name.lower() in taken:
                why = "is reserved" if name.lower() in reserved else "is used twice"
                raise ValueError(f"the asset name {name!r} {why}; choose another name")
            taken.add(name.lower())
        return self

    @model_validator(mode="after")
    def _check_tariff(self) -> Self:
        if not (self.market.access or self.tariff):
            raise ValueError("a site without market access needs prices; add [tariff]")
        for edge in self.tariff.edges if self.tariff else ():
            if edge.minute % self.market.interval_minutes or edge.second:
                raise ValueError(
                    f"tariff: {edge} splits an interval; move it, or shorten interval_minutes"
                )
        hours = self.tariff.all_hours if self.tariff else ()
        if any(h.on_holidays is not None for h in hours) and not is_known_place(self.holiday_place):
            raise ValueError('on_holidays needs a place; set holidays, such as holidays = "DE-BY"')
        return self

    @model_validator(mode="after")
    def _check_markets(self) -> Self:
        market, grid = self.market, self.grid
        if not market.access and (market.intraday != Intraday() or market.reserves != Reserves()):
            raise ValueError("intraday and reserves need market access; set access = true")
        if problem := timetable_fault(self.venues.values()):
            raise ValueError(f"market: {problem}")
        own_prices = self.bidding.max_buy_price_eur_mwh, self.bidding.min_sell_price_eur_mwh
        can_repair = self.venues.keys() & {"ida1", "ida2", CONTINUOUS}
        if market.keeps_position and own_prices != (None, None) and not can_repair:
            raise ValueError(
                "max_buy_price_eur_mwh and min_sell_price_eur_mwh can leave a position that cannot "
                "be delivered; add an intraday market, or remove them or keep_position"
            )
        if self.reserve_names and not self.batteries:
            raise ValueError("only batteries hold reserves; add one, or remove [market.reserves]")
        if self.reserve_names and not (grid.charging_from_grid and grid.discharging_to_grid):
            raise ValueError(
                "a reserve takes from the grid and gives to it; allow charging_from_grid and "
                "discharging_to_grid, or remove [market.reserves]"
            )
        columns = {*self.further_markets, *[DAY_AHEAD, "activated"] * bool(self.further_markets)}
        if clashes := [name for name in self.machine_names if name.lower() in columns]:
            raise ValueError(f"the asset name {clashes[0]!r} is a market's; choose another name")
        return self

    @property
    def site(self) -> "Site":
        """The part that the agent sees and the ledger stores. A subclass may hold more."""
        return self

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.timezone, self.market.interval_minutes)

    @property
    def venues(self) -> Mapping[str, Venue]:
        """The markets that it trades in, by name and in the order of their gates."""
        return venues_of(self.market, self.bidding)

    def venue(self, name: str) -> Venue:
        """Also a market that it has left, since trades there may still stand."""
        return self.venues.get(name) or USUAL_RULES[name]

    @property
    def further_markets(self) -> list[str]:
        """All but day-ahead."""
        return [name for name in self.venues if name != DAY_AHEAD]

    @property
    def reserve_names(self) -> list[str]:
        return [name for name, venue in self.venues.items() if venue.is_reserve]

    @property
    def holiday_place(self) -> str:
        return country_of_zone(self.market.zone) if self.holidays is None else self.holidays

    @property
    def has_load(self) -> bool:
        return self.load is None or self.load.present

    @property
    def flows(self) -> list[Flow]:
        sources = ((PV, Series.PV, self.pv), (WIND, Series.WIND, self.wind))
        flows = [Flow(n, s, 1, a.peak_kw, a.curtailable, a.safe_kw) for n, s, a in sources if a]
        if self.ev:
            flows.append(Flow(EV, Series.EV, -1, self.ev.max_kw, True, self.ev.safe_kw))
        return flows

    @property
    def controlled_flows(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.controllable]

    @property
    def uncertain(self) -> dict[str, Series]:
        """What the weather and people decide, by the asset that meters it."""
        load = {LOAD: Series.LOAD} if self.has_load else {}
        return load | {flow.name: flow.series for flow in self.flows}

    @property
    def ambient(self) -> dict[str, Series]:
        """All that is forecast from the site's own meters."""
        return self.uncertain

    @property
    def rotor(self) -> Rotor | None:
        return self.wind.rotor if self.wind and self.wind.curtailable else None

    @property
    def demand_eur_kw_month(self) -> float:
        return self.tariff.demand_eur_kw_month if self.tariff else 0.0

    @property
    def contract(self) -> Contract:
        """Without a tariff, one that costs nothing."""
        return _contract(self)

    @property
    def demand_charges(self) -> tuple[DemandCharge, ...]:
        return self.contract.charges if self.tariff else ()

    @property
    def price_series(self) -> list[Series]:
        """The electricity prices that it pays by, in the day-ahead market or through its tariff."""
        follows_spot = self.market.access or self.contract.follows_spot
        return [Series.PRICE] * follows_spot + self.contract.own_series

    @property
    def machines(self) -> tuple[Machine, ...]:
        return (*self.batteries, *self.engines)

    @property
    def machine_names(self) -> list[str]:
        return [machine.name for machine in self.machines]

    @property
    def switched_names(self) -> list[str]:
        """The machines that are on or off."""
        return [machine.name for machine in self.machines if machine.is_switched]

    @property
    def burns_gas(self) -> bool:
        return any(machine.burns_gas for machine in self.machines)

    @property
    def needs_gas_prices(self) -> bool:
        """Whether the data must bring them, since the site file fixes none."""
        return self.burns_gas and not self.gas

    @property
    def controlled_names(self) -> list[str]:
        """Everything that takes a setpoint."""
        return self.machine_names + [flow.name for flow in self.controlled_flows]

    @property
    def volume_range_kw(self) -> tuple[float, float]:
        """The largest sale (negative) and purchase that a bid may hold."""
        grid, limits = self.grid, self.limits
        if not self.market.access:
            return 0.0, 0.0
        sale_kw = min(kw for kw in (grid.export_limit_kw, limits.max_sell_kw) if kw is not None)
        purchase_kw = min(kw for kw in (grid.import_limit_kw, limits.max_buy_kw) if kw is not None)
        return (0.0 if self.bidding.buy_only else -sale_kw), purchase_kw

    def rating_kw(self, name: str) -> float:
        """The scale of an asset's power."""
        ratings_kw = {m.name: max(m.intake_limit_kw, m.supply_limit_kw) for m in self.machines}
        ratings_kw |= {flow.name: flow.rating_kw for flow in self.flows}
        connection_kw = max(self.grid.import_limit_kw, self.grid.export_limit_kw)
        return ratings_kw.get(name, connection_kw + sum(ratings_kw.values()))

    @property
    def metered_names(self) -> list[str]:
        """Everything that reports a power."""
        return [*self.uncertain, *self.machine_names, GRID]

    def with_machines(self, machines: Sequence[Machine]) -> Self:
        kinds = {"batteries": Battery, "engines": Engine}
        return self.model_copy(
            update={
                table: tuple(machine for machine in machines if isinstance(machine, kind))
                for table, kind in kinds.items()
            }
        )

    def without_control(self) -> Self:
        """The site as the market sees it when nothing is dispatched."""
        sources = {"pv": self.pv, "wind": self.wind}
        fixed = {
            name: s and s.model_copy(update={"curtailable": False}) for name, s in sources.items()
        }
        return self.with_machines(()).without_reserves().model_copy(update=fixed)

    def day_ahead_alone(self) -> Self:
        market = self.market.model_copy(update={"intraday": Intraday(), "reserves": Reserves()})
        return self.model_copy(update={"market": market})

    def without_reserves(self) -> Self:
        return self.model_copy(
            update={"market": self.market.model_copy(update={"reserves": Reserves()})}
        )


@by_identity
def _contract(site: Site) -> Contract:
    local = calendar_for(site.local_timezone or site.timezone, site.market.interval_minutes)
    tariff = site.tariff or Tariff()
    return contract_for(tariff, site.calendar, local, site.holiday_place, site.market.access)

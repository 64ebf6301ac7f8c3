"""Every market in one form: a timetable, products, a lot, price limits and a pricing rule."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, Literal, NamedTuple

from trader.inputs.market_time import DAY, Calendar
from trader.inputs.public_holidays import country_of_zone
from trader.inputs.timeline import Series
from trader.markets.rules import Bidding, Market

DAY_AHEAD, CONTINUOUS = "da", "continuous"
FINEST_LOT_KW, TICK_EUR_MWH = 0.001, 0.01
_TIME_TO_ORDER_MINUTES = 5
# aFRR must last this long, unless spare power and a market restore the charge.
FCR_POWER_FACTOR, LEAST_FCR_HOURS = 1.25, 0.25
AFRR_HOURS, RESTORED_AFRR_HOURS, RESTORING_POWER_FACTOR = 4.0, 1.0, 1.25
_DAY_MINUTES = 24 * 60


class Product(NamedTuple):
    start: datetime
    minutes: int


@dataclass(frozen=True)
class Venue:
    """Times are on the site's clock. A reserve's prices are per MW and hour."""

    name: str
    label: str
    series: Series  # its published price
    gate_time: time = time()
    results_time: time = time()
    days_ahead: int = 1
    first_delivery: time = time()
    lead_minutes: int = 15  # how long before the gate an order is made
    gate_minutes: int = 5  # before delivery, in a market that is no auction
    product_minutes: int = 15
    lot_kw: float = FINEST_LOT_KW
    price_floor_eur_mwh: float = -9999.0
    price_cap_eur_mwh: float = 9999.0
    pricing: Literal["cleared", "as-bid", "index"] = "cleared"
    spread_eur_mwh: float = 0.0  # paid on top of an index
    countries: str = ""  # where these are the rules, if not in every coupled zone
    # Of a reserve: the ways in which it may be called, and what each kW sold keeps free.
    is_up: bool = False
    is_down: bool = False
    power_factor: float = 1.0
    energy_hours: float = 0.0
    max_kw: float = float("inf")
    pool_share: float = 0.0
    pays_energy: bool = False
    energy_margin_eur_mwh: float = 0.0
    call_series: tuple[Series | None, Series | None] = (None, None)  # upward and downward
    simulate_calls: bool = False
    tendered_mw: float = 2000.0  # about what Germany holds each way

    @cached_property
    def is_reserve(self) -> bool:
        return self.is_up or self.is_down

    @cached_property
    def is_auction(self) -> bool:
        return self.pricing != "index"

    @cached_property
    def cost_key(self) -> str:
        return "day_ahead_eur" if self.name == DAY_AHEAD else f"{self.name}_eur"

    def opening(self, calendar: Calendar, day: date) -> datetime:
        """The start of the day's first product."""
        return calendar.at(day, self.first_delivery)

    def gate(self, calendar: Calendar, start: datetime) -> datetime:
        """When orders close for the product from `start`."""
        if not self.is_auction:
            return start - timedelta(minutes=self.gate_minutes)
        return calendar.at(calendar.day_of(start) - self.days_ahead * DAY, self.gate_time)

    def order_time(self, calendar: Calendar, start: datetime) -> datetime:
        closing = self.gate(calendar, start) if self.is_auction else start
        return closing - timedelta(minutes=self.lead_minutes)

    def results(self, calendar: Calendar, start: datetime) -> datetime:
        if not self.is_auction:
            return self.order_time(calendar, start) + timedelta(minutes=1)
        return calendar.at(calendar.day_of(start) - self.days_ahead * DAY, self.results_time)

    def products(self, calendar: Calendar, day: date) -> list[Product]:
        """A block of hours follows the wall clock, and so changes its length when clocks do."""
        first, end, minutes = (
            self.opening(calendar, day),
            calendar.end_of(day),
            self.product_minutes,
        )
        if minutes <= 60:
            length = timedelta(minutes=minutes)
            return [Product(first + n * length, minutes) for n in range((end - first) // length)]
        hours = range(self.first_delivery.hour, 24, minutes // 60)
        edges = [*sorted({calendar.at(day, time(hour)) for hour in hours}), end]
        return [Product(a, (b - a) // timedelta(minutes=1)) for a, b in pairwise(edges)]

    def rounds(self, calendar: Calendar, day: date) -> list[datetime]:
        """The first product of each order that a day may have."""
        if self.is_auction:
            return [self.opening(calendar, day)]
        return [product.start for product in self.products(calendar, day)]

    def is_known_in(self, zone: str) -> bool:
        if self.countries:
            return bool({zone.upper(), country_of_zone(zone)} & set(self.countries.split()))
        country = country_of_zone(zone)
        return country not in _UNCOUPLED and not (self.is_auction and country in _WITHOUT_AUCTIONS)


_UNCOUPLED = ("CH", "GB", "UK")
_WITHOUT_AUCTIONS = ("IE",)  # which has intraday auctions of its own instead
_EARLY_GATE_MINUTES = {"IE": 60, "IT": 60}
_RESERVE = Venue("", "", Series.FCR, product_minutes=240, price_floor_eur_mwh=0.0)
_RESERVE = replace(_RESERVE, lot_kw=1.0, price_cap_eur_mwh=99_999.0)  # a pool makes up whole MW
_AFRR = replace(_RESERVE, gate_time=time(9), results_time=time(9, 30), countries="DE AT")
_AFRR = replace(_AFRR, pricing="as-bid", energy_hours=AFRR_HOURS, pays_energy=True)

# In the order of their gates.
USUAL_RULES = {
    venue.name: venue
    for venue in (
        replace(
            _RESERVE,
            name="fcr",
            label="FCR",
            gate_time=time(8),
            results_time=time(8, 30),
            countries="DE AT BE CH CZ DK1 FR NL SI",
            is_up=True,
            is_down=True,
            power_factor=FCR_POWER_FACTOR,
            energy_hours=0.5,
            call_series=(Series.FCR_UP_CALLED, Series.FCR_DOWN_CALLED),
        ),
        replace(
            _AFRR,
            name="afrr_up",
            label="aFRR up",
            series=Series.AFRR_UP,
            is_up=True,
            call_series=(Series.AFRR_UP_CALLED, None),
        ),
        replace(
            _AFRR,
            name="afrr_down",
            label="aFRR down",
            series=Series.AFRR_DOWN,
            is_down=True,
            call_series=(None, Series.AFRR_DOWN_CALLED),
        ),
        Venue(DAY_AHEAD, "Day-ahead", Series.PRICE, time(12), time(13)),
        Venue("ida1", "Intraday auction 1", Series.IDA1, time(15), time(15, 20)),
        Venue("ida2", "Intraday auction 2", Series.IDA2, time(22), time(22, 20)),
        Venue("ida3", "Intraday auction 3", Series.IDA3, time(10), time(10, 20), 0, time(12)),
        Venue(CONTINUOUS, "Continuous intraday", Series.INTRADAY_INDEX, pricing="index"),
    )
}


def venues_of(market: Market, bidding: Bidding) -> dict[str, Venue]:
    """The markets that a site trades in, in the order of their gates."""
    if not market.access:
        return {}
    intraday, reserves = market.intraday, market.reserves
    day_ahead = {
        name: getattr(market, name)
        for name in ("gate_time", "results_time", "price_floor_eur_mwh", "price_cap_eur_mwh")
    }
    day_ahead |= {
        "product_minutes": market.product_minutes,
        "lead_minutes": bidding.lead_minutes,
        "lot_kw": bidding.lot_kw,
    }
    tables = {"fcr": reserves.fcr, "afrr_up": reserves.afrr, "afrr_down": reserves.afrr}
    changes = {name: dict(table) for name, table in tables.items() if table}
    changes[DAY_AHEAD] = day_ahead
    # The party that trades for the site takes one size of lot, unless a table says otherwise.
    for name in (*intraday.auctions, *[CONTINUOUS] * bool(intraday.continuous)):
        own = dict(getattr(intraday, name) or ())
        changes[name] = own | {"lot_kw": own.get("lot_kw") or bidding.lot_kw}
    venues = []
    for name in filter(changes.__contains__, USUAL_RULES):
        given = {key: value for key, value in changes[name].items() if value is not None}
        venue = replace(USUAL_RULES[name], **_defaults(market, name) | given)
        if not venue.is_auction:
            least = venue.gate_minutes + _TIME_TO_ORDER_MINUTES
            venue = replace(venue, lead_minutes=max(venue.lead_minutes, least))
        minutes = max(venue.product_minutes, market.interval_minutes)
        venues.append(replace(venue, product_minutes=minutes))
    return {venue.name: venue for venue in sorted(venues, key=_closing_minute)}


def afrr_hours(market: Market) -> float:
    """The energy that the rules ask for, in hours of what is sold."""
    power_factor = (market.reserves.afrr and market.reserves.afrr.power_factor) or 1.0
    is_restored = market.intraday.continuous and power_factor >= RESTORING_POWER_FACTOR
    return RESTORED_AFRR_HOURS if is_restored else AFRR_HOURS


def _defaults(market: Market, name: str) -> dict[str, Any]:
    """Those that depend on the zone or on other settings."""
    if USUAL_RULES[name].pays_energy:
        return {"energy_hours": afrr_hours(market)}
    minutes = name == CONTINUOUS and _EARLY_GATE_MINUTES.get(country_of_zone(market.zone))
    return {"gate_minutes": minutes} if minutes else {}


def _closing_minute(venue: Venue) -> int:
    """Counted from the delivery day's start."""
    minute = 60 * venue.gate_time.hour + venue.gate_time.minute - venue.days_ahead * _DAY_MINUTES
    return minute if venue.is_auction else _DAY_MINUTES


def timetable_fault(venues: Iterable[Venue]) -> str | None:
    """What makes the rules impossible to follow, if anything does."""
    has_traded_energy, venues = False, list(venues)
    for venue in venues:
        if venue.price_floor_eur_mwh > venue.price_cap_eur_mwh:
            return f"{venue.name}: the price floor is above the cap; lower price_floor_eur_mwh"
        if venue.gate_time > venue.results_time:
            return f"{venue.name}: its results come before its gate; set results_time as well"
        if not venue.days_ahead and venue.results_time >= venue.first_delivery:
            return f"{venue.name}: its results must come before {venue.first_delivery:%H:%M}"
        is_first_for_energy = not (venue.is_reserve or has_traded_energy)
        if venue.is_reserve and has_traded_energy:
            return f"{venue.name}: reserves must close before the day-ahead gate; move gate_time"
        if is_first_for_energy and venue.name != DAY_AHEAD:
            return f"{venue.name}: it must close after the day-ahead gate; move gate_time"
        has_traded_energy |= not venue.is_reserve
    for earlier, later in combinations(venues, 2):
        is_same_day = later.is_auction and earlier.days_ahead == later.days_ahead
        if is_same_day and not later.is_reserve and earlier.results_time >= later.gate_time:
            return f"{earlier.name}: its results must come before {later.name} closes; move them"
    return None


def unknown_rules(venue: Venue, zone: str) -> str:
    return (
        f"the rules of {venue.name} in {zone} are not known, so Germany's are assumed wherever "
        "the site file gives no others"
    )

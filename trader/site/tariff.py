"""The settings of a supplier's contract, or of the fees on top of the market's price."""

from calendar import isleap, monthrange
from collections.abc import Iterator
from datetime import date, datetime, time
from functools import cached_property
from itertools import product
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from trader.arrays import Floats
from trader.inputs.market_time import DAY, Calendar, Period
from trader.inputs.public_holidays import is_holiday
from trader.markets.venue_settings import ClockTime
from trader.settings import Fraction, NonNegative, Positive, Settings
from trader.site.premium import Premium

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_MONTHS = tuple(range(1, 13))
Label = Annotated[str, Field(min_length=1, max_length=80)]  # of a line on the bill
Vat = Annotated[float, Field(ge=0, lt=1)]


class Hours(Settings):
    """By the site's local clock. Hours that end at or before their start run through midnight."""

    start: ClockTime = time(0)
    end: Annotated[ClockTime, BeforeValidator(lambda v: "00:00" if v == "24:00" else v)] = time(0)
    days: Annotated[tuple[Weekday, ...], Field(strict=False)] = WEEKDAYS
    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(strict=False)] = _MONTHS
    on_holidays: bool | None = None  # unless it is set, a holiday goes by its weekday

    def covers(self, month: int, weekday: int, clock: time, is_holiday: bool = False) -> bool:
        is_after, is_before = clock >= self.start, clock < self.end
        in_hours = is_after and is_before if self.start < self.end else is_after or is_before
        is_its_day = WEEKDAYS[weekday] in self.days
        if is_holiday and self.on_holidays is not None:
            is_its_day = self.on_holidays
        return in_hours and month in self.months and is_its_day

    def spans(
        self, local: Calendar, place: str, since: datetime, until: datetime
    ) -> Iterator[tuple[datetime, datetime]]:
        """Those that reach into a time. Here, hours through midnight go by their first day."""
        for day in Period(local.day_of(since) - DAY, local.day_of(until)).days():
            is_free = self.on_holidays is not None and is_holiday(place, day)
            if self.covers(day.month, day.weekday(), self.start, is_free):
                start = local.at(day, self.start)
                end = local.at(day + DAY * (self.end <= self.start), self.end)
                if since < end and start < min(end, until):
                    yield start, end


class Band(Hours):
    import_eur_mwh: float | None = None
    export_eur_mwh: float | None = None
    name: Label | None = None


class Fee(Hours):
    """A network fee, levy or tax on metered energy. It comes on top of any band's rate."""

    name: Label
    import_eur_mwh: float = 0.0
    export_eur_mwh: float = 0.0  # paid for export, and not earned by it
    refunded: bool = False  # on what a battery takes from the grid and feeds back


class StandingCharge(Settings):
    eur: float
    period: Literal["day", "month", "year"] = "month"
    name: Label = "Standing charge"

    def days(self, day: date) -> int:
        """Of the period that `day` lies in."""
        if self.period == "month":
            return monthrange(day.year, day.month)[1]
        return 365 + isleap(day.year) if self.period == "year" else 1


class DemandCharge(Hours):
    """A price on the highest import of each billing period, within its hours."""

    eur_kw: Positive
    period: Literal["month", "year"] = "month"
    peak_kw: NonNegative | None = None  # already set, in the period that `peak_day` lies in
    peak_day: Annotated[date, Field(strict=False)] | None = None
    name: Label = "Demand charge"
    min_kw: NonNegative = 0.0
    ratchet_share: Fraction = 0.0  # of the highest peak in the months before
    ratchet_months: Annotated[int, Field(ge=1, le=24)] = 11
    window_minutes: Literal[15, 30, 60] | None = None  # by default the site's interval
    peaks: Annotated[int, Field(ge=1, le=10)] = 1  # the mean of so many is billed
    on_different_days: bool = True
    counts_earlier_data: bool = True  # whether data from before a run set peaks

    @model_validator(mode="after")
    def _check_peak(self) -> Self:
        self.require_together("peak_kw", "peak_day")
        for edge in (self.start, self.end):
            if edge.minute % (self.window_minutes or 1):
                raise ValueError(f"{edge} splits a window; move it, or shorten window_minutes")
        return self

    @property
    def ratchet_periods(self) -> int:
        months = self.ratchet_months * bool(self.ratchet_share)
        return months if self.period == "month" else -(-months // 12)

    def first_counted_day(self, day: date) -> date:
        """Of the earliest period that bears on this day's."""
        day = self.first_day(day)
        for _ in range(self.ratchet_periods):
            day = self.first_day(day - DAY)
        return day

    def first_day(self, day: date) -> date:
        """Of the billing period that `day` lies in."""
        return day.replace(day=1, month=day.month if self.period == "month" else 1)

    def end_day(self, day: date) -> date:
        """The first of the next period."""
        return self.first_day(self.first_day(day) + (31 if self.period == "month" else 366) * DAY)


class PriceFormula(Settings):
    """Makes the whole price of import or export out of its rate, the spot price and a series."""

    spot_factor: float | None = None  # by default 1 with market access, and else 0
    spot_floor_eur_mwh: float | None = None
    spot_cap_eur_mwh: float | None = None
    series: bool = False
    floor_eur_mwh: float | None = None
    cap_eur_mwh: float | None = None
    vat: Vat = 0.0
    at_negative_spot: bool = True

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("spot_floor_eur_mwh", "spot_cap_eur_mwh")
        self.require_order("floor_eur_mwh", "cap_eur_mwh")
        return self

    @property
    def follows_spot(self) -> bool:
        return bool(self.spot_factor) or not self.at_negative_spot

    def spot_part_eur_mwh(self, spot_eur_mwh: Floats, on_market: bool) -> Floats:
        factor = float(on_market) if self.spot_factor is None else self.spot_factor
        return factor * _within(spot_eur_mwh, self.spot_floor_eur_mwh, self.spot_cap_eur_mwh)

    def limited_eur_mwh(self, price_eur_mwh: Floats) -> Floats:
        return _within(price_eur_mwh, self.floor_eur_mwh, self.cap_eur_mwh)

    def tariff_eur_mwh(self, rate_eur_mwh: Floats, spot_eur_mwh: Floats, on_market: bool) -> Floats:
        """The whole price, less the spot price if the site pays or earns that on the market."""
        whole = self.limited_eur_mwh(rate_eur_mwh + self.spot_part_eur_mwh(spot_eur_mwh, on_market))
        part = whole * (1 + self.vat) - spot_eur_mwh * on_market
        return part if self.at_negative_spot else np.where(spot_eur_mwh < 0, 0.0, part)


def _within(values: Floats, low: float | None, high: float | None) -> Floats:
    return values if low is high is None else np.asarray(np.clip(values, low, high))


class Tier(Settings):
    above_kw: Positive
    surcharge_eur_mwh: Positive


class Tariff(Settings):
    import_eur_mwh: float = 0.0
    export_eur_mwh: float = 0.0
    bands: Annotated[tuple[Band, ...], Field(strict=False)] = ()
    tiers: Annotated[tuple[Tier, ...], Field(strict=False)] = ()
    demand_eur_kw_month: NonNegative = 0.0
    customer_eur_mwh: NonNegative = 0.0
    demand_eur_kw_year: NonNegative = 0.0
    demand_charges: Annotated[tuple[DemandCharge, ...], Field(strict=False)] = ()
    import_price: PriceFormula = PriceFormula()
    export_price: PriceFormula = PriceFormula()
    fees: Annotated[tuple[Fee, ...], Field(strict=False)] = ()
    standing_charges: Annotated[tuple[StandingCharge, ...], Field(strict=False)] = ()
    vat: Vat = 0.0  # on all that the site pays
    premium: Premium | None = None
    guessed: bool = False

    @model_validator(mode="after")
    def _check_lines(self) -> Self:
        names = [fee.name for fee in self.fees]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"two fees are named {name!r}; give each a name of its own")
        if self.vat and self.import_price.vat not in (0, self.vat):
            raise ValueError("vat and import_price.vat differ; remove one of them")
        return self

    @cached_property
    def import_formula(self) -> PriceFormula:
        return self.import_price.model_copy(update={"vat": self.vat or self.import_price.vat})

    @cached_property
    def all_tiers(self) -> tuple[Tier, ...]:
        """With VAT."""
        gross = 1 + self.vat
        return tuple(
            t.model_copy(update={"surcharge_eur_mwh": t.surcharge_eur_mwh * gross})
            for t in self.tiers
        )

    @property
    def net_demand_charges(self) -> tuple[DemandCharge, ...]:
        monthly, yearly = self.demand_eur_kw_month, self.demand_eur_kw_year
        return (
            *([DemandCharge(eur_kw=monthly)] if monthly else []),
            *([DemandCharge(eur_kw=yearly, period="year")] if yearly else []),
            *self.demand_charges,
        )

    @cached_property
    def all_demand_charges(self) -> tuple[DemandCharge, ...]:
        """With VAT."""
        gross = 1 + self.vat
        return tuple(
            c.model_copy(update={"eur_kw": c.eur_kw * gross}) for c in self.net_demand_charges
        )

    @cached_property
    def demand_names(self) -> list[str]:
        """Those that share a name are numbered."""
        names = [charge.name for charge in self.all_demand_charges]
        return [name + f" {n}" * (names.count(name) > 1) for n, name in enumerate(names, 1)]

    @cached_property
    def all_hours(self) -> tuple[Hours, ...]:
        return (*self.all_demand_charges, *self.bands, *self.fees)

    @property
    def edges(self) -> list[time]:
        return sorted({time(0), *(edge for h in self.all_hours for edge in (h.start, h.end))})

    @cached_property
    def distinct_rates(self) -> list[tuple[float, float]]:
        moments = product(_MONTHS, range(7), self.edges, (False, True))
        return sorted({self.rates(*moment) for moment in moments})

    def rates(
        self, month: int, weekday: int, clock: time, is_holiday: bool = False
    ) -> tuple[float, float]:
        """The rates of import and export, with the fees. A later band overrules an earlier one."""
        paid, received = self.import_eur_mwh, self.export_eur_mwh
        for band in (b for b in self.bands if b.covers(month, weekday, clock, is_holiday)):
            paid = paid if band.import_eur_mwh is None else band.import_eur_mwh
            received = received if band.export_eur_mwh is None else band.export_eur_mwh
        for fee in (f for f in self.fees if f.covers(month, weekday, clock, is_holiday)):
            paid, received = paid + fee.import_eur_mwh, received - fee.export_eur_mwh
        return paid, received

    def rates_from(self, calendar: Calendar, start: datetime, count: int) -> Floats:
        """[import or export, interval], by the calendar's own clock and without holidays."""
        times = ((start + n * calendar.step).astimezone(calendar.zone) for n in range(count))
        return np.array([self.rates(t.month, t.weekday(), t.time()) for t in times]).T

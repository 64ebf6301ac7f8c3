"""A run's days as columns over their intervals, for working things out and drawing them."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import pairwise

import numpy as np

from trader.accounting.attribution import Causes, Surprises, attribute, further_heat_eur_mwh
from trader.accounting.costs import CHARGE_LABELS, COMMON_KEYS, cost_keys
from trader.accounting.forecast_worth import Worth, forecast_worth
from trader.accounting.premium import PREMIUM, Payment, energies, payments
from trader.accounting.skill import Skill, forecast_skill
from trader.arrays import Bools, Floats
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site import Site
from trader.site.battery import Battery, stored_before_kwh
from trader.site.demand import Peak
from trader.site.flows import Flow
from trader.site.heat import HeatStore
from trader.site.names import HEAT, LOAD
from trader.site.waiting import Queue, need_of, queue

_EARLIER = "earlier_peak."
# The fields of a settlement and of a reading that are columns.
SETTLED_COLUMNS = (
    "da_price_eur_mwh",
    "imbalance_price_eur_mwh",
    "gas_price_eur_mwh",
    "position_kw",
    "imbalance_kw",
    "activated_kw",
)
KEYED_COLUMNS = {
    "volumes_kw": "{}.volume_kw",
    "prices": "{}.price",
    "earlier_peaks_kw": _EARLIER + "{}",
}
METERED_COLUMNS = (
    "power_kw",
    "soc",
    "available_kw",
    "commanded_kw",
    "running_share",
    "starts",
    "heat_kw",
)


@dataclass(frozen=True)
class Frame:
    """Columns are named like `wear_eur`, `expected.wear_eur`, `bess.soc`, `forecast.pv_kw.low`."""

    site: Site
    first_day: date
    last_day: date
    columns: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name] if name in self.columns else np.full(self.length, np.nan)

    @property
    def start(self) -> datetime:
        return self.site.calendar.start_of(self.first_day)

    @property
    def length(self) -> int:
        return self.site.calendar.count(self.start, self.site.calendar.end_of(self.last_day))

    @property
    def days(self) -> list[date]:
        return list(Period(self.first_day, self.last_day).days())

    def time_of(self, index: int) -> datetime:
        return self.start + index * self.site.calendar.step

    def between(self, first_day: date, last_day: date) -> "Frame":
        part = Frame(self.site, first_day, last_day, {})
        first = self.site.calendar.count(self.start, part.start)
        part.columns.update((n, v[first : first + part.length]) for n, v in self.columns.items())
        return part

    def months(self) -> list[slice]:
        calendar = self.site.calendar
        firsts = [
            calendar.count(self.start, calendar.start_of(day))
            for day in self.days[1:]
            if day.day == 1
        ]
        return list(map(slice, [0, *firsts], [*firsts, self.length]))

    def by_day(self, values: Floats | Bools) -> Floats:
        """Sums, in which what is unknown counts as nothing."""
        return np.add.reduceat(
            np.nan_to_num(values.astype(float)), self.site.calendar.firsts(self.days)
        )

    def actual(self, name: str) -> Floats:
        """The load, what a flow had on offer, or the heat that was asked for."""
        return self[f"{name}.power_kw" if name == LOAD else f"{name}.available_kw"]

    def asked_kw(self, flow: Flow) -> Floats:
        """By a flow that consumes, in the intervals that were metered."""
        if not flow.is_scheduled:
            return np.nan_to_num(self.actual(flow.name))
        asked_kw = need_of(self.site, flow, self.start, self.length).asked_kw
        return np.where(np.isnan(self["total_eur"]) & ("total_eur" in self.columns), 0.0, asked_kw)

    def queue(self, flow: Flow, allowed_kw: Floats | None = None) -> Queue:
        """As it was metered, or else had it been allowed so much."""
        if allowed_kw is None:
            allowed_kw = -np.nan_to_num(self[f"{flow.name}.power_kw"])
        most_kwh = need_of(self.site, flow, self.start, self.length).most_owed_kwh
        return queue(self.asked_kw(flow), allowed_kw, most_kwh, self.site.market.interval_hours)

    def soc_before(self, store: Battery | HeatStore, index: int) -> float:
        """As an interval began."""
        hours, capacity_kwh = self.site.market.interval_hours, store.capacity_kwh
        stored_kwh = float(self[f"{store.name}.soc"][index]) * capacity_kwh
        if isinstance(store, Battery):
            power_kw = store.without_standby_kw(float(self[f"{store.name}.power_kw"][index]))
            return stored_before_kwh(store, stored_kwh, power_kw, hours) / capacity_kwh
        stored_kwh += hours * float(np.nan_to_num(self[f"{store.name}.heat_kw"][index]))
        return float(np.clip(stored_kwh / store.retention(hours) / capacity_kwh, 0.0, 1.0))

    @property
    def prices(self) -> dict[Series, Floats]:
        """Those that the site pays by."""
        return {
            series: self[series if series is Series.PRICE else f"{series}.price"]
            for series in self.site.price_series
        }

    @property
    def market_price_eur_mwh(self) -> Floats:
        """Zero for a site that follows the price only through its tariff."""
        return self[Series.PRICE] * self.site.market.access

    def rates(self) -> tuple[Floats, Floats]:
        return self.site.contract.rates(self.start, self.length, self.prices)

    @property
    def is_settled(self) -> Bools:
        return ~np.isnan(self["total_eur"])

    def settled_in(self, span: slice) -> Bools:
        chosen = np.zeros(self.length, dtype=bool)
        chosen[span] = self.is_settled[span]
        return chosen

    def discharged_kwh(self, battery: Battery) -> float:
        power_kw = battery.without_standby_kw(np.nan_to_num(self[f"{battery.name}.power_kw"]))
        return float(power_kw.clip(0).sum()) * self.site.market.interval_hours

    def stored_change_kwh(self) -> float:
        """In the batteries, from before their first reading to their last."""
        change_kwh = 0.0
        for battery in self.site.batteries:
            soc = self[f"{battery.name}.soc"]
            if (read := np.flatnonzero(~np.isnan(soc))).size:
                change = soc[read[-1]] - self.soc_before(battery, int(read[0]))
                change_kwh += float(change) * battery.capacity_kwh
        return change_kwh

    def mean_price_eur_mwh(self) -> float:
        """Halfway between import and export."""
        prices = self.market_price_eur_mwh + np.mean(self.rates(), axis=0)
        return 0.0 if np.isnan(prices).all() else float(np.nanmean(prices))

    @property
    def grid_kw(self) -> Floats:
        return self["position_kw"] + self["imbalance_kw"] - np.nan_to_num(self["activated_kw"])

    def peak_before(self, number: int, index: int) -> Peak:
        """Where a demand charge stood as an interval began."""
        return self._follow(number, index, is_ahead=True)[1]

    def peak_after(self, number: int, index: int) -> Peak:
        return self._follow(number, index + 1, is_ahead=False)[1]

    def peak_rises_kw(self, number: int) -> Floats:
        """What each interval adds to a demand charge's billed peak."""
        return self._follow(number, self.length, is_ahead=False)[0]

    def _follow(self, number: int, count: int, is_ahead: bool) -> tuple[Floats, Peak]:
        """Where the run begins or resumes, the ledger says what had been set without it."""
        site, grid_kw, rises_kw = self.site, self.grid_kw, [np.zeros(0)]
        earlier = {
            name.removeprefix(_EARLIER): np.nan_to_num(values)
            for name, values in self.columns.items()
            if name.startswith(_EARLIER)
        }
        resumed = np.flatnonzero(np.any([np.zeros(self.length), *earlier.values()], axis=0))
        firsts = sorted({0, *resumed[resumed < count + is_ahead].tolist()})
        peak = Peak.opening(site.demand_charges[number], site.contract.local.day_of(self.start))
        for first, end in pairwise([*firsts, count]):
            peak = peak.at_least({n: float(kw[first]) for n, kw in earlier.items()}, str(number))
            start, more = self.time_of(first), is_ahead or end < count
            billing = site.contract.billing(start, end - first + more)[number]
            rises, peak = peak.follow(billing, grid_kw[first:end])
            rises_kw.append(rises)
        return np.concatenate(rises_kw), peak

    def premium_payments(self) -> Payment:
        site, zero = self.site, np.zeros(self.length)
        batteries_kw = (
            b.without_standby_kw(np.nan_to_num(self[f"{b.name}.power_kw"])) for b in site.batteries
        )
        green_kw = sum((np.nan_to_num(self[f"{f.name}.power_kw"]) for f in site.green_flows), zero)
        metered = self.grid_kw, sum(batteries_kw, zero), green_kw, self[f"{PREMIUM}.price"]
        return payments(site, self.start, energies(site, self.start, *metered))

    @property
    def cost_keys(self) -> tuple[str, ...]:
        """Those of the site's markets, and of any that it traded in before."""
        charges = (key for key in CHARGE_LABELS if {key, f"expected.{key}"} & set(self.columns))
        return cost_keys(
            name
            for name, venue in USUAL_RULES.items()
            if name in self.site.further_markets
            or (
                name != DAY_AHEAD
                and {venue.cost_key, f"expected.{venue.cost_key}"} & set(self.columns)
            )
        ) + tuple(charges)

    @property
    def all_expected_eur(self) -> Floats:
        total_eur = np.sum([self[f"expected.{key}"] for key in COMMON_KEYS], axis=0)
        for key in self.cost_keys[len(COMMON_KEYS) :]:
            total_eur += np.nan_to_num(self[f"expected.{key}"])
        return np.asarray(total_eur)

    @property
    def expected_eur(self) -> Floats:
        """Only where an interval has been settled, so that the two compare."""
        return np.where(self.is_settled, self.all_expected_eur, np.nan)

    def causes(self) -> Causes:
        """NaN where an interval was not both expected and settled."""
        site, price = self.site, self.market_price_eur_mwh
        mwh_per_kw, zero = site.market.interval_hours / 1000, np.zeros(self.length)

        def surprise_kw(name: str) -> Floats:
            return np.nan_to_num(self.actual(name) - self[f"forecast.{site.uncertain[name]}.mean"])

        def more_eur(item: str) -> Floats:
            return self[item] - self[f"expected.{item}"]

        sources = {flow.name for flow in site.green_flows}
        missed_kw = (
            self[f"{m.name}.commanded_kw"] - m.without_standby_kw(self[f"{m.name}.power_kw"])
            for m in site.machines
        )
        expected_kw = np.nan_to_num(self["forecast.grid.mean"] - self["forecast.position.mean"])
        worth_eur = mwh_per_kw * (
            price * self["imbalance_kw"]
            - np.nan_to_num(self[f"forecast.{Series.PRICE}.mean"])
            * expected_kw
            * site.market.access
        )
        surprises = Surprises(
            cost_eur=self["total_eur"] - self.expected_eur,
            penalty_eur=more_eur("imbalance_eur") - worth_eur,
            demand_eur=more_eur("demand_eur"),
            has_price=bool(site.price_series or site.needs_gas_prices),
            customer_eur=more_eur("customer_eur"),
            pv_mwh=-mwh_per_kw * sum(map(surprise_kw, sorted(sources)), zero),
            load_mwh=mwh_per_kw
            * sum((surprise_kw(n) for n in site.uncertain if n not in sources), zero),
            not_following_mwh=mwh_per_kw
            * sum(map(np.nan_to_num, missed_kw), np.nan_to_num(self["activated_kw"])),
        )
        if site.tariff:
            paid, received = self.rates()
            price = price + np.where(self["position_kw"] + self["imbalance_kw"] > 0, paid, received)
        if site.heat:
            more_kw = np.nan_to_num(self.actual(HEAT) - self[f"forecast.{Series.HEAT}.mean"])
            heat_eur_mwh = further_heat_eur_mwh(site, price, np.nan_to_num(self[Series.GAS]))
            surprises = replace(surprises, heat_mwh=mwh_per_kw * more_kw, heat_eur_mwh=heat_eur_mwh)
        return attribute(surprises, price)

    def price_forecast_worth(self) -> Worth | None:
        """Of the bids' mean forecast, to the site's batteries, on the days that have both."""
        prices = np.array([self[f"forecast.{Series.PRICE}.mean"], self[Series.PRICE]])
        days = np.split(prices, self.site.calendar.firsts(list(self.days))[1:], axis=1)
        days = [day for day in days if not np.isnan(day).any()]
        if not (days and self.site.batteries and self.site.market.access):
            return None
        longest = max(day.shape[1] for day in days)
        padded = (
            np.pad(d, ((0, 0), (0, longest - d.shape[1])), constant_values=np.nan) for d in days
        )
        forecast, actual = np.stack(list(padded), axis=1)
        return forecast_worth(
            self.site.batteries, forecast, actual, self.site.market.interval_hours
        )

    def skills(self) -> dict[str, Skill]:
        # At the bid, today's prices are known, but of the meters only yesterday is whole.
        scored = {series: (self.actual(name), 2) for name, series in self.site.ambient.items()}
        scored |= {series: (prices, 1) for series, prices in self.prices.items()}
        skills = {}
        for series, (actual, lead_days) in scored.items():
            quantiles = np.array(
                [self[f"forecast.{series}.{part}"] for part in ("low", "mean", "high")]
            )
            if skill := forecast_skill(
                actual, quantiles, DAY // self.site.calendar.step, lead_days
            ):
                skills[str(series)] = skill
        return skills

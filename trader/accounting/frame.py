"""A run's days as columns over their intervals, for working things out and drawing them."""

from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np

from trader.accounting.attribution import Causes, Surprises, attribute, further_heat_eur_mwh
from trader.accounting.costs import CHARGE_LABELS, COMMON_KEYS, cost_keys
from trader.accounting.skill import Skill, forecast_skill
from trader.arrays import Floats
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site import Site
from trader.site.battery import Battery, stored_before_kwh
from trader.site.heat import HeatStore
from trader.site.names import HEAT, LOAD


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

    def months(self) -> list[slice]:
        calendar = self.site.calendar
        firsts = [
            calendar.count(self.start, calendar.start_of(day))
            for day in self.days[1:]
            if day.day == 1
        ]
        return list(map(slice, [0, *firsts], [*firsts, self.length]))

    def by_day(self, values: Floats) -> Floats:
        """Sums, in which what is unknown counts as nothing."""
        return np.add.reduceat(np.nan_to_num(values), self.site.calendar.firsts(self.days))

    def actual(self, name: str) -> Floats:
        """The load, what a flow had on offer, or the heat that was asked for."""
        return self[f"{name}.power_kw" if name == LOAD else f"{name}.available_kw"]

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

    def earlier_peaks_kw(self) -> list[float]:
        """What each demand charge had reached before the run, if that begins in this frame."""
        numbers = range(len(self.site.demand_charges))
        return [float(np.nanmax(self[f"earlier_peak.{n}"], initial=0.0)) for n in numbers]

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
    def expected_eur(self) -> Floats:
        """Only where an interval has been settled, so that the two compare."""
        total_eur = np.sum([self[f"expected.{key}"] for key in COMMON_KEYS], axis=0)
        for key in self.cost_keys[len(COMMON_KEYS) :]:
            total_eur += np.nan_to_num(self[f"expected.{key}"])
        return np.where(np.isnan(self["total_eur"]), np.nan, total_eur)

    def causes(self) -> Causes:
        """NaN where an interval was not both expected and settled."""
        site, price = self.site, self.market_price_eur_mwh
        mwh_per_kw, zero = site.market.interval_hours / 1000, np.zeros(self.length)

        def surprise_kw(name: str) -> Floats:
            return np.nan_to_num(self.actual(name) - self[f"forecast.{site.uncertain[name]}.mean"])

        def more_eur(item: str) -> Floats:
            return self[item] - self[f"expected.{item}"]

        sources = {flow.name for flow in site.flows if flow.sign > 0}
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
            penalty_eur=more_eur("imbalance_eur") - worth_eur + more_eur("demand_eur"),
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

"""Turns backtests into an investment's years, for the site's own size and for others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plant_trader.runs.purchase import DISCHARGED, Backtests, Variant, sample_of, total_eur
from trader.arrays import Bools, Floats
from trader.economics.ageing import Use, capacities_kwh, yearly_use
from trader.economics.cash_flows import CashFlows
from trader.economics.investment import (
    bought_batteries,
    faded,
    investment_eur,
    purchase_of,
    resized,
)
from trader.economics.verdict import Verdict, purchase_in_words
from trader.economics.yearly import weak_year_share
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site import Site
from trader.site.finance import STREAMS, Finance, Size
from trader.strategy import Strategy

_OTHER_CAPACITIES = 0.5, 2.0  # times the site's own, at the same power
_COST_CHANGE = 0.2
_LEAST_SHARE = 0.05  # of the capacity, at which a battery is still run


@dataclass(frozen=True)
class Life:
    """One size through the years, at the backtest's prices."""

    site: Site
    finance: Finance
    investment_eur: float
    uses: Sequence[Use]
    capacity_kwh: Floats
    is_replaced: Bools
    run_at_kwh: list[float]  # the capacities that were backtested
    gains: dict[str, Floats]
    battery_share: float  # of the investment

    @property
    def renewed_share(self) -> Floats:
        """Of the investment, in each year."""
        return np.where(self.is_replaced, self.battery_share, 0.0)

    @cached_property
    def verdict(self) -> Verdict:
        mwh, replaced = self.gains[DISCHARGED], self.renewed_share
        flows = CashFlows.of(self.finance, self.investment_eur, self.gains, mwh, replaced)
        what = purchase_in_words(*purchase_of(self.site, self.finance))
        return Verdict(what, flows, self.site.currency)


class BusinessCase(NamedTuple):
    backtests: Backtests
    median: Life
    bad: Life
    weak_year_share: float
    sizes: list[Life]  # the others
    sensitivities: dict[str, Life]


def check_finance(site: Site) -> Finance:
    if site.pool:
        raise InputError(f"{site.name} is a pool; give the site file of the member that is to buy")
    if not (finance := site.finance) or not investment_eur(finance, *purchase_of(site, finance)):
        raise InputError(
            f"{site.name}: a business case needs the investment; add [finance] with "
            "investment_eur or investment_eur_kwh"
        )
    if not any(purchase_of(site, finance)):
        raise InputError(
            f"{site.name} has nothing to buy; add a battery, or give its PV finance.pv_eur_kw"
        )
    return finance


def as_in_any_year(site: Site) -> Site:
    """Peaks from before the run were set without the purchase, and later years have none such."""
    if not (site.tariff and site.demand_charges):
        return site
    anew = {"peak_kw": None, "peak_day": None, "counts_earlier_data": False}
    charges = tuple(charge.model_copy(update=anew) for charge in site.tariff.net_demand_charges)
    changes = {"demand_charges": charges, "demand_eur_kw_month": 0.0, "demand_eur_kw_year": 0.0}
    return site.model_copy(update={"tariff": site.tariff.model_copy(update=changes)})


def business_case(
    history: History,
    period: Period,
    strategy: str | Strategy,
    workers: int | None = None,
    every_day: bool = False,
) -> BusinessCase:
    site, finance = as_in_any_year(history.site), check_finance(history.site)
    sample = [period] if every_day else sample_of(site, period)
    backtests = Backtests(replace(history, site=site), finance, strategy, period, sample, workers)
    sites = list(dict.fromkeys([site, *(resized(site, finance, s) for s in _sizes(site, finance))]))
    narrow = finance.bad_case.spread
    spreads = [narrow, 2 - narrow] if site.price_series and narrow < 1 else []
    backtests.run([*map(Variant, sites), *(Variant(site, s) for s in spreads)], "Trading when new")
    ageing = [_Ageing.of(backtests, one, steps=2 if one is site else 1) for one in sites]
    backtests.run((variant for own in ageing for variant in own.variants), "Trading when faded")

    median, *others = (own.life(backtests) for own in ageing)
    at_spread = {s: _changed(median, backtests.gains(Variant(site, s))) for s in spreads}
    weak = weak_year_share(backtests.whole.frame, backtests.whole_without)
    bad = at_spread.get(narrow, median)
    bad = replace(
        bad,
        investment_eur=median.investment_eur * finance.bad_case.investment,
        gains=bad.gains | {stream: weak * bad.gains[stream] for stream in STREAMS},
    )
    sensitivities = {
        f"Investment {change:+.0%}": replace(
            median, investment_eur=median.investment_eur * (1 + change)
        )
        for change in (-_COST_CHANGE, _COST_CHANGE)
    }
    sensitivities |= {f"Price spread {s - 1:+.0%}": life for s, life in at_spread.items()}
    return BusinessCase(backtests, median, bad, weak, others, sensitivities)


def _sizes(site: Site, finance: Finance) -> Sequence[Size]:
    kwh, kw, _ = purchase_of(site, finance)
    if finance.sizes is not None or not kwh:
        return (finance.sizes or ()) if kwh else ()
    return [Size(capacity_kwh=scale * kwh, power_kw=kw) for scale in _OTHER_CAPACITIES]


def _changed(life: Life, new: dict[str, float]) -> Life:
    """With these gains when it is new. The change fades as the saving does."""
    first = {name: float(values[0]) for name, values in life.gains.items()}
    years = sum(life.gains[stream] for stream in STREAMS)
    fading = np.clip(years / total_eur(first), 0, 1) if total_eur(first) > 0 else 1.0
    return replace(life, gains={n: v + (new[n] - first[n]) * fading for n, v in life.gains.items()})


class _Ageing(NamedTuple):
    site: Site
    uses: list[Use]
    capacities_kwh: Floats
    is_replaced: Bools
    variants: list[Variant]  # from the most faded to the new

    @classmethod
    def of(cls, backtests: Backtests, site: Site, steps: int) -> "_Ageing":
        """It is run again in its oldest year, and in `steps` years in all up to that."""
        batteries, frames = (
            bought_batteries(site, backtests.finance),
            backtests.frames(Variant(site)),
        )
        uses = [yearly_use(battery, frames) for battery in batteries]
        kwh, is_replaced = capacities_kwh(batteries, uses, backtests.finance)
        oldest = int(kwh.sum(axis=0).argmin())
        years = sorted({oldest * step // steps for step in range(1, steps + 1)} - {0}, reverse=True)
        shares = (
            {
                b.name: max(own[year] / own[0], _LEAST_SHARE)
                for b, own in zip(batteries, kwh.tolist(), strict=True)
            }
            for year in years
        )
        variants = [*(Variant(faded(site, own)) for own in shares), Variant(site)]
        return cls(site, uses, kwh, is_replaced, list(dict.fromkeys(variants)))

    def life(self, backtests: Backtests) -> Life:
        """A year between two runs lies on the line between them."""
        finance, total_kwh = backtests.finance, self.capacities_kwh.sum(axis=0)
        run_at_kwh = [purchase_of(variant.site, finance)[0] for variant in self.variants]
        found = list(map(backtests.gains, self.variants))
        gains = {n: np.interp(total_kwh, run_at_kwh, [one[n] for one in found]) for n in found[0]}
        purchase = purchase_of(self.site, finance)
        cost_eur = investment_eur(finance, *purchase)
        if purchase[0] and not finance.prices_sizes:
            own_kwh = purchase_of(backtests.own.site, finance)[0]
            cost_eur += finance.investment_eur * (purchase[0] / own_kwh - 1)
        share = 1 - finance.pv_eur_kw * purchase[2] / cost_eur
        return Life(
            self.site,
            finance,
            cost_eur,
            self.uses,
            total_kwh,
            self.is_replaced,
            run_at_kwh,
            gains,
            share,
        )

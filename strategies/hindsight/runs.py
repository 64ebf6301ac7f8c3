"""The hindsight cost of a period of history, or of a recorded run."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from strategies.hindsight.bound import hindsight_costs_eur
from strategies.hindsight.markets import FurtherPrices
from strategies.model.highs import SolveError
from strategies.model.outlook import Outlook
from trader.accounting.frame import Frame
from trader.accounting.peaks import Peaks
from trader.arrays import Floats
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.inputs.timeline import Series
from trader.site.state import PlantState

log = logging.getLogger(__name__)


def actual_outlook(history: History, period: Period) -> Outlook:
    site = history.site
    start, end = (
        site.calendar.start_of(period.first_day),
        site.calendar.end_of(period.last_day or period.first_day),
    )
    paths = {
        series: history.between(series, start, end)[None]
        for series in (*site.price_series, Series.GAS, *site.ambient.values())
    }
    paths[Series.GAS] = paths[Series.GAS] + (site.gas.price_eur_mwh if site.gas else 0.0)
    return Outlook.of(site, start, paths)


def hindsight_cost(
    history: History, period: Period, closing_soc: Mapping[str, float] | None
) -> float | None:
    daily_eur = daily_hindsight_eur(history, period, closing_soc)
    return None if daily_eur is None else math.fsum(daily_eur)


def daily_hindsight_eur(
    history: History,
    period: Period,
    closing_soc: Mapping[str, float] | None,
    closing_owed_kwh: Mapping[str, float] | None = None,
) -> list[float] | None:
    site, actual = history.site, actual_outlook(history, period)
    start = site.calendar.start_of(period.first_day)
    end = start + actual.shape[1] * site.calendar.step
    prices = {n: history.between(site.venue(n).series, start, end) for n in site.further_markets}
    further = FurtherPrices(start, prices)
    opening = PlantState.initial(site)
    if site.demand_charges:
        opening = opening.with_peaks(Peaks(history.timeline(start)).before(site, start, start))
    try:
        costs_eur = hindsight_costs_eur(
            site, actual, opening, closing_soc, further, closing_owed_kwh
        )
    except SolveError as error:
        log.warning(
            "no hindsight bound: the closing charge is out of reach within limits (%s)", error
        )
        return None
    days = Period(period.first_day, period.last_day or period.first_day).days()
    firsts = site.calendar.firsts(list(days))
    return list(map(float, np.add.reduceat(costs_eur, firsts)))


def hindsight_of(frame: Frame) -> Floats | None:
    """From the first whole product that was metered to the last, at the run's own charges."""
    site, per_product = frame.site, frame.site.market.intervals_per_product
    whole = np.flatnonzero(~np.isnan(frame["total_eur"]).reshape(-1, per_product).any(axis=1))
    if not len(whole):
        return None
    span = slice(whole[0] * per_product, (whole[-1] + 1) * per_product)
    paths = {series: frame.actual(name) for name, series in site.ambient.items()}
    paths |= frame.prices | {Series.GAS: frame[Series.GAS]}
    peaks = [frame.peak_before(n, int(span.start)) for n in range(len(site.demand_charges))]
    opening, closing = PlantState.initial(site).with_peaks(peaks), {}
    for store in site.stores:
        first_soc = frame.soc_before(store, span.start)
        last_soc = frame[f"{store.name}.soc"][span][-1]
        if np.isnan(first_soc + last_soc):
            return None
        opening = replace(opening, soc={**opening.soc, store.name: first_soc})
        closing[store.name] = last_soc
    owed = {flow.name: np.append(0.0, frame.queue(flow).owed_kwh) for flow in site.waiting_flows}
    before, after = ({n: float(kwh[t]) for n, kwh in owed.items()} for t in (span.start, span.stop))
    opening = replace(opening, owed_kwh=before)
    start = frame.start + int(span.start) * site.calendar.step
    actual = Outlook.of(
        site, start, {series: np.nan_to_num(path[None, span]) for series, path in paths.items()}
    )
    costs_eur = np.zeros(frame.length)
    further = FurtherPrices(start, {n: frame[f"{n}.price"][span] for n in site.further_markets})
    try:
        costs_eur[span] = hindsight_costs_eur(site, actual, opening, closing, further, after)
    except SolveError:
        return None
    return costs_eur

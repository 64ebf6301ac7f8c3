"""What a new peak costs, less what it is worth in the rest of its billing period.

Recent days stand for those that are left. Each tells how much it would have saved for a further kW
of peak. A peak is cheap as far as those days would pay for it, or would have to set it anyway.
"""

from datetime import date, datetime
from functools import partial

import numpy as np

from strategies.forecasting.prices import gas_ahead
from strategies.forecasting.screening import usual_values
from strategies.model.highs import Solver
from strategies.model.outlook import Outlook, PeakPrices, PeakValues
from strategies.model.plant import place_plant
from strategies.model.program import Program
from strategies.model.tariff import rise_name
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.memo import remember
from trader.site import Site

# Set by judgement, and not tuned.
_SAMPLE_DAYS, _DRAWS = 14, 64
_TRIED_SHARES = 3.0 ** -np.arange(9)  # of the rate: the prices at which a day's peak is found
_SLICE_SHARES = np.array([0.02, 0.25, 0.6, 0.95])  # of the rate: the dearest price in each slice
_LEAST_EUR_KW = 1e-3  # so that no peak is raised for nothing
_PERIOD_DAYS = {"month": 30, "year": 365}


def value_peaks(site: Site, knowledge: Knowledge, start: datetime, count: int) -> PeakValues:
    """For the billing periods that so many intervals touch."""
    if not site.demand_charges:
        return ()
    calendar, local = site.calendar, site.contract.local
    first_day = max(knowledge.first_day, knowledge.today - _SAMPLE_DAYS * DAY)
    first, end = (knowledge.index(calendar.start_of(day)) for day in (first_day, knowledge.today))
    paths = [usual_values(knowledge, s, before=end)[first:end] for s in site.ambient.values()]
    paths += [knowledge.values(series)[first:end] for series in site.price_series]
    gas_eur_mwh = float(gas_ahead(site, knowledge, end, 1)[0])
    gas_known = knowledge.values(Series.GAS)[first:end] if site.needs_gas_prices else np.nan
    paths.append(np.nan_to_num(gas_known + np.zeros(end - first), nan=gas_eur_mwh))
    days = local.day_of(start), local.day_of(start + (count - 1) * calendar.step)
    return _peak_prices(site.without_outages(), first_day, *days, np.array(paths))


@remember
def _peak_prices(
    site: Site, sample_from: date, first_day: date, last_day: date, paths: Floats
) -> PeakValues:
    calendar, samples, day, first = site.calendar, [], sample_from, 0
    while first < paths.shape[1]:
        own = paths[:, first : first + calendar.intervals_in(day)]
        samples += [] if np.isnan(own).any() else [_day_curves(site, day, own)]
        first, day = first + own.shape[1], day + DAY
    return tuple(
        tuple(
            _slices(charge.eur_kw, [s[number] for s in samples], (end_day - last_day).days - 1)
            for end_day in sorted({charge.end_day(first_day), charge.end_day(last_day)})
        )
        for number, charge in enumerate(site.demand_charges)
    )


@partial(remember, most=2 * _SAMPLE_DAYS)
def _day_curves(site: Site, day: date, paths: Floats) -> list[tuple[Floats, Floats]]:
    """For each charge: peaks from the lowest that the day could keep, and its cost at each."""
    site, program = site.without_reserves(), Program()
    series = (*site.ambient.values(), *site.price_series, Series.GAS)
    outlook = Outlook.of(
        site, site.calendar.start_of(day), dict(zip(series, paths[:, None], strict=True))
    )
    outlook = outlook.with_deviation_prices(outlook.price_eur_mwh, outlook.price_eur_mwh)
    peaks = program.add_columns((len(site.demand_charges),), lower=0.0)
    shared = {rise_name(n): peaks[n : n + 1] for n in range(len(peaks))}
    place_plant(program, site, outlook, None, program.add_columns((1, 1), 0.0, 0.0), shared=shared)
    solver, curves = Solver(program.matrices()), []
    for number, charge in enumerate(site.demand_charges):
        # The other charges bear an ordinary day's share.
        prices = np.array([c.eur_kw / _PERIOD_DAYS[c.period] for c in site.demand_charges])
        costs_eur: dict[float, float] = {}
        for share in _TRIED_SHARES:
            prices[number] = share * charge.eur_kw
            solver.price(peaks, prices)
            solution = solver.solve()
            peak_kw = solution.values[peaks[number]]
            costs_eur[round(peak_kw, 3)] = solution.cost_eur - prices[number] * peak_kw
        curves.append((np.array(list(costs_eur)), np.array(list(costs_eur.values()))))
    return curves


def _slices(rate_eur_kw: float, curves: list[tuple[Floats, Floats]], days_left: int) -> PeakPrices:
    if not curves or days_left < 1:
        return PeakPrices(0 * _SLICE_SHARES, rate_eur_kw * _SLICE_SHARES)
    edges_kw = np.unique(np.concatenate([[0.0], *(peaks_kw for peaks_kw, _ in curves)]))
    widths_kw = np.diff(edges_kw)
    savings_eur_kw = np.array(
        [
            np.concatenate([[rate_eur_kw], -np.diff(costs_eur) / np.diff(peaks_kw), [0.0]])[
                np.searchsorted(peaks_kw, edges_kw[1:] - widths_kw / 2)
            ]
            for peaks_kw, costs_eur in curves
        ]
    )
    draws = np.random.default_rng(0).multinomial(days_left, [1 / len(curves)] * len(curves), _DRAWS)
    prices = np.maximum.accumulate(
        rate_eur_kw - (draws @ savings_eur_kw).clip(0.0, rate_eur_kw).mean(axis=0)
    )
    ends = np.searchsorted(prices, rate_eur_kw * _SLICE_SHARES, side="right")
    totals_eur = np.append(0.0, np.cumsum(prices * widths_kw))[ends]
    means = np.diff(totals_eur, prepend=0.0) / (np.diff(edges_kw[ends], prepend=0.0) + 1e-12)
    return PeakPrices(edges_kw[ends], np.maximum.accumulate(means.clip(_LEAST_EUR_KW)))

"""Corrects a bid's own estimate of its cost by how wrong earlier estimates were."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import Costs, Expectation, Forecast
from trader.arrays import Floats
from trader.site import Site
from trader.strategy import Proposal

REMEMBERED_DAYS = 60
_BAND = (0.1, 0.9)
_DAYS_FOR_A_BAND = 15
# Counts as this many days without error, so that the first few days do not swing the estimate.
_PRIOR_DAYS = 5
_SMALLEST_DEVIATION_EUR = 0.01


class PastError(NamedTuple):
    error_eur: float  # realized less the model's estimate
    model_deviation_eur: float


def _summarise(paths: Floats) -> Forecast:
    low, high = np.quantile(paths, _BAND, axis=0, method="weibull")
    return Forecast(*(tuple(row) for row in np.round([paths.mean(axis=0), low, high], 2).tolist()))


def state_expectation(
    site: Site, day: date, proposal: Proposal, past: Sequence[PastError]
) -> Expectation:
    model_cost_eur = float(proposal.interval_costs_eur.sum())
    deviation_eur = float(proposal.scenario_costs_eur.std())
    errors_eur = np.array([error.error_eur for error in past])
    bias_eur = float(errors_eur.sum()) / (len(past) + _PRIOR_DAYS)

    if proposal.band_eur:
        band_eur = np.array(proposal.band_eur)
    elif len(past) >= _DAYS_FOR_A_BAND:
        scales = np.maximum([error.model_deviation_eur for error in past], _SMALLEST_DEVIATION_EUR)
        # Weibull positions make the band hold its share of the next day, not of the past ones.
        scores = np.quantile(errors_eur / scales, _BAND, method="weibull")
        band_eur = model_cost_eur + scores * max(deviation_eur, _SMALLEST_DEVIATION_EUR)
    else:
        band_eur = np.quantile(proposal.scenario_costs_eur, _BAND, method="weibull") + bias_eur

    # Scenarios are dispatched with foresight, which mostly hides imbalance: book the bias there.
    intervals = proposal.interval_costs_eur.copy()
    item = "imbalance_eur" if site.market.access else "tariff_eur"
    intervals[:, Costs._fields.index(item)] += bias_eur / len(intervals)
    return Expectation(
        day=day,
        intervals=tuple(Costs(*row) for row in intervals.tolist()),
        low_eur=float(band_eur[0]),
        high_eur=float(band_eur[1]),
        model_cost_eur=model_cost_eur,
        model_deviation_eur=deviation_eur,
        forecasts={name: _summarise(paths) for name, paths in proposal.paths.items()},
    )

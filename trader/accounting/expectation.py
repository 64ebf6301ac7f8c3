"""Corrects a bid's own estimate of its cost, line by line, by how wrong earlier estimates were."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import COMMON_KEYS, Costs, Expectation, Forecast, cost_keys
from trader.arrays import Floats
from trader.site import Site
from trader.strategy import Proposal

REMEMBERED_DAYS, FORECAST_DECIMALS = 60, 2
_BAND = (0.1, 0.9)
_DAYS_FOR_A_BAND = 15
# Counts as this many days without error, so that the first few days do not swing the estimate.
_PRIOR_DAYS = 5
_SMALLEST_DEVIATION_EUR = 0.01
_NEVER_NEGATIVE = ("fuel_eur", "starts_eur", "wear_eur", "shortfall_eur")


class PastError(NamedTuple):
    error_eur: float  # realized less the model's estimate
    model_deviation_eur: float
    realized: Costs | None = None
    model_lines: Costs | None = None

    def without_demand(self) -> "PastError":
        """A new peak is paid once, so it says nothing of what later days will cost."""
        if not (self.realized and self.model_lines):
            return self
        paid_eur, expected_eur = self.realized.demand_eur, self.model_lines.demand_eur
        if paid_eur == expected_eur:
            return self
        realized = self.realized._replace(demand_eur=expected_eur)
        return self._replace(error_eur=self.error_eur - paid_eur + expected_eur, realized=realized)


def _summarise(paths: Floats) -> Forecast:
    low, high = np.quantile(paths, _BAND, axis=0, method="weibull")
    return Forecast(
        *map(tuple, np.round([paths.mean(axis=0), low, high], FORECAST_DECIMALS).tolist())
    )


def _biases_eur(site: Site, past: Sequence[PastError], keys: Sequence[str]) -> Floats:
    """The mean error of each line."""
    # An earlier version kept only the total, and booked its error there.
    total_key = "imbalance_eur" if site.market.access else "tariff_eur"
    errors_eur = [
        [day.realized.line(key) - day.model_lines.line(key) for key in keys]
        if day.realized and day.model_lines
        else [day.error_eur * (key == total_key) for key in keys]
        for day in past
    ]
    return np.asarray(
        np.reshape(errors_eur, (-1, len(keys))).sum(axis=0) / (len(past) + _PRIOR_DAYS)
    )


def _corrected(site: Site, model_eur: Floats, biases_eur: Floats) -> Floats:
    """Each line's bias is spread over the intervals in which that line is expected, if any."""
    biases_eur, totals_eur = biases_eur.copy(), model_eur.sum(axis=0)
    energy = COMMON_KEYS.index("day_ahead_eur" if site.market.access else "tariff_eur")
    for line in map(COMMON_KEYS.index, _NEVER_NEGATIVE):
        excess_eur = min(0.0, totals_eur[line] + biases_eur[line])
        biases_eur[line] -= excess_eur
        biases_eur[energy] += excess_eur
    sizes_eur = np.abs(model_eur) + 1e-12
    return np.asarray(model_eur + biases_eur * sizes_eur / sizes_eur.sum(axis=0))


def state_expectation(
    site: Site, day: date, proposal: Proposal, past: Sequence[PastError]
) -> Expectation:
    past = [error.without_demand() for error in past]
    further_eur, zero = proposal.further_costs_eur, np.zeros(len(proposal.interval_costs_eur))
    keys = list(dict.fromkeys([*cost_keys(site.further_markets), *further_eur]))
    # A strategy may leave out the last of the common lines.
    others = (further_eur.get(key, zero) for key in keys[proposal.interval_costs_eur.shape[1] :])
    model_eur = np.column_stack([proposal.interval_costs_eur, *others])
    model_cost_eur = float(model_eur.sum())

    def costs(row: list[float]) -> Costs:
        common = len(COMMON_KEYS)
        return Costs(*row[:common], **dict(zip(keys[common:], row[common:], strict=True)))

    deviation_eur = float(proposal.scenario_costs_eur.std())
    errors_eur = np.array([error.error_eur for error in past])
    biases_eur = _biases_eur(site, past, keys)
    bias_eur = float(biases_eur.sum())

    if proposal.band_eur:
        band_eur = np.array(proposal.band_eur)
    elif len(past) >= _DAYS_FOR_A_BAND:
        scales = np.maximum([error.model_deviation_eur for error in past], _SMALLEST_DEVIATION_EUR)
        # Weibull positions make the band hold its share of the next day, not of the past ones.
        scores = np.quantile(errors_eur / scales, _BAND, method="weibull")
        band_eur = model_cost_eur + scores * max(deviation_eur, _SMALLEST_DEVIATION_EUR)
    else:
        band_eur = np.quantile(proposal.scenario_costs_eur, _BAND, method="weibull") + bias_eur

    intervals = _corrected(site, model_eur, biases_eur)
    return Expectation(
        day=day,
        intervals=tuple(map(costs, intervals.tolist())),
        low_eur=float(band_eur[0]),
        high_eur=float(band_eur[1]),
        model_cost_eur=model_cost_eur,
        model_deviation_eur=deviation_eur,
        model_lines=costs(model_eur.sum(axis=0).tolist()),
        forecasts={name: _summarise(paths) for name, paths in proposal.paths.items()},
        source=replace(proposal, curves=(), paths={}),
    )

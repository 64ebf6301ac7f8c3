"""Fading means and robust regression over tables of days."""

import numpy as np

from trader.arrays import Floats, Ints

# The regression starts from its prior weights as if they had been seen on this many days.
_PRIOR_DAYS = 5.0
_OUTLIER_DEVIATIONS = 1.5  # a usual limit for Huber's weights


def fading(age_days: Ints, half_life_days: float) -> Floats:
    by_age = np.append(0.5 ** (np.arange(len(age_days)) / half_life_days), 0.0)
    return by_age[np.maximum(age_days, -1)]  # days that are not yet known weigh nothing


def weighted_mean(weights: Floats, table: Floats) -> Floats:
    present = ~np.isnan(table)
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.where(present, table, 0.0) / (weights @ (1.0 * present)))


def regress(
    features: list[tuple[Floats, float]], departures: Floats, by_day: Floats | None = None
) -> Floats:
    """Ridge regression towards the prior weights, with Huber weights against spikes.

    `by_day` scales each day's rows in the fit.
    """
    design = np.array([feature for feature, _ in features]).reshape(len(features), -1)
    prior = np.array([weight for _, weight in features])
    cells = np.flatnonzero(~np.isnan(departures.ravel() + design[-1]))
    x, y = design.take(cells, axis=1), departures.ravel()[cells]
    if by_day is not None:
        scales = by_day[cells // departures.shape[1]]
        x, y = x * scales, y * scales
    coefficients = prior
    if len(y):
        squares = np.einsum("ij,ij->i", x, x) / len(y)
        ridge = np.diag(_PRIOR_DAYS * departures.shape[1] * squares + 1e-9)
        for _ in range(2):
            miss = np.abs(y - coefficients @ x)
            limit = _OUTLIER_DEVIATIONS * np.sqrt(miss @ miss / len(y)) + 1e-9
            weighted = x * (limit / np.maximum(miss, limit))
            coefficients = np.linalg.solve(weighted @ x.T + ridge, weighted @ y + ridge @ prior)
    return np.asarray(coefficients @ design).reshape(departures.shape)


def ages(days: int, lead_days: int = 1) -> Ints:
    """[day, other day]: 0 for the latest day that is known when the day is forecast."""
    return np.arange(days)[:, None] - np.arange(days) - lead_days


def within_hours(table: Floats) -> Floats:
    """How each slot of a day departs from the mean of its hour."""
    by_hour = table.reshape(*table.shape[:-1], 24, -1)
    return np.asarray((by_hour - by_hour.mean(axis=-1, keepdims=True)).reshape(table.shape))


def smoothed(table: Floats) -> Floats:
    """Each slot's mean over the hour around it."""
    per_hour = table.shape[-1] // 24
    weights = np.convolve(np.ones(per_hour), np.ones(2 - per_hour % 2))
    padded = np.pad(table, ((0, 0), (len(weights) // 2,) * 2), mode="edge")
    shifted = (w * padded[:, n : n + table.shape[-1]] for n, w in enumerate(weights))
    return np.asarray(sum(shifted) / weights.sum())

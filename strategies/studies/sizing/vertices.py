"""The proven optimum of a table without storage, with engine on/off exact.

Without storage, each step stands alone once the area is set. Its cost is piecewise linear in area
and purchase, and bends upwards only where a scenario's residual load is zero or the engine's
maximum. So the optimum lies where two such lines cross, and every crossing can be tried. Branch
and bound on the three-stage program gives the same answer, far more slowly.
"""

import numpy as np

from strategies.studies.sizing.study import PV_AREA, Choice, Sizes, Values
from strategies.studies.sizing.table import Season, TableCase
from trader.arrays import Floats

_CURVE_POINTS = 201
_DEFAULT_PEAKS = 3  # the largest area tried gives this many times the peak load
_CELLS_AT_ONCE = 1_000_000


class _Season:
    """Energies are kWh per step. Axes are [area, step, purchase, scenario]."""

    def __init__(self, case: TableCase, season: Season, days: float) -> None:
        self._case, self.weights = case, days * season.chances
        self._engine_kwh, self._gas = case.engine_max_kw * case.step_hours, season.gas_eur_kwh
        self._price = np.array(season.da_price_eur_kwh)[:, None, None]
        self._load = np.array(season.load_kwh_per_step)[:, None]
        self._yield = (
            np.transpose(season.irradiance_w_m2) * case.pv_efficiency * case.step_hours / 1000
        )
        self.revenue_eur = days * case.customer_price_eur_kwh * float(self._load.sum())

    def crossings_m2(self) -> Floats:
        levels = np.hstack(
            [
                0 * self._load,
                *(self._load - bend + 0 * self._yield for bend in (0, self._engine_kwh)),
            ]
        )
        slopes = np.hstack([0 * self._load, self._yield, self._yield])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.ravel(
                (levels[:, :, None] - levels[:, None]) / (slopes[:, :, None] - slopes[:, None])
            )

    def _costs_eur(self, residual: Floats, purchases: Floats) -> Floats:
        short, long = self._case.imbalance.spread_prices(self._price)
        left = residual[:, :, None, :] - purchases[..., None]

        def balancing(kwh: Floats) -> Floats:
            return np.asarray(kwh * np.where(kwh > 0, short, long))

        fuel, idle = (
            self._gas * self._case.engine_fuel_per_kwh,
            self._gas * self._case.engine_fuel_kwh_per_step_on,
        )
        outputs = (left.clip(0, self._engine_kwh), np.array(self._engine_kwh))
        running = idle + np.minimum(*(fuel * kwh + balancing(left - kwh) for kwh in outputs))
        return np.asarray(self._price * purchases[..., None] + np.minimum(balancing(left), running))

    def _purchases(self, residual: Floats) -> Floats:
        return np.concatenate(
            [0 * residual[..., :1], residual, residual - self._engine_kwh], axis=-1
        ).clip(0)

    def _residual(self, areas_m2: Floats) -> Floats:
        return np.asarray(self._load - areas_m2[:, None, None] * self._yield)

    def recourse_eur(self, areas_m2: Floats) -> Floats:
        parts = 1 + 2 * len(areas_m2) * self._yield.size * len(self.weights) // _CELLS_AT_ONCE
        residuals = map(self._residual, np.array_split(areas_m2, parts))
        by_today = (self._costs_eur(r, self._purchases(r)) @ self.weights.T for r in residuals)
        return np.concatenate([costs.min(axis=2).sum(axis=(1, 2)) for costs in by_today])

    def values(self, area_m2: float) -> Floats:
        residual = self._residual(np.array([area_m2]))
        foreseen_eur = self._costs_eur(residual, self._purchases(residual)).min(
            axis=2
        ) @ self.weights.sum(axis=0)
        for_the_mean_eur = 0.0
        for weights in self.weights[self.weights.any(axis=1)]:
            mean = (residual @ weights / weights.sum())[..., None]
            tried = self._purchases(mean)
            chosen = np.take_along_axis(tried, self._costs_eur(mean, tried).argmin(axis=2), axis=2)
            for_the_mean_eur += (self._costs_eur(residual, chosen) @ weights).sum()
        return np.array(
            [foreseen_eur.sum(), self.recourse_eur(np.array([area_m2]))[0], for_the_mean_eur]
        )


class Vertices:
    def __init__(self, case: TableCase, table_years: float) -> None:
        largest_m2 = case.max_pv_area_m2 or _DEFAULT_PEAKS * case.peak_load_kw / case.pv_efficiency
        self.choices = {PV_AREA: Choice(case.pv_cost_eur_m2, largest_m2)}
        self._seasons = [
            _Season(case, s, s.days * case.annuity_years / table_years)
            for s in case.seasons.values()
        ]
        crossings_m2 = np.concatenate([season.crossings_m2() for season in self._seasons])
        self._areas_m2 = np.unique(
            [0.0, largest_m2, *crossings_m2[(crossings_m2 > 0) & (crossings_m2 < largest_m2)]]
        )

    def _fixed_eur(self, areas_m2: Floats) -> Floats:
        return self.choices[PV_AREA].unit_cost_eur * areas_m2 - sum(
            s.revenue_eur for s in self._seasons
        )

    def _costs_eur(self, areas_m2: Floats) -> Floats:
        return np.asarray(
            self._fixed_eur(areas_m2) + sum(s.recourse_eur(areas_m2) for s in self._seasons)
        )

    def best(self, fixed: Sizes) -> tuple[Sizes, float]:
        areas_m2 = np.array([fixed[PV_AREA]]) if PV_AREA in fixed else self._areas_m2
        costs_eur = self._costs_eur(areas_m2)
        return {PV_AREA: float(areas_m2[costs_eur.argmin()])}, float(costs_eur.min())

    def attained_eur(self, sizes: Sizes) -> float:
        return self.best(sizes)[1]

    def values(self, sizes: Sizes) -> Values:
        operation_eur = sum(season.values(sizes[PV_AREA]) for season in self._seasons)
        return Values(*(self._fixed_eur(np.array([sizes[PV_AREA]])) + operation_eur).tolist())

    def curve(self, name: str, around: Sizes) -> tuple[Floats, Floats]:
        areas_m2 = np.union1d(
            np.linspace(0, self.choices[name].largest, _CURVE_POINTS), [around[name]]
        )
        return areas_m2, self._costs_eur(areas_m2)

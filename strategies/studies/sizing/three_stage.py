"""The three-stage program, from the same plant block as the bid."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from strategies.model.highs import Solution, SolveError, Solver
from strategies.model.outlook import Outlook
from strategies.model.plant import place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from strategies.model.tariff import rise_name
from strategies.studies.sizing.study import (
    BATTERY_KW,
    BATTERY_KWH,
    PV_AREA,
    Choice,
    Economics,
    Sizes,
    Values,
)
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.site import Site

_DAYS_PER_MONTH = 365.25 / 12
_CURVE_SHARES = np.array([0, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2])
# Unless the case says otherwise, nothing is built larger than this many times the site's own.
_LARGEST_SCALE = 10
_SCALES = {
    PV_AREA: "pv.scale",
    BATTERY_KWH: "battery[0].energy_scale",
    BATTERY_KW: "battery[0].power_scale",
}


@dataclass(frozen=True)
class Tree:
    """Each of the outlook's scenarios is a kind of tomorrow, after a kind of today."""

    site: Site
    outlook: Outlook
    today: Ints
    season: Ints
    days_per_year: Floats
    billed: Floats | None = None  # [demand charge, season]: the share of its months that count

    def by_today(self) -> "Tree":
        """One scenario for each today: the mean of its tomorrows."""
        weights = (self.today == np.arange(self.today.max() + 1)[:, None]) * self.days_per_year
        days = weights.sum(axis=1)
        outlook = self.outlook.apply(lambda values: weights @ values / days[:, None])
        season = self.season[weights.argmax(axis=1)]
        return Tree(self.site, outlook, np.arange(len(days)), season, days, self.billed)


class _Model:
    def __init__(self, tree: Tree, owner: "ThreeStage", purchases_kw: Floats | None = None) -> None:
        site, program, years = tree.site, Program(), owner.economics.annuity_years
        self._units, self.sizes, shared = owner.own_sizes, {}, {}
        for name, unit in self._units.items():
            choice = owner.choices.get(name)
            self.sizes[name] = shared[_SCALES[name]] = program.add_columns(
                (1, 1), *((0.0, np.inf) if choice else (1.0, 1.0))
            )
            program.add_cost(self.sizes[name], choice.unit_cost_eur * unit if choice else 0.0)
        per_product, intervals = site.market.intervals_per_product, tree.outlook.shape[1]
        limits_kw = site.volume_range_kw if purchases_kw is None else (purchases_kw, purchases_kw)
        self.position = program.add_columns(
            (tree.today.max() + 1, intervals // per_product), *limits_kw
        )
        season_days = np.bincount(tree.season, tree.days_per_year)[:, None]
        counted: dict[str, Floats | float] = {}
        for number, charge in enumerate(site.demand_charges):
            # Every month of a season is taken to see each kind of day.
            is_monthly = charge.period == "month"
            billed = 1.0 if tree.billed is None else tree.billed[number, :, None]
            periods = billed * season_days / _DAYS_PER_MONTH if is_monthly else np.ones((1, 1))
            peaks = program.add_columns(periods.shape, lower=charge.min_kw)
            program.add_cost(peaks, charge.eur_kw * years * periods)
            shared[rise_name(number)] = peaks[tree.season * is_monthly]
            # Unlike the scenarios of one day, each kind of day has its own hours.
            if (counts := tree.outlook.counts.get(number)) is not None:
                counted[f"tariff.demand[{number}].counts"] = np.ceil(counts)
        weight = years * tree.days_per_year[:, None]
        position = self.position[tree.today].repeat(per_product, axis=1)
        plant = place_plant(
            program,
            site,
            tree.outlook,
            None,
            position,
            weight=weight,
            features=Features(sized=True),
            shared=shared,
            changed_inputs=counted,
        )
        if site.batteries:  # the charge at midnight is set before the next day is known
            midnight = program.add_columns(season_days.shape)[tree.season]
            program.constrain(
                [(plant.columns("battery", 0, "within_kwh")[:, -1:], 1.0), (midnight, -1.0)],
                0.0,
                0.0,
            )
        self.on = np.array(
            [plant.columns("engine", n, "on") for n in range(len(site.engines))], dtype=int
        ).ravel()
        customer_eur_mwh = site.tariff.customer_eur_mwh if site.tariff else 0.0
        self._revenue_eur = (
            customer_eur_mwh
            * site.market.interval_hours
            / 1000
            * (weight * tree.outlook.load_kw).sum()
        )
        self.solver, self._choices = Solver(program.matrices()), owner.choices

    def solve(self, fixed: Sizes) -> Solution:
        for name, choice in self._choices.items():
            limits = (
                np.array([[fixed.get(name, 0.0)], [fixed.get(name, choice.largest)]])
                / self._units[name]
            )
            self.solver.bound(self.sizes[name][0], *limits)
        solution = self.solver.solve()
        return replace(solution, cost_eur=solution.cost_eur - float(self._revenue_eur))


class ThreeStage:
    """Engine on/off is relaxed while sizes are chosen, and then rounded for the cost attained."""

    def __init__(self, tree: Tree, economics: Economics) -> None:
        self.tree, self.economics, site = tree, economics, tree.site
        if len(site.batteries) > 1:
            raise InputError("sizing takes at most one battery; merge them into one")
        self.own_sizes = {PV_AREA: site.pv.peak_kw / economics.pv_efficiency} if site.pv else {}
        for battery in site.batteries:
            self.own_sizes |= {BATTERY_KWH: battery.capacity_kwh, BATTERY_KW: battery.discharge_kw}
        self.choices = _choices(economics, self.own_sizes)
        if (
            PV_AREA in self.choices
            and site.batteries
            and not (site.grid.charging_from_grid and site.grid.discharging_to_grid)
        ):
            raise InputError(
                "what the battery may take and give depends on the PV's size here, "
                "so the two cannot "
                "be sized at once; leave out pv_cost_eur_m2, or use `trader sweep`"
            )
        self._model = _Model(tree, self)

    def best(self, fixed: Sizes) -> tuple[Sizes, float]:
        try:
            solution = self._model.solve(fixed)
        except SolveError:
            raise InputError(
                "at that size, export_limit_kw cannot be kept; make the PV curtailable, or smaller"
            ) from None
        scales = {
            name: solution.values[columns].item() for name, columns in self._model.sizes.items()
        }
        return {
            name: round(scale * self.own_sizes[name], 6) + 0.0 for name, scale in scales.items()
        }, solution.cost_eur

    def attained_eur(self, sizes: Sizes) -> float:
        model, relaxed = self._model, self._model.solve(sizes)
        if not len(model.on):
            return relaxed.cost_eur
        costs_eur: list[float] = []
        # Rounding can break a minimum time. Running never, or always, cannot.
        for threshold in (0.25, 0.5, 0.75, 2.0, -1.0):
            if threshold > 0 or not costs_eur:
                on = 1.0 * (relaxed.values[model.on] > threshold)
                model.solver.bound(model.on, on, on)
                with suppress(SolveError):
                    costs_eur.append(model.solve(sizes).cost_eur)
        model.solver.bound(model.on, np.zeros(len(model.on)), np.ones(len(model.on)))
        if not costs_eur:
            raise InputError(
                "no whole on/off schedule was found that keeps the grid limits; raise them"
            )
        return min(costs_eur)

    def values(self, sizes: Sizes) -> Values:
        foreseen = _Model(replace(self.tree, today=np.arange(len(self.tree.today))), self)
        for_the_mean = _Model(self.tree.by_today(), self)
        purchases_kw = for_the_mean.solve(sizes).values[for_the_mean.position]
        models = foreseen, self._model, _Model(self.tree, self, purchases_kw)
        return Values(*(model.solve(sizes).cost_eur for model in models))

    def curve(self, name: str, around: Sizes) -> tuple[Floats, Floats]:
        """With the other sizes chosen afresh at each point."""
        middle, points = around[name] or self.own_sizes[name] / 2, {}
        for size in np.unique(
            np.minimum(middle * _CURVE_SHARES, self.choices[name].largest)
        ).tolist():
            with suppress(SolveError):
                points[size] = self._model.solve({name: size}).cost_eur
        return np.array(list(points)), np.array(list(points.values()))


def _choices(economics: Economics, own_sizes: Sizes) -> Mapping[str, Choice]:
    battery_eur_kwh = economics.battery_cost_eur_kwh
    priced = {
        PV_AREA: (economics.pv_cost_eur_m2, economics.max_pv_area_m2),
        BATTERY_KWH: (battery_eur_kwh, economics.max_battery_kwh),
        # Power that costs nothing is still made as small as will do.
        BATTERY_KW: (
            None if battery_eur_kwh is None else max(economics.battery_cost_eur_kw, 1e-3),
            economics.max_battery_kw,
        ),
    }
    choices = {}
    for name, (cost_eur, largest) in priced.items():
        if cost_eur is not None:
            if name not in own_sizes:
                raise InputError(
                    f"{name} has a cost, but the site has nothing of that kind to scale; add it"
                )
            choices[name] = Choice(cost_eur, largest or _LARGEST_SCALE * own_sizes[name])
    if not choices:
        raise InputError(
            "nothing is to be sized; set pv_cost_eur_m2 or battery_cost_eur_kwh under [sizing]"
        )
    return choices

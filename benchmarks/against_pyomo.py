"""The bid and a year of recourse, against plain Pyomo models of the same problems."""

from dataclasses import replace
from datetime import date, time
from functools import partial
from itertools import pairwise, product
from statistics import fmean

import numpy as np
import pyomo.environ as pyo

from benchmarks.plain_pyomo import plant_model, solve_plain
from benchmarks.timing import GERMAN_YEAR, german_history, seconds
from plant_trader.runs.trials import run_trial
from strategies.bidding.appraisal import clear, price_plans
from strategies.bidding.bidders import fit_volumes
from strategies.bidding.curves import build_curves
from strategies.bidding.steps import Steps, by_product, lay_out_steps
from strategies.end_value import value_charge_after
from strategies.forecasting.scenarios import make_scenarios
from strategies.outlook import EndValues, Outlook
from strategies.recourse import dynamic
from strategies.recourse.planner import forecast_horizon
from trader.arrays import Floats
from trader.markets.timetable import bid_time
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, RecourseRequest

DAYS = [date(2024, 5, 14), date(2024, 11, 12)]
SCENARIOS = 30


def plain_volumes(
    site: Site, outlook: Outlook, steps: Steps, state: PlantState, ends: EndValues
) -> Floats:
    model, cleared = (
        plant_model(site, outlook, state, ends),
        steps.cleared_at(by_product(site, outlook.price_eur_mwh)),
    )
    reached = np.unique(cleared).tolist()
    model.volume = pyo.Var(
        reached, bounds=lambda _, n: (float(steps.min_kw[n]), float(steps.max_kw[n]))
    )
    model.curves = pyo.ConstraintList()
    for (s, t), block in model.step.items():
        model.curves.add(block.market.position_kw == model.volume[int(cleared[s, t])])
    for cheap, dear in pairwise(reached):
        if steps.product[cheap] == steps.product[dear]:
            model.curves.add(model.volume[dear] <= model.volume[cheap])
    solve_plain(model, gap=1e-3)
    volumes_kw = np.full(len(steps.product), np.nan)
    volumes_kw[reached] = [model.volume[n].value for n in reached]
    return volumes_kw


def cost_under_exact_recourse(
    request: BidRequest, outlook: Outlook, steps: Steps, volumes_kw: Floats
) -> float:
    site, state = request.site, request.midnight_state
    ends, battery = value_charge_after(site, request.knowledge, request.day), site.batteries[0]
    position_kw = clear(site, build_curves(site, request.day, steps, volumes_kw), outlook)
    fine = site.model_copy(
        update={"recourse": site.recourse.model_copy(update={"charge_levels": 801})}
    )
    plans = [
        dynamic.solve_dynamic(fine, outlook.pick(slice(s, s + 1)), kw, state, ends)
        for s, kw in enumerate(position_kw)
    ]
    left_eur = fmean(
        left_over_eur(battery.capacity_kwh, plan.stored_kwh[battery.name][-1], ends[battery.name])
        for plan in plans
    )
    return (
        float(price_plans(site, outlook, position_kw, state, plans).sum(axis=(1, 2)).mean())
        - left_eur
    )


def left_over_eur(capacity_kwh: float, stored_kwh: float, values: Floats) -> float:
    size_kwh = capacity_kwh / len(values)
    return float(np.clip(stored_kwh - size_kwh * np.arange(len(values)), 0, size_kwh) @ values)


def bid(day: date) -> None:
    history = german_history()
    site, now = history.site, bid_time(history.site, day)
    request = BidRequest(
        site,
        history.timeline(now).known_for_bid(now, site.history_days, day),
        day,
        PlantState.initial(site),
    )
    every = make_scenarios(site, request.knowledge, day).outlook
    fitted, unseen, answers = every.pick(slice(SCENARIOS)), every.pick(slice(SCENARIOS, None)), {}
    steps, ends = (
        lay_out_steps(site, fitted, every, 3),
        value_charge_after(site, request.knowledge, day),
    )
    plain_s = seconds(
        lambda: answers.update(
            plain=(steps, plain_volumes(site, fitted, steps, request.midnight_state, ends))
        )
    )
    for label, merge_hours in (("by the quarter-hour", False), ("merged by the hour", True)):
        bidding = site.bidding.model_copy(update={"merge_hours": merge_hours})
        ours = partial(
            fit_volumes,
            replace(request, site=site.model_copy(update={"bidding": bidding})),
            fitted,
            every,
            3,
        )
        dearer_eur = [
            cost_under_exact_recourse(request, outlook, *ours())
            - cost_under_exact_recourse(request, outlook, *answers["plain"])
            for outlook in (fitted, unseen)
        ]
        ours_s = seconds(ours)
        print(
            f"bid for {day}, {label}: {ours_s:.2f} s against {plain_s:.0f} s, "
            f"{plain_s / ours_s:.0f}x; "
            "dearer by {:.2f} EUR on its scenarios, and {:.2f} EUR on others".format(*dearer_eur),
            flush=True,
        )


def year() -> None:
    history = german_history()
    site, state, times_s, misses_eur = history.site, PlantState.initial(history.site), [], []
    for day, hour in product(DAYS, (0, 6, 12, 18)):
        now = site.calendar.at(day, time(hour))
        position_kw = np.zeros((24 - hour) * 4 + 96 * (hour > 12))
        request = RecourseRequest(
            site,
            history.timeline(now).known_at(now, site.history_days),
            now,
            position_kw,
            state,
            {},
            900,
        )
        outlook, ends, optimum = (
            forecast_horizon(request),
            value_charge_after(site, request.knowledge, day),
            [],
        )

        def plain(
            outlook: Outlook = outlook, ends: EndValues = ends, optimum: list = optimum
        ) -> None:
            model = plant_model(site, outlook, state, ends)
            for block in model.step.values():
                block.market.position_kw.fix(0)
            optimum.append(solve_plain(model, gap=1e-3))

        times_s.append(seconds(plain))
        plan = dynamic.solve_dynamic(site, outlook, position_kw, state, ends)
        left_eur = left_over_eur(
            site.batteries[0].capacity_kwh, plan.stored_kwh["bess"][-1], ends["bess"]
        )
        misses_eur.append(
            price_plans(site, outlook, position_kw[None], state, [plan]).sum()
            - left_eur
            - optimum[0]
        )
    assert max(np.abs(misses_eur)) < 0.25, misses_eur
    plain_s = fmean(times_s) * 96 * len(list(GERMAN_YEAR.days()))
    ours_s = seconds(partial(run_trial, history, "stochastic", GERMAN_YEAR))
    print(
        f"year: {ours_s:.0f} s against {plain_s / 60:.0f} min ({fmean(times_s):.2f} s an "
        "interval), "
        f"{plain_s / ours_s:.0f}x; plans within {max(np.abs(misses_eur)):.2f} EUR"
    )


if __name__ == "__main__":
    for sampled in DAYS:
        bid(sampled)
    year()

"""The bid and a year of recourse, against plain Pyomo models of the same problems."""

import subprocess
import sys
from datetime import date, datetime, time
from functools import partial
from itertools import pairwise
from statistics import fmean
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pyomo.environ as pyo

from benchmarks.plain_pyomo import plant_model, recourse_model, solve_plain
from benchmarks.timing import GERMAN_YEAR, SHARED, german_history, seconds
from strategies.forecasting.scenarios import make_scenarios
from strategies.horizon.builder import forecast_horizon
from strategies.model.outlook import EndValues, Outlook
from strategies.orders.appraisal import clear, price_plans
from strategies.orders.bidders import fit_volumes
from strategies.orders.curves import build_curves
from strategies.orders.steps import Steps, by_product, lay_out_steps
from strategies.solving import dynamic
from strategies.valuation.stores import value_charge_after
from trader.arrays import Floats
from trader.inputs.history import History
from trader.inputs.market_time import DAY
from trader.markets.timetable import bid_time, results_time
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, RecourseRequest

DAYS = [date(2024, 5, 14), date(2024, 11, 12)]
SCENARIOS = 30


def plain_volumes(
    site: Site, outlook: Outlook, steps: Steps, state: PlantState, ends: EndValues, is_relaxed: bool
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
    if is_relaxed:
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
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
    # Merging hours would solve a smaller problem than the rival's.
    history = german_history(bidding={"merge_hours": False})
    site, now = history.site, bid_time(history.site, day)
    request = BidRequest(
        site,
        history.timeline(now).known_for_bid(now, site.history_days, day),
        day,
        PlantState.initial(site),
    )
    every = make_scenarios(site, request.knowledge, day).outlook
    fitted, unseen = every.pick(slice(SCENARIOS)), every.pick(slice(SCENARIOS, None))
    steps, ends = (
        lay_out_steps(site, fitted, every, 3),
        value_charge_after(site, request.knowledge, day),
    )
    problem = site, fitted, steps, request.midnight_state, ends
    ours = partial(fit_volumes, request, fitted, every, 3)
    bid_steps, ours_s = ours(), seconds(ours, 3)
    for label, is_relaxed in (("linear", True), ("mixed-integer", False)):
        started = perf_counter()
        volumes_kw = plain_volumes(*problem, is_relaxed)
        plain_s = perf_counter() - started
        dearer_eur = [
            cost_under_exact_recourse(request, outlook, *bid_steps)
            - cost_under_exact_recourse(request, outlook, steps, volumes_kw)
            for outlook in (fitted, unseen)
        ]
        print(
            f"bid for {day}: {ours_s:.2f} s against {plain_s:.1f} s for the plain {label} model, "
            f"{plain_s / ours_s:.0f}x; "
            "dearer by {:.2f} EUR on its scenarios, and {:.2f} EUR on others".format(*dearer_eur),
            flush=True,
        )


def plain_interval(history: History, now: datetime) -> tuple[float, float]:
    """The seconds of one plan in plain Pyomo, and by how many EUR its optimum lies below ours."""
    site, state = history.site, PlantState.initial(history.site)
    calendar, day = site.calendar, site.calendar.day_of(now)
    last_day = day + DAY * (now >= results_time(site, day + DAY))
    position_kw = np.zeros(calendar.count(now, calendar.end_of(last_day)))
    knowledge = history.timeline(now).known_at(now, site.history_days)
    outlook = forecast_horizon(RecourseRequest(site, knowledge, now, position_kw, state, {}, 900))
    ends = value_charge_after(site, knowledge, last_day)
    started = perf_counter()
    optimum_eur = solve_plain(recourse_model(site, outlook, state, ends), gap=1e-3)
    plain_s = perf_counter() - started
    plan = dynamic.solve_dynamic(site, outlook, position_kw, state, ends)
    left_eur = left_over_eur(
        site.batteries[0].capacity_kwh, plan.stored_kwh["bess"][-1], ends["bess"]
    )
    ours_eur = price_plans(site, outlook, position_kw[None], state, [plan]).sum() - left_eur
    return plain_s, ours_eur - optimum_eur


def year() -> None:
    history, days = german_history(), list(GERMAN_YEAR.days())
    moments = [history.site.calendar.at(day, time(n % 24)) for n, day in enumerate(days[:-1:7])]
    plain_interval(history, moments[0])  # loads the solver, which a year would do only once
    times_s, misses_eur = np.transpose([plain_interval(history, now) for now in moments])
    # Its relaxed on/off makes the plain optimum a lower bound, and a close one.
    assert misses_eur.min() > -0.25, misses_eur
    assert np.median(misses_eur) < 0.5, misses_eur
    plain_s = times_s.mean() * 96 * len(days)
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "plant_trader", "backtest", SHARED / "sites" / "de.toml"]
        command += ["--data", SHARED / "data" / "de-2024.csv", "--ledger", f"{folder}/ledger.db"]
        command += ["--from", str(days[0]), "--to", str(days[-1])]
        ours_s = seconds(partial(subprocess.run, command, capture_output=True, check=True))
    print(
        f"year, as a whole command: {ours_s:.0f} s against {plain_s:.0f} s "
        f"({times_s.mean():.3f} s an interval, from {len(moments)}), {plain_s / ours_s:.0f}x; "
        f"our plans lie {np.median(misses_eur):.2f} EUR above its bound in the median, "
        f"and at most {misses_eur.max():.2f} EUR"
    )


if __name__ == "__main__":
    for sampled in DAYS:
        bid(sampled)
    year()

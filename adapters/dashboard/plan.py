"""A plan as it is shown. Far ahead it has hourly means, in which an engine may be partly on."""

from itertools import pairwise

import numpy as np

from trader.arrays import Floats
from trader.control.schedule import Schedule
from trader.site import Site
from trader.site.engine import Engine
from trader.site.names import GRID

_NOTICEABLE_KW = 0.05


def shown_plan(schedule: Schedule) -> dict[str, Floats]:
    """By interval, with each step's energy spread as the position and the machines' limits ask."""
    site, plan, position_kw = schedule.request.site, schedule.whole, schedule.request.position_kw
    lengths = (
        plan.step_intervals if plan.step_intervals is not None else np.ones(len(position_kw), int)
    )
    powers_kw = {name: plan.power_kw[name].copy() for name in site.machine_names}
    grid_kw, is_rough = plan.grid_kw.copy(), (lengths > 1).repeat(lengths)
    for first, end in pairwise([0, *np.cumsum(lengths).tolist()]):
        own_kw = {name: kw[first:end] for name, kw in powers_kw.items()}
        foreseen_kw = grid_kw[first:end] - position_kw[first:end]
        is_rough[first:end] |= _spread(site, own_kw, foreseen_kw - foreseen_kw.mean())
        grid_kw[first:end] = position_kw[first:end] + foreseen_kw.mean()
    columns = {f"{name}.planned_kw": kw for name, kw in (powers_kw | {GRID: grid_kw}).items()}
    columns |= {f"{name}.planned_heat_kw": kw for name, kw in plan.heat_kw.items()}
    for machine in site.heat_makers:
        power_kw = powers_kw[machine.name]
        running = (power_kw > _NOTICEABLE_KW).astype(float)
        columns[f"{machine.name}.planned_heat_kw"] = machine.heat_kw(running, power_kw)
    for store in (store for store in site.stores if store.name in plan.stored_kwh):
        columns[f"{store.name}.planned_soc"] = plan.stored_kwh[store.name] / store.capacity_kwh
    return columns | {"is_rough": is_rough.astype(float)}


def _spread(site: Site, powers_kw: dict[str, Floats], lacking_kw: Floats) -> bool:
    """Changes one step's powers in place. Returns whether an engine was only partly on."""

    def move(name: str, to_kw: Floats) -> None:
        lacking_kw[:] -= to_kw - powers_kw[name]
        powers_kw[name][:] = to_kw

    partly = [
        e for e in site.engines if _NOTICEABLE_KW < powers_kw[e.name][0] < e.min_kw - _NOTICEABLE_KW
    ]
    for engine in partly:
        move(engine.name, _in_whole_runs(engine, powers_kw[engine.name], lacking_kw))
    if len(lacking_kw) > 1:
        for b in site.batteries:
            move(b.name, (powers_kw[b.name] + lacking_kw).clip(-b.charge_kw, b.discharge_kw))
        for engine in site.engines:
            power_kw = powers_kw[engine.name]
            wanted_kw = (power_kw + lacking_kw) * (power_kw > _NOTICEABLE_KW)
            move(
                engine.name,
                wanted_kw.clip(engine.min_kw, engine.max_kw) * (wanted_kw > engine.min_kw / 2),
            )
    return bool(partly)


def _in_whole_runs(engine: Engine, power_kw: Floats, lacking_kw: Floats) -> Floats:
    """It runs in those intervals that need it most."""
    runs, whole_kw = int(power_kw.sum() / engine.min_kw + 0.5), np.zeros(len(power_kw))
    neediest = np.argsort(-lacking_kw, kind="stable")[:runs]
    whole_kw[neediest] = np.clip(power_kw.sum() / max(runs, 1), engine.min_kw, engine.max_kw)
    return whole_kw

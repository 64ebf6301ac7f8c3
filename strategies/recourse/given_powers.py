"""Makes a plan of the powers that a rule asks for, as far as the guard would allow them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from strategies.model.plant import HELD_BACK_KW
from strategies.outlook import Outlook
from trader.control.guard import guard, outputs_under, resting_targets
from trader.site import Site
from trader.site.battery import stored_after_kwh
from trader.site.readings import Target
from trader.site.state import PlantState
from trader.strategy import Plan


def plan_given_powers(
    site: Site,
    outlook: Outlook,
    state: PlantState,
    powers_kw: Callable[[int, PlantState], Mapping[str, float]],
) -> Plan:
    """For the first scenario. `powers_kw` is asked at each interval, with the state by then.

    An asset that it does not name rests, or is not held back.
    """
    hours, minutes = site.market.interval_hours, site.market.interval_minutes
    resting, soc, engines = resting_targets(site, ""), dict(state.soc), dict(state.engines)
    state = replace(state, soc=soc, engines=engines)
    offered = {flow.name: outlook.available_kw(flow)[0].tolist() for flow in site.flows}
    switched = site.switched_names
    steps: list[tuple[dict[str, Target], dict[str, float], dict[str, float]]] = []
    for step, load_kw in enumerate(outlook.load_kw[0].tolist()):
        available_kw = {name: kw[step] for name, kw in offered.items()}
        wanted = resting | {
            name: Target(kw, kw > 0 if name in switched else None)
            for name, kw in powers_kw(step, state).items()
        }
        targets = guard(site, state, wanted, load_kw, available_kw, hours)
        stored_kwh = {}
        for battery in site.batteries:
            name = battery.name
            stored_kwh[name] = stored_after_kwh(
                battery, state.stored_kwh(battery), targets[name].power_kw, hours
            )
            soc[name] = stored_kwh[name] / battery.capacity_kwh
        for name in switched:
            engines[name] = engines[name].after(
                bool(targets[name].on), targets[name].power_kw, minutes
            )
        steps.append((targets, outputs_under(site, targets, available_kw), stored_kwh))
    given, outputs, charges = zip(*steps, strict=True)
    power_kw = {name: np.array([output[name] for output in outputs]) for name in outputs[0]}
    return Plan(
        power_kw=power_kw,
        stored_kwh={name: np.array([charge[name] for charge in charges]) for name in charges[0]},
        on={name: np.array([bool(targets[name].on) for targets in given]) for name in switched},
        held_back={
            flow.name: np.abs(power_kw[flow.name]) < outlook.available_kw(flow)[0] - HELD_BACK_KW
            for flow in site.flows
        },
        grid_kw=outlook.load_kw[0] - sum(power_kw.values()),
    )

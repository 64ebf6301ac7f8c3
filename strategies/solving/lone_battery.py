"""A lone battery that keeps its position has nothing to choose, and needs no solver.

With reserves, that makes its backtest over three times as fast.
"""

import numpy as np

from strategies.compiled import entry
from strategies.solving.dynamic_settings import serves_settings
from trader.arrays import Floats
from trader.markets.reserves import Holdback
from trader.markets.venues import CONTINUOUS
from trader.settings import derived
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan


@derived
def has_no_choice(site: Site) -> bool:
    grid = site.grid
    return (
        site.keeps_own_position
        and CONTINUOUS not in site.venues
        and len(site.machines) == len(site.batteries) == 1
        and not (site.uncertain or site.standby_kw or site.demand_charges)
        and not site.batteries[0].min_kw
        and grid.charging_from_grid
        and grid.discharging_to_grid
        and serves_settings(site.without_reserves())
    )


def deliver_position(site: Site, position_kw: Floats, state: PlantState, held: Holdback) -> Plan:
    """It leaves the position only where it must, and as late as it can, for limits or reserves."""
    (battery,), grid, hours = site.batteries, site.grid, site.market.interval_hours
    up_kw, down_kw, stored_kwh, free_kwh = (part + np.zeros(len(position_kw)) for part in held)
    power_kw, charge_kwh = _deliver(
        -position_kw,
        np.minimum(down_kw - min(battery.charge_kw, grid.import_limit_kw), 0.0),
        np.maximum(min(battery.discharge_kw, grid.export_limit_kw) - up_kw, 0.0),
        np.where(stored_kwh > 0, battery.min_kwh + stored_kwh, -np.inf),
        np.where(free_kwh > 0, battery.max_kwh - free_kwh, np.inf),
        (float(battery.min_kwh), float(state.stored_kwh(battery)), float(battery.max_kwh)),
        (battery.charge_efficiency * hours, hours / battery.discharge_efficiency),
        battery.retention(hours),
    )
    return Plan({battery.name: power_kw}, {battery.name: charge_kwh}, {}, {}, -power_kw)


@entry
def _deliver(
    wanted_kw: Floats,
    lowest_kw: Floats,
    highest_kw: Floats,
    needed_kwh: Floats,
    allowed_kwh: Floats,
    charges_kwh: tuple[float, float, float],
    kwh_per_kw: tuple[float, float],
    retention: float,
) -> tuple[Floats, Floats]:
    (min_kwh, stored_kwh, max_kwh), (gained, drawn) = charges_kwh, kwh_per_kw
    # The charges at each interval's end from which all later reserves can still be held.
    least_kwh, most_kwh = needed_kwh.copy(), allowed_kwh.copy()
    for t in range(len(wanted_kw) - 1, 0, -1):
        reach_kwh = (least_kwh[t] + lowest_kw[t] * gained) / retention
        least_kwh[t - 1] = max(least_kwh[t - 1], needed_kwh[t], reach_kwh)
        reach_kwh = (most_kwh[t] + highest_kw[t] * drawn) / retention
        most_kwh[t - 1] = min(most_kwh[t - 1], allowed_kwh[t], reach_kwh)
    power_kw, charge_kwh = np.empty(len(wanted_kw)), np.empty(len(wanted_kw))
    for t in range(len(wanted_kw)):
        resting_kwh = stored_kwh * retention
        end_kwh = resting_kwh - wanted_kw[t] * (drawn if wanted_kw[t] > 0 else gained)
        end_kwh = min(max(end_kwh, least_kwh[t]), most_kwh[t])
        end_kwh = min(max(end_kwh, min(min_kwh, resting_kwh)), max(max_kwh, resting_kwh))
        kw = (resting_kwh - end_kwh) / (drawn if end_kwh < resting_kwh else gained)
        power_kw[t] = kw = min(max(kw, lowest_kw[t]), highest_kw[t])
        charge_kwh[t] = stored_kwh = resting_kwh - kw * (drawn if kw > 0 else gained)
    return power_kw, charge_kwh

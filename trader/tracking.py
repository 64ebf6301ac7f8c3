"""Corrects setpoints within an interval, so that its energy at the meter meets the plan."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from trader.assets import GRID, LOAD
from trader.physics import PlantState, battery_range_kw, clip, engine_range
from trader.readings import Sample, Target
from trader.site import Site

_HOUR = timedelta(hours=1)


class Tracker:
    """Follows one interval of one plan."""

    def __init__(self, planned_grid_kw: float, now: datetime) -> None:
        self._planned_grid_kw = planned_grid_kw
        self._excess_kwh = 0.0  # imported beyond the plan so far
        self._last = now, planned_grid_kw

    def correct(
        self,
        site: Site,
        state: PlantState,
        planned: Mapping[str, Target],
        samples: Mapping[str, Sample],
        now: datetime,
        hours_left: float,
    ) -> dict[str, Target]:
        """Batteries take the correction first, then running engines, then whatever is held back."""
        then, grid_kw = self._last
        self._excess_kwh += (grid_kw - self._planned_grid_kw) * ((now - then) / _HOUR)
        self._last = now, samples[GRID].power_kw

        # Fed forward from load and PV. Feeding back the grid's power would oscillate whenever
        # its sample and a battery's are of different age.
        outputs_kw = {name: s.power_kw for name, s in samples.items() if name not in (GRID, LOAD)}
        ranges_kw = _ranges_kw(site, state, planned, samples, hours_left)
        outputs_kw |= {name: clip(planned[name].power_kw, *ranges_kw[name]) for name in ranges_kw}
        load_kw = samples[LOAD].power_kw if LOAD in samples else 0.0
        wanted_grid_kw = self._planned_grid_kw - self._excess_kwh / hours_left
        lacking_kw = load_kw - sum(outputs_kw.values()) - wanted_grid_kw

        corrected = dict(planned)
        for name, range_kw in ranges_kw.items():
            power_kw = clip(outputs_kw[name] + lacking_kw, *range_kw)
            lacking_kw -= power_kw - outputs_kw[name]
            corrected[name] = planned[name]._replace(power_kw=power_kw)
        return corrected


def _ranges_kw(
    site: Site,
    state: PlantState,
    planned: Mapping[str, Target],
    samples: Mapping[str, Sample],
    hours_left: float,
) -> dict[str, tuple[float, float]]:
    ranges_kw = {
        b.name: battery_range_kw(b, state.stored_kwh(b), hours_left) for b in site.batteries
    }
    for engine in site.engines:
        if samples[engine.name].on and engine.name in planned and planned[engine.name].on:
            allowed = engine_range(engine, state.engines[engine.name], site.market.interval_minutes)
            ranges_kw[engine.name] = allowed.low_kw, allowed.high_kw
    for flow in site.controlled_flows:
        if flow.name in planned and abs(planned[flow.name].power_kw) < flow.rating_kw:
            available_kw = samples[flow.name].available_kw
            most_kw = flow.released_kw if available_kw is None else flow.sign * available_kw
            ranges_kw[flow.name] = min(0.0, most_kw), max(0.0, most_kw)
    return {name: range_kw for name, range_kw in ranges_kw.items() if name in planned}

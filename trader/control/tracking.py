"""Corrects setpoints within an interval, as load and sun turn out otherwise than planned.

The machines hold the interval's energy to the plan, except where the grid is cheaper than they are.
"""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from trader.arrays import clip
from trader.control.merit_order import LESS, MORE, MeritOrder, Move
from trader.site import Site
from trader.site.engine import engine_range
from trader.site.names import GRID, LOAD
from trader.site.readings import Sample, Target
from trader.site.state import PlantState

_HOUR = timedelta(hours=1)
_LONGEST_GAP = timedelta(minutes=1)  # in a longer one, nothing is known to have been missed


class Tracker:
    """Follows one interval of one plan."""

    def __init__(self, planned_grid_kw: float, now: datetime) -> None:
        self._planned_grid_kw, self._since = planned_grid_kw, now
        self._excess_kwh = 0.0  # imported beyond the plan so far
        self._last = now, planned_grid_kw

    def aim_at(self, planned_grid_kw: float) -> None:
        """For a new plan in the same interval. What has been missed so far is still made up."""
        then, grid_kw = self._last
        self._last = then, grid_kw + planned_grid_kw - self._planned_grid_kw
        self._planned_grid_kw = planned_grid_kw

    def correct(
        self,
        site: Site,
        state: PlantState,
        planned: Mapping[str, Target],
        samples: Mapping[str, Sample],
        now: datetime,
        hours_left: float,
        merit_order: MeritOrder | None = None,
    ) -> dict[str, Target]:
        """The planned targets, with the assets moved in their merit order.

        Without one, a flow that is held back is released first. Then come batteries and engines.
        """
        then, grid_kw = self._last
        if now - then <= _LONGEST_GAP:
            self._excess_kwh += (grid_kw - self._planned_grid_kw) * ((now - then) / _HOUR)
        self._last = now, samples[GRID].power_kw

        # Fed forward from load and PV. Feeding back the grid's power would oscillate whenever
        # its sample and a battery's are of different age.
        outputs_kw = {name: s.power_kw for name, s in samples.items() if name not in (GRID, LOAD)}
        ranges_kw = _ranges_kw(site, state, planned, samples, hours_left)
        outputs_kw |= {name: clip(planned[name].power_kw, *ranges_kw[name]) for name in ranges_kw}
        load_kw = samples[LOAD].power_kw if LOAD in samples else 0.0
        hours = hours_left + (now - self._since) / _HOUR
        flows = [flow for flow in site.controlled_flows if flow.name in ranges_kw]

        def lacking_kw(mean_kw: float) -> float:
            """For the grid to come to this mean over the interval."""
            spare_kwh = (mean_kw - self._planned_grid_kw) * hours - self._excess_kwh
            wanted_kw = self._planned_grid_kw + spare_kwh / hours_left
            return load_kw - sum(outputs_kw.values()) - wanted_kw + site.grid.excess_kw(wanted_kw)

        def make_up(names: Collection[str]) -> None:
            way = MORE if lacking_kw(self._planned_grid_kw) > 0 else LESS
            if merit_order:
                moves = merit_order.moves(way, {name: ranges_kw[name] for name in names})
            else:
                held = [f.name for f in flows if f.sign == way and f.name in names]
                moves = [Move(name, ranges_kw[name][way > 0], None) for name in (*held, *names)]
            for name, to_kw, eur_mwh in moves:
                mean_kw = (
                    merit_order.worthwhile_from_kw(way, eur_mwh)
                    if merit_order
                    else self._planned_grid_kw
                )
                move_kw = min(way * lacking_kw(mean_kw), way * (to_kw - outputs_kw[name]))
                outputs_kw[name] += way * max(move_kw, 0.0)

        make_up(ranges_kw)
        powers_kw = {name: outputs_kw[name] for name in ranges_kw}
        for flow in flows:  # one that gives all it has keeps its planned room to give more
            if flow.sign * powers_kw[flow.name] >= max(map(abs, ranges_kw[flow.name])):
                powers_kw[flow.name] = max(
                    powers_kw[flow.name], planned[flow.name].power_kw, key=abs
                )

        # An engine takes time, so the batteries go by what it gives now.
        outputs_kw |= {name: samples[name].power_kw for name in site.switched_names}
        batteries = [battery.name for battery in site.batteries if battery.name in ranges_kw]
        outputs_kw |= {name: clip(planned[name].power_kw, *ranges_kw[name]) for name in batteries}
        make_up(batteries)
        powers_kw |= {name: outputs_kw[name] for name in batteries}
        return {**planned, **{n: planned[n]._replace(power_kw=kw) for n, kw in powers_kw.items()}}


def _ranges_kw(
    site: Site,
    state: PlantState,
    planned: Mapping[str, Target],
    samples: Mapping[str, Sample],
    hours_left: float,
) -> dict[str, tuple[float, float]]:
    ranges_kw = {
        b.name: state.range_kw(b, hours_left, site.market.interval_hours) for b in site.batteries
    }
    for engine in site.engines:
        if samples[engine.name].on and engine.name in planned and planned[engine.name].on:
            allowed = engine_range(engine, state.engines[engine.name], site.market.interval_minutes)
            ranges_kw[engine.name] = allowed.low_kw, allowed.high_kw
    for flow in site.controlled_flows:
        if flow.name in planned and abs(planned[flow.name].power_kw) < flow.rating_kw:
            available_kw = samples[flow.name].available_kw
            most_kw = (
                flow.released_kw if available_kw is None else flow.sign * max(available_kw, 0.0)
            )
            ranges_kw[flow.name] = min(0.0, most_kw), max(0.0, most_kw)
    return {name: range_kw for name, range_kw in ranges_kw.items() if name in planned}

"""The physics of a simulated site. It obeys setpoints only as far as its machines can."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, repeat

from adapters.simulation.calls import Calls
from trader.arrays import clip
from trader.control.guard import safe_targets
from trader.inputs.timeline import AMBIENT, Series
from trader.markets.reserves import reserve_shares
from trader.site import Site
from trader.site.battery import battery_range_kw, stored_after_kwh
from trader.site.engine import engine_range
from trader.site.flows import Flow, Rotor
from trader.site.heat_balance import made_range_kw, soc_after
from trader.site.heat_rules import Running, heat_after, hold_to_room, made_kw
from trader.site.names import GRID, HEAT, LOAD, PV, WIND
from trader.site.readings import POWER_DECIMALS, Sample, Setpoint, Target
from trader.site.state import PlantState
from trader.site.waiting import Need, need_of

# The load, what PV, wind and vehicles have on offer, and the heat demand, in kW,
# during an instant's interval.
Conditions = Callable[[datetime], Sequence[float]]

_RESIDUE_KWH = 10.0**-POWER_DECIMALS


@dataclass
class Faults:
    derated_kw: dict[str, float] = field(default_factory=dict)  # reported as `available_kw`
    stuck: set[str] = field(default_factory=set)  # these do nothing, and do not say so


class Machines:
    """Powers hold from one call to the next; `advance` moves time on under them.

    Limits on energy are applied as a mean over the rest of the market interval, and an engine's
    ramps and minimum times count from its state when that interval began.
    """

    def __init__(
        self,
        site: Site,
        conditions: Conditions,
        state: PlantState,
        now: datetime,
        faults: Faults | None = None,
    ) -> None:
        self._site, self._conditions = site, conditions
        self._batteries = {battery.name: battery for battery in site.batteries}
        self._engines = {engine.name: engine for engine in site.engines}
        self._flows, self._rotor = site.flows, site.rotor
        self._safe = safe_targets(site, "no valid setpoint")
        # An engine that was running goes on doing so until time moves, as under an old setpoint.
        self._setpoints = {
            name: Setpoint(name, now, now, engine.power_kw, engine.on, "")
            for name, engine in state.engines.items()
        }
        self._faults = faults or Faults()
        self._soc, self._engine_states = dict(state.soc), dict(state.engines)
        self._interval_end = site.calendar.interval_of(now) + site.calendar.step
        self._batteries_kw: dict[str, float] = {}  # before their standby
        self._calls: Calls | None = None
        self.cycled_kw: dict[str, float] = {}  # what calls move out of each battery and back
        self._limits_kw: Mapping[str, float] = {}
        self._outages_kw: Mapping[str, float] = {}
        self._owed_kwh = {f.name: state.owed_kwh.get(f.name, 0.0) for f in site.waiting_flows}
        self.now = now
        self.samples: Mapping[str, Sample] = {}
        self._operate()

    def accept(self, *setpoints: Setpoint) -> None:
        self._setpoints.update((setpoint.asset, setpoint) for setpoint in setpoints)
        self._operate()

    def answer(self, calls: Calls | None) -> None:
        self._calls = calls
        self._operate()

    def advance(self, until: datetime) -> None:
        """Run on to `until`. A setpoint holds through the instant at which it ends."""
        while self.now < until:
            valid = {n: s for n, s in self._setpoints.items() if s.valid_until > self.now}
            if len(valid) < len(self._setpoints):
                self._setpoints = valid
                self._operate()
            end = min(until, self._interval_end, *(s.valid_until for s in valid.values()))
            self._store_energy((end - self.now) / timedelta(hours=1))
            self.now = end
            if end == self._interval_end:
                self._close_interval()
            self._operate()

    def _store_energy(self, hours: float) -> None:
        for name, battery in self._batteries.items():
            stored_kwh = self._soc[name] * battery.capacity_kwh
            stored_kwh = stored_after_kwh(battery, stored_kwh, self._batteries_kw[name], hours)
            if cycled_kw := self.cycled_kw.get(name):
                stored_kwh += hours * battery.inflow_kw(cycled_kw, cycled_kw)
            # Powers are rounded, which must leave no residue in a full or empty battery.
            limits = (battery.min_soc, battery.max_soc)
            soc = clip(stored_kwh / battery.capacity_kwh, 0.0, 1.0)
            reached = (s for s in limits if abs(s - soc) * battery.capacity_kwh < _RESIDUE_KWH)
            self._soc[name] = next(reached, soc)
        for name, kwh in self._owed_kwh.items():
            sample = self.samples[name]
            self._owed_kwh[name] = max(
                kwh + hours * ((sample.available_kw or 0) + sample.power_kw), 0
            )
        for store in self._site.heat_stores:
            heat_kw = self.samples[store.name].heat_kw or 0.0
            self._soc[store.name] = soc_after(store, self._soc[store.name], heat_kw, hours)
        if rotor := self._rotor:  # it takes up what is not delivered, until the blades must pitch
            wind = self.samples[WIND]
            gain_rpm = ((wind.available_kw or 0.0) - wind.power_kw) * hours / rotor.kwh_per_rpm
            self._soc[WIND] = clip(self._soc[WIND] + gain_rpm / rotor.max_rpm, 0.0, 1.0)

    def _rotor_reserve_kw(self, rotor: Rotor) -> float:
        """What slowing down can add, for as long as the present setpoint holds."""
        until = (
            min(self._interval_end, self._setpoints[WIND].valid_until)
            if WIND in self._setpoints
            else self.now
        )
        spare_rpm = max(0.0, self._soc[WIND] * rotor.max_rpm - rotor.min_rpm)
        return (
            spare_rpm * rotor.inertia_kws_per_rpm / (until - self.now).total_seconds()
            if until > self.now
            else 0.0
        )

    def _close_interval(self) -> None:
        minutes = self._site.market.interval_minutes
        for name, state in self._engine_states.items():
            sample = self.samples[name]
            self._engine_states[name] = state.after(bool(sample.on), sample.power_kw, minutes)
        for flow in self._site.waiting_flows:
            most_kwh = float(self._need(flow).most_owed_kwh[0])
            self._owed_kwh[flow.name] = min(self._owed_kwh[flow.name], most_kwh)
        self._interval_end += self._site.calendar.step

    def _target(self, name: str) -> Setpoint | Target:
        if name in self._faults.stuck:
            return Target(0.0, False)
        target = self._setpoints.get(name) or self._safe[name]
        if (limit_kw := self._limits_kw.get(name)) is not None:
            on = target.on and limit_kw > 0 and limit_kw >= self._engines[name].min_kw
            return Target(clip(target.power_kw, -limit_kw, limit_kw), on)
        return target

    def _operate(self) -> None:
        site, derated_kw = self._site, self._faults.derated_kw
        self._outages_kw = outages_kw = site.outage_limits_kw(self.now)
        self._limits_kw = derated_kw | {
            n: min(kw, derated_kw.get(n, kw)) for n, kw in outages_kw.items()
        }
        given_kw = [kw and round(kw, POWER_DECIMALS) for kw in self._conditions(self.now)]
        ambient_kw = dict(zip(AMBIENT, chain(given_kw, repeat(0.0)), strict=False))
        hours = (self._interval_end - self.now) / timedelta(hours=1)
        for flow in (flow for flow in site.waiting_flows if flow.is_scheduled):
            ambient_kw[flow.series] = float(self._need(flow).asked_kw[0])
        samples = {
            flow.name: self._flow_sample(flow, ambient_kw[flow.series], hours)
            for flow in self._flows
        }
        self._operate_batteries(samples, hours)
        self._operate_engines(samples, max(ambient_kw[Series.HEAT], 0.0), hours)
        load_kw = ambient_kw[Series.LOAD]
        grid_kw = load_kw - sum(sample.power_kw for sample in samples.values())
        if site.has_load:
            samples[LOAD] = Sample(load_kw)
        samples[GRID] = Sample(round(grid_kw, POWER_DECIMALS))
        self.samples = samples

    def _need(self, flow: Flow) -> Need:
        return need_of(self._site, flow, self._interval_end - self._site.calendar.step, 1)

    def _flow_sample(self, flow: Flow, available_kw: float, hours: float) -> Sample:
        """An outage takes from what a source has on offer, but not from what a load asks for."""
        most_kw = self._outages_kw.get(flow.name, math.inf)
        available_kw = min(available_kw, most_kw) if flow.sign > 0 else available_kw
        limit_kw = self._target(flow.name).power_kw if flow.controllable else flow.released_kw
        soc, reserve_kw = None, 0.0
        if flow.name == WIND and self._rotor:
            soc = self._soc[WIND]
            reserve_kw = self._rotor_reserve_kw(self._rotor) * (limit_kw < flow.rating_kw)
        offer_kw = available_kw + reserve_kw
        if flow.sign < 0:
            offer_kw = min(
                flow.offer_kw(offer_kw, self._owed_kwh.get(flow.name, 0.0), hours), most_kw
            )
        power_kw = flow.power_kw(limit_kw, offer_kw)
        return Sample(round(power_kw, POWER_DECIMALS), soc, None, available_kw)

    def _operate_batteries(self, samples: dict[str, Sample], hours: float) -> None:
        powers_kw = self._batteries_kw
        for name, battery in self._batteries.items():
            limits_kw = battery_range_kw(battery, self._soc[name] * battery.capacity_kwh, hours)
            wanted_kw = battery.runnable_kw(self._target(name).power_kw)
            powers_kw[name] = round(clip(wanted_kw, *limits_kw), POWER_DECIMALS)
        activated_kw = self._answer_calls(hours)
        if inverter_kw := self._site.shared_inverter_kw:
            names, pv_kw = [b.name for b in self._site.inverter_batteries], samples[PV].power_kw
            for name in names:
                passed_kw = pv_kw + sum(powers_kw[n] for n in names)
                excess_kw = passed_kw - clip(passed_kw, -inverter_kw, inverter_kw)
                powers_kw[name] -= clip(excess_kw, *sorted((0.0, powers_kw[name])))
            pv_kw = min(pv_kw, inverter_kw - sum(powers_kw[name] for name in names))
            samples[PV] = samples[PV]._replace(power_kw=round(pv_kw, POWER_DECIMALS))
        for name, battery in self._batteries.items():
            power_kw = powers_kw[name] - battery.standby_at_kw(powers_kw[name])
            samples[name] = Sample(
                round(power_kw, POWER_DECIMALS), self._soc[name], None, self._limits_kw.get(name)
            )

        for name, kw in activated_kw.items():
            samples[name] = samples[name]._replace(activated_kw=kw)

    def _answer_calls(self, hours: float) -> dict[str, float]:
        """On top of the setpoints, as far as each battery can."""
        self.cycled_kw, activated_kw = {}, {}
        if not (called_kw := self._calls and self._calls(self.now)):
            return {}
        for name, share in reserve_shares(self._site).items():
            battery, own_kw = self._batteries[name], self._batteries_kw[name]
            low_kw, high_kw = battery_range_kw(
                battery, self._soc[name] * battery.capacity_kwh, hours
            )
            most_kw = self._limits_kw.get(name, math.inf)
            up_kw, down_kw = (share * kw for kw in called_kw)
            power_kw = clip(own_kw + up_kw - down_kw, max(low_kw, -most_kw), min(high_kw, most_kw))
            self._batteries_kw[name] = power_kw = round(power_kw, POWER_DECIMALS)
            activated_kw[name] = round(power_kw - own_kw, POWER_DECIMALS)
            # Beside a larger power of its own, a call only varies that power.
            self.cycled_kw[name] = clip(min(up_kw, down_kw) - abs(own_kw), 0.0, most_kw)
        return activated_kw

    def _operate_engines(self, samples: dict[str, Sample], demand_kw: float, hours: float) -> None:
        """And the heaters. Their thermostats keep both from making more heat than has room."""
        site, running, ranges = self._site, Running(), {}
        for name, engine in self._engines.items():
            ranges[name] = engine_range(
                engine, self._engine_states[name], site.market.interval_minutes
            )
            target = self._target(name)
            running[name] = ranges[name].nearest(bool(target.on), target.power_kw)
        for heater in site.heaters:
            running[heater.name] = (
                False,
                clip(self._target(heater.name).power_kw, -heater.max_kw, 0),
            )
        if site.heat:
            hold_to_room(site, running, ranges, made_range_kw(site, self._soc, demand_kw, hours)[1])
        for name, (on, power_kw) in running.items():
            state, limit_kw = on if name in ranges else None, self._limits_kw.get(name)
            samples[name] = Sample(round(power_kw, POWER_DECIMALS) + 0.0, None, state, limit_kw)
        if site.heat:
            flows, _ = heat_after(
                site.with_boilers_limited(self._limits_kw), self._soc, running, demand_kw, hours
            )
            heats_kw = (
                dict.fromkeys(site.heat_names, 0.0)
                | made_kw(site, running)
                | flows.heat_kw
                | {HEAT: demand_kw - flows.unserved_kw}
            )
            for name, heat_kw in heats_kw.items():
                asked_kw = demand_kw if name == HEAT else self._limits_kw.get(name)
                sample = samples.get(name) or Sample(0.0, self._soc.get(name), None, asked_kw)
                samples[name] = sample._replace(heat_kw=round(heat_kw, POWER_DECIMALS) + 0.0)

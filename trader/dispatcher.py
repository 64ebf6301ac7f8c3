"""Plans each interval against the position, and commands the plant through the guard."""

from datetime import datetime

from trader.assets import LOAD, PV
from trader.book import Book
from trader.fallback import first_answer
from trader.guard import guard, safe_targets
from trader.physics import PlantState
from trader.ports import Ports
from trader.readings import Setpoint, Target, Telemetry
from trader.site import Site
from trader.strategy import Plan, RecourseRequest, Strategy


class Dispatcher:
    def __init__(self, site: Site, strategy: Strategy, ports: Ports, book: Book) -> None:
        self._site, self._strategy, self._ports, self._book = site, strategy, ports, book
        self._latest: tuple[RecourseRequest, Plan] | None = None

    async def dispatch(self, start: datetime) -> None:
        site, ports = self._site, self._ports
        telemetry = await ports.plant.observe()
        state = self._measured_state(telemetry)
        load_kw = telemetry[LOAD].power_kw if LOAD in telemetry else None
        pv_kw = telemetry[PV].available_kw if PV in telemetry else None
        wanted = safe_targets(site, "idle")
        if wanted and self._strategy.planners:
            knowledge = ports.timeline.known_at(ports.clock.now(), site.history_days)
            position_kw = self._book.position_from(start)
            wanted = await self._plan(
                RecourseRequest(site, knowledge, start, position_kw, state, load_kw, pv_kw)
            )
        last = self._book.last_reading.assets if self._book.last_reading else {}
        if load_kw is None:
            load_kw = last[LOAD].power_kw if LOAD in last else 0.0
        if pv_kw is None:
            pv_kw = (last[PV].available_kw if PV in last else None) or 0.0
        now, end = ports.clock.now(), start + site.calendar.step
        setpoints = [
            Setpoint(name, now, end, *target)
            for name, target in guard(site, state, wanted, load_kw, pv_kw).items()
        ]
        for setpoint in setpoints:
            self._book.enter(setpoint)
        await ports.plant.command(setpoints)

    def expected_state(self, instant: datetime) -> PlantState:
        """Where the latest plan leaves the plant at `instant`."""
        soc, engines = dict(self._book.state.soc), dict(self._book.state.engines)
        if self._latest is None:
            return PlantState(soc, engines)
        request, plan = self._latest
        count = min(self._site.calendar.count(request.start, instant), len(plan.grid_kw))
        for battery in request.site.batteries:
            stored_kwh = float(plan.stored_kwh[battery.name][count - 1])
            soc[battery.name] = stored_kwh / battery.capacity_kwh
        for name, running in plan.on.items():
            engine = request.state.engines[name]
            for on, power_kw in zip(running[:count], plan.power_kw[name], strict=False):
                engine = engine.after(bool(on), float(power_kw), self._site.market.interval_minutes)
            engines[name] = engine
        return PlantState(soc, engines)

    def _measured_state(self, telemetry: Telemetry) -> PlantState:
        soc = dict(self._book.state.soc)
        for name, sample in telemetry.items():
            if sample.soc is not None:
                soc[name] = sample.soc
        return PlantState(soc, self._book.state.engines)

    async def _plan(self, request: RecourseRequest) -> dict[str, Target]:
        answer = await first_answer(
            self._ports, self._book, self._strategy.planners, request, lambda p: _check(request, p)
        )
        if answer is None:
            self._latest = None
            return {}
        method, plan = answer
        self._latest = request, plan
        return _first_targets(request.site, plan, method)


def _check(request: RecourseRequest, plan: Plan) -> None:
    site = request.site
    parts = [plan.pv_kw, plan.curtailed_kw, plan.grid_kw]
    parts += [plan.power_kw[name] for name in site.machine_names]
    parts += [plan.stored_kwh[battery.name] for battery in site.batteries]
    lengths = {len(part) for part in parts} | {len(plan.on[e.name]) for e in site.engines}
    if lengths != {len(request.position_kw)}:
        raise ValueError("the plan does not cover the horizon")


def _first_targets(site: Site, plan: Plan, reason: str) -> dict[str, Target]:
    targets = {
        name: Target(
            float(power_kw[0]), bool(plan.on[name][0]) if name in plan.on else None, reason
        )
        for name, power_kw in plan.power_kw.items()
    }
    if site.pv:
        ceiling_kw = float(plan.pv_kw[0]) if plan.curtailed_kw[0] > 1e-6 else site.pv.peak_kw
        targets[PV] = Target(ceiling_kw, None, reason)
    return targets

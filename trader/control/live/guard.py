"""The guard for a plant that runs in real time. Unlike a backtest's guard, it also acts."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from trader.accounting.book import Book
from trader.alarms import Alarms
from trader.arrays import clip
from trader.control.guard import (
    hold_asset_limits,
    hold_battery_rules,
    hold_inverter,
    hold_least_power,
    limited,
    outputs_under,
    rounded,
)
from trader.control.live.balance import Balance, BalanceWatch
from trader.control.live.breaches import BreachWatch
from trader.control.live.charge import ChargeGauge
from trader.control.live.engines import EngineKeeper
from trader.control.live.grid_limits import GridLimits
from trader.control.live.heat import HeatWatch
from trader.ports import Contact
from trader.site import Site
from trader.site.battery import battery_range_kw
from trader.site.engine import EngineRange
from trader.site.grid import Grid
from trader.site.names import PV
from trader.site.outages import NO_LIMIT, Limit
from trader.site.readings import Target, Telemetry
from trader.site.state import PlantState

_ENGINE_STAYS = timedelta(minutes=2)  # after it was last needed, so that a flicker cycles nothing
_COOLS_FOR = timedelta(minutes=10)
_SURPLUS_LASTS = timedelta(seconds=5)
_PLANS_APART = timedelta(minutes=1)


class LiveGuard:
    def __init__(self, site: Site, book: Book, alarms: Alarms) -> None:
        self._site, self._alarms = site, alarms
        self.watch = BalanceWatch(site)
        self.engines = {e.name: EngineKeeper(e, site.control, book) for e in site.engines}
        self.gauges = {battery.name: ChargeGauge(battery) for battery in site.batteries}
        self.heat = HeatWatch(site, alarms, book.last_heat_kw)
        self.balance: Balance | None = None
        self.wants_a_plan = False
        self._needed_until: dict[str, datetime] = {}
        self._shed_until: dict[str, datetime] = {}
        self._too_hot_until: dict[str, datetime] = {}
        self._surplus_since: datetime | None = None
        self._asked_at: datetime | None = None
        self._breaches = BreachWatch(site.grid, self.watch.noise_kw, alarms)

    def limit_grid(self, grid: Grid) -> None:
        """To the limits that hold for now."""
        self.watch.grid = self._breaches.grid = grid

    def observe(
        self,
        telemetry: Telemetry,
        contacts: Mapping[str, Contact | None],
        now: datetime,
        activated_kw: float = 0.0,
    ) -> None:
        """`telemetry` is without `activated_kw`, the response of the reserves."""
        self.balance = self.watch.observe(telemetry, now)
        self.heat.observe(telemetry, now)
        for name, keeper in self.engines.items():
            self.wants_a_plan |= keeper.observe(telemetry.get(name), contacts[name], now)
        if self.balance and self._breaches.observe(self.balance.grid_kw - activated_kw, now):
            self._ask_for_a_plan(now)

    def ordered(self, targets: Mapping[str, Target], now: datetime) -> None:
        self.watch.ordered(targets, now)
        for name, keeper in self.engines.items():
            keeper.ordered(targets[name], now)

    def shift(self, step: timedelta) -> None:
        """The clock has been set."""
        self.watch, self._asked_at, self.wants_a_plan = BalanceWatch(self._site), None, True
        self._breaches = BreachWatch(self._site.grid, self.watch.noise_kw, self._alarms)
        self._needed_until = {name: time + step for name, time in self._needed_until.items()}
        self._shed_until = {name: time + step for name, time in self._shed_until.items()}
        self._too_hot_until = {name: time + step for name, time in self._too_hot_until.items()}
        self._surplus_since = None
        for keeper in self.engines.values():
            keeper.shift(step)

    def guard(
        self,
        usable: Site,
        state: PlantState,
        wanted: Mapping[str, Target],
        hours: float,
        now: datetime,
        *,
        manual: Collection[str] = (),
        may_start: bool = True,
        may_raise: bool = True,
        left: Site | None = None,
        outages: Mapping[str, Limit] | None = None,
    ) -> dict[str, Target]:
        """`wanted` has a finite target for every asset. Energy limits hold for `hours`.

        `left` is the site beside its sold reserves. Those give way only to the grid's own limits.
        """
        site, balance, targets = self._site, self.balance, dict(wanted)
        ranges = {name: keeper.allowed(now) for name, keeper in self.engines.items()}
        for engine in usable.engines:
            allowed = ranges[engine.name]
            ranges[engine.name] = allowed._replace(
                high_kw=clip(engine.max_kw, allowed.low_kw, allowed.high_kw)
            )
        for name, until in self._shed_until.items():
            if now < until and not self.engines[name].is_on:
                targets[name] = limited(targets[name], 0.0, False, "the export limit")
        hold_asset_limits(usable, state, targets, hours, ranges)
        if site.heat:
            stopped = [name for name, keeper in self.engines.items() if not keeper.is_on]
            spared = [*manual, *([] if may_start and may_raise else stopped)]
            self._keep_heat_rules(usable, state, targets, ranges, hours, spared, now)
        import_kw, export_kw = self._breaches.aim
        if balance is None:  # PV is still capped, as if there were no load
            outputs_kw = dict.fromkeys(self.watch.outputs, 0.0)
            offers_kw = {flow.name: 0.0 for flow in site.flows}
            nothing = Balance(0.0, outputs_kw, offers_kw, frozenset(), 0.0, 0.0)
            GridLimits(site, nothing, targets, {}, {}, (), manual).hold_export(export_kw)
            return rounded(targets)
        outputs_kw = outputs_under(site, targets, balance.offers_kw)
        hold_battery_rules(site, targets, outputs_kw, balance.load_kw)
        hold_inverter(site, targets, outputs_kw)
        hold_least_power(site, targets, targets)
        before = dict(targets)
        battery_ranges_kw = self._battery_ranges_kw(state, outputs_kw.get(PV, 0.0), outages or {})
        engines = [engine.name for engine in usable.engines]
        running = [n for n in engines if self.engines[n].is_on and self.engines[n].is_running]
        if left and may_raise:
            left_kw = {
                b.name: battery_range_kw(b, state.stored_kwh(b), hours) for b in left.batteries
            }
            room = GridLimits(site, balance, targets, left_kw, ranges, running, manual)
            room.hold_import(left.grid.import_limit_kw + self.watch.noise_kw)
            room.hold_export(left.grid.export_limit_kw + self.watch.noise_kw, may_stop=False)
        limits = GridLimits(site, balance, targets, battery_ranges_kw, ranges, running, manual)
        if may_raise:
            lacking_kw = self._lacking_kw(balance, battery_ranges_kw)
            self._commit_engines(usable, targets, ranges, lacking_kw, manual, may_start, now)
            limits.hold_import(import_kw)
        self._hold_export(limits, export_kw, now)
        hold_least_power(site, targets, before)
        if site.heat:
            self.heat.hold(usable, state, targets, ranges, hours)
        return rounded(targets)

    def _keep_heat_rules(
        self,
        usable: Site,
        state: PlantState,
        targets: dict[str, Target],
        ranges: Mapping[str, EngineRange],
        hours: float,
        spared: Collection[str],
        now: datetime,
    ) -> None:
        """An engine that is stopped for want of room stays off for a while."""
        wanted = [
            name for name, keeper in self.engines.items() if keeper.is_on and targets[name].on
        ]
        cooling = [name for name, until in self._too_hot_until.items() if now < until]
        # Near an interval's end there is room for a moment, which is worth no start.
        trial = dict(targets)
        self.heat.hold(usable, state, trial, ranges, max(hours, usable.market.interval_hours))
        for name, keeper in self.engines.items():
            if not keeper.is_on and (name in cooling or not trial[name].on):
                targets[name] = limited(targets[name], 0.0, False, "the room for heat")
        self.heat.serve(usable, state, targets, ranges, hours, [*spared, *cooling])
        self.heat.hold(usable, state, targets, ranges, hours)
        for name in (name for name in wanted if not targets[name].on):
            self._too_hot_until[name] = now + _COOLS_FOR
            self._ask_for_a_plan(now, is_urgent=True)

    def _hold_export(self, limits: GridLimits, limit_kw: float, now: datetime) -> None:
        """A surplus must last before it stops an engine, which then stays off for a while."""
        targets, since = limits.targets, self._surplus_since
        wanted = [name for name in self.engines if targets[name].on]
        may_stop = bool(since and now - since >= _SURPLUS_LASTS)
        has_surplus = limits.hold_export(limit_kw, may_stop, self.watch.grid)
        self._surplus_since = (since or now) if has_surplus else None
        for name in wanted:
            if not targets[name].on and self.engines[name].is_on:
                self._needed_until.pop(name, None)
                self._shed_until[name] = now + _ENGINE_STAYS
                self._ask_for_a_plan(now, is_urgent=True)

    def _battery_ranges_kw(
        self, state: PlantState, pv_kw: float, outages: Mapping[str, Limit]
    ) -> dict[str, tuple[float, float]]:
        """All that each trusted battery can do for one setpoint's life, whatever its cycles."""
        site, ranges_kw = self._site, {}
        hours, inverter_kw = site.control.valid_seconds / 3600, site.shared_inverter_kw or 0.0
        passable_kw = max(inverter_kw - pv_kw, 0.0)
        for battery in site.batteries:
            if sample := self.watch.outputs[battery.name].sample:
                low_kw, high_kw = battery_range_kw(battery, state.stored_kwh(battery), hours)
                limit = outages.get(battery.name, NO_LIMIT)
                most_kw = math.inf if sample.available_kw is None else max(sample.available_kw, 0.0)
                low_kw = max(low_kw, -most_kw, -limit.intake_kw)
                high_kw = min(high_kw, most_kw, limit.supply_kw)
                if inverter_kw and battery in site.inverter_batteries:
                    high_kw = min(high_kw, passable_kw)
                    passable_kw -= high_kw
                ranges_kw[battery.name] = low_kw, high_kw
        return ranges_kw

    def _lacking_kw(
        self, balance: Balance, battery_ranges_kw: Mapping[str, tuple[float, float]]
    ) -> float:
        """What only engines can supply within the import limit."""
        supply_kw = sum(balance.offers_kw[f.name] for f in self._site.flows if f.sign > 0)
        for name, (_, high_kw) in battery_ranges_kw.items():
            output = self.watch.outputs[name]
            supply_kw += clip(output.seen_kw, 0.0, high_kw) if output.falls_short else high_kw
        return balance.load_kw - supply_kw - self.watch.grid.import_limit_kw

    def _commit_engines(
        self,
        usable: Site,
        targets: dict[str, Target],
        ranges: Mapping[str, EngineRange],
        lacking_kw: float,
        manual: Collection[str],
        may_start: bool,
        now: datetime,
    ) -> None:
        """Starts or keeps as many as the import limit needs, those that are on first."""
        engines = sorted(
            usable.engines, key=lambda e: (not self.engines[e.name].is_on, not targets[e.name].on)
        )
        for engine in engines:
            name, is_on = engine.name, self.engines[engine.name].is_on
            target, allowed = targets[name], ranges[name]
            if not (target.on or (name not in manual and allowed.may_run and (is_on or may_start))):
                continue
            if lacking_kw > self.watch.noise_kw / 2:
                self._needed_until[name] = now + _ENGINE_STAYS
            if not target.on and self._needed_until.get(name, now) > now:
                on, power_kw = allowed.nearest(
                    True, 0.0 if self.engines[name].is_running else lacking_kw
                )
                targets[name] = limited(target, power_kw, on, "the import limit")
                self._ask_for_a_plan(now, not is_on)
            if targets[name].on:
                lacking_kw -= engine.max_kw

    def _ask_for_a_plan(self, now: datetime, is_urgent: bool = False) -> None:
        if is_urgent or not self._asked_at or now - self._asked_at >= _PLANS_APART:
            self.wants_a_plan, self._asked_at = True, now

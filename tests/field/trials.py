"""Seeded random sites, meters and faults. Each trial ends with a calm spell at steady load."""

import asyncio
from dataclasses import dataclass, field
from datetime import timedelta
from random import Random

import numpy as np

from adapters.simulation.realistic.weather import Weather
from adapters.simulation.synthetic import synthetic_history
from plant_trader.service.modes import Choices
from tests.field.bench import Bench
from tests.field.virtual import MemoryLink
from tests.support import FIRST_DAY
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import BidStatus

CALM_S = 1800
POLL_S = 10
_PAST_DAYS = 10
_SECONDS_BETWEEN_FAULTS = 900
FAULTS = (
    *("silent", "lost", "garbled", "stuck", "derated", "plant clock", "agent clock"),
    *("broker", "database", "kill", "kill without database", "restart with edits"),
    *("pause", "override", "refused entry", "denied bid"),
)


@dataclass(frozen=True)
class Happening:
    kind: str
    asset: str | None
    first_s: int
    seconds: int
    size: float = 1.0


@dataclass(frozen=True)
class Poll:
    second: int
    alarms: frozenset
    is_ready: bool
    is_traded: bool


def random_site(random):
    def some(make, name):
        return [make() | {"name": f"{name}{n}"} for n in range(random.choice([0, 1, 1, 1, 2]))]

    def battery():
        power_kw = random.choice([20, 60, 100])
        sizes = {"charge_kw": power_kw, "discharge_kw": power_kw}
        return sizes | {
            "capacity_kwh": power_kw * random.choice([1, 2, 4]),
            "min_soc": random.choice([0, 0.1]),
            "initial_soc": random.uniform(0.15, 1),
            "wear_eur_mwh": 15,
        }

    def engine():
        max_kw, ramp = random.choice([40, 80]), random.choice([None, None, 3, 20])
        return {
            "max_kw": max_kw,
            "min_kw": 0.3 * max_kw,
            "idle_fuel_kw": 8,
            "fuel_per_kwh": 2.4,
            "start_cost_eur": 1,
            "min_up_minutes": random.choice([0, 10, 30]),
            "min_down_minutes": random.choice([0, 5, 30]),
            "ramp_up_kw_per_minute": ramp,
            "ramp_down_kw_per_minute": ramp,
        }

    fees = {"import_eur_mwh": 40}
    return {
        "grid": {
            "import_limit_kw": random.choice([80, 100, 200]),
            "export_limit_kw": random.choice([0, 40, 200]),
        },
        "pv": random.choice([None, {"peak_kw": 80}, {"peak_kw": 200}, {"peak_kw": 200}]),
        "batteries": some(battery, "battery"),
        "engines": some(engine, "engine"),
        "gas": {"price_eur_mwh": random.choice([25, 45])},
        "tariff": random.choice([None] * 6 + [fees, fees | {"demand_eur_kw_month": 8}]),
        "mqtt": {"derive": random.choice([None, "load"])},
        "handover": {"via": "mqtt"},
    }


def random_behaviour(random, settings):
    """The grid meter is quick enough that 15 s can be met. The others need not be."""
    machines = [asset["name"] for asset in (*settings["batteries"], *settings["engines"])]
    controlled = [*machines, *(["pv"] if settings["pv"] else [])]
    meters = {
        name: {
            "every_seconds": random.choice([1, 2, 5] if name == "grid" else [1, 2, 5, 10]),
            "late_seconds": random.choice([0, 1, 2]),
            "stamps": random.choice(["measured", "sent"]),
            "noise_kw": random.choice([0, 0.1, 0.3]),
            "step_kw": random.choice([0.001, 0.1]),
            "soc_step": random.choice([0.001, 0.01]),
            "on_change": name in machines and random.random() < 0.25,
            "at_night": random.choice(["reports", "silent", "null"]),
            "reports_available": random.random() < 0.4,
            "counters": random.random() < 0.75,
            "absent": name == settings["mqtt"]["derive"],
        }
        for name in ("load", "grid", *controlled)
    }
    declared = {name: {"on_change": True} for name, m in meters.items() if m["on_change"]}
    settings["mqtt"]["assets"] = declared
    return {
        "seed": random.randrange(10**6),
        "meters": meters,
        "machines": {
            name: {
                "lag_seconds": random.choice([0, 0.7, 1.5]),
                "taper_soc": random.choice([0.03, 0.1]),
                "start_seconds": random.choice([10, 45, 90]),
                "ramp_kw_per_second": random.choice([2, 10]),
                "cool_down_seconds": random.choice([0, 120, 300]),
            }
            for name in controlled
        },
    }


def random_happenings(random, site, until_s):
    happenings, second = [], 60
    while (second := second + round(random.expovariate(1 / _SECONDS_BETWEEN_FAULTS))) < until_s:
        kind, seconds = random.choice(FAULTS), random.choice([8, 30, 90, 240, 600])
        assets = {"stuck": site.machine_names, "derated": site.machine_names}
        assets |= {"override": site.controlled_names}
        assets |= dict.fromkeys(("silent", "lost", "garbled"), site.metered_names)
        if not assets.get(kind, [None]):
            continue
        asset, size = random.choice(assets.get(kind, [None])), random.choice([0.1, 0.5])
        if kind in ("derated", "override"):
            size = random.choice([0, 0.5, 1]) * site.rating_kw(asset)
        elif kind.endswith("clock"):
            size = random.choice([-1, 1]) * random.choice([10, 45, 200, 86400])
        happenings.append(Happening(kind, asset, second, min(seconds, until_s - second), size))
        # The agent's own absences do not overlap anything. Other faults may overlap each other.
        second += seconds + 5 if kind.startswith(("kill", "restart", "agent", "data")) else 0
    return happenings


@dataclass
class Trial:
    """What happened, as far as the properties need to know it."""

    bench: Bench
    seconds: int
    happenings: list
    polls: list = field(default_factory=list)
    gas_prices: list = field(default_factory=list)  # each with the second from which it held
    known_at_kills: list = field(default_factory=list)  # settlements that the agent had made
    bids_heard: list = field(default_factory=list)

    async def script(self):
        bench, party = self.bench, MemoryLink(self.bench.broker)
        party.subscribe("plant/test/market/bid", self.bids_heard.append)
        self.gas_prices.append((0, bench.settings["gas"]["price_eur_mwh"]))
        async with party.running(), asyncio.TaskGroup() as tasks:
            for happening in self.happenings:
                tasks.create_task(self._happen(happening))
            for second in range(POLL_S, self.seconds + POLL_S + 1, POLL_S):
                await bench.until(second + 0.25)
                if bench.agent:
                    await self._poll(second)

    async def _poll(self, second):
        bench = self.bench
        setpoints = [bench.plant.setpoints.get(name) for name in bench.site.controlled_names]
        is_traded = all(s and not s.reason.startswith("safe") for s in setpoints)
        is_ready = (await bench.get("/readyz"))[0] == 200
        self.polls.append(Poll(second, frozenset(bench.alarms), is_ready, is_traded))

    async def _happen(self, happening):
        bench, kind, seconds = self.bench, happening.kind, happening.seconds
        await bench.until(happening.first_s + 0.5)
        if kind in ("silent", "lost", "garbled", "stuck", "derated", "plant clock"):
            bench.befall(kind.removeprefix("plant "), happening.asset, seconds, happening.size)
        elif kind == "agent clock":
            bench.clock.offset = timedelta(seconds=happening.size)
            await asyncio.sleep(seconds)
            bench.clock.offset = timedelta()
        elif kind == "broker":
            bench.broker.set_up(False)
            await asyncio.sleep(seconds)
            bench.broker.set_up(True)
        elif kind == "denied bid":
            bench.broker.denied.add("plant/test/market/bid")
            await asyncio.sleep(10 * seconds)  # long enough to meet a bid
            bench.broker.denied.clear()
        elif kind.startswith(("kill", "restart", "database")):
            await self._take_away(kind, seconds)
        elif kind == "refused entry":
            for _ in range(2):
                bench.agent.book.enter(BidStatus("made-up", "missed", bench.now()))
        elif kind == "override":
            await bench.agent.override(happening.asset, happening.size, timedelta(seconds=seconds))
        else:
            await bench.agent.set_paused(True, "a trial")
            await asyncio.sleep(seconds)
            while not bench.agent:  # noqa: ASYNC110
                await asyncio.sleep(1)
            await bench.agent.set_paused(False, "a trial")

    async def _take_away(self, kind, seconds):
        bench, changes = self.bench, {}
        if kind.endswith("database"):
            bench.database_is_up = False
            await asyncio.sleep(seconds)
        if kind.startswith("kill"):
            records = bench.agent.book.records.values()
            known = [settled for record in records for settled in record.settlements.values()]
            self.known_at_kills += [
                s for s in known if s.start < bench.now() - timedelta(seconds=905)
            ]
            await bench.kill_agent()
        elif kind.startswith("restart"):
            await bench.stop_agent()
            changes = {"gas": {"price_eur_mwh": self.gas_prices[-1][1] + 5}}
        if not kind.endswith("database"):
            await asyncio.sleep(seconds)
        bench.database_is_up = True
        if not bench.agent:
            await bench.start_agent(**changes)
            self.gas_prices.append((bench.second, bench.settings["gas"]["price_eur_mwh"]))


def run_trial(folder, seed, hours):
    random, seconds = Random(seed), round(3600 * hours)
    settings = random_site(random)
    behaviour = random_behaviour(random, settings)
    site = Bench(folder, **settings).site
    midnight = site.calendar.start_of(FIRST_DAY)
    start = midnight + random.randrange(int(4 * (24 - hours))) * site.calendar.step
    bench = Bench(folder, start, behaviour, **settings)
    bench.choices = Choices("mqtt", real_bids=True, broker="memory")

    history = synthetic_history(site, FIRST_DAY - _PAST_DAYS * DAY, _PAST_DAYS + 2, seed)
    history.columns[Series.LOAD] *= random.choice([1, 1.5, 2.2])
    today = slice(_PAST_DAYS * 96, (_PAST_DAYS + 1) * 96)
    bench.prices_eur_mwh = history.columns[Series.PRICE][today]
    bench.arrivals = [
        Arrival(series, history.start, tuple(values[:end].tolist()), midnight - DAY / 2, "bench")
        for series, values in history.columns.items()
        for end in [today.stop if series is Series.PRICE else today.start]
    ]
    net_kw = history.columns[Series.LOAD] - history.columns.get(Series.PV, 0.0)
    traded_kw = np.repeat([random.choice([-40, 0, 0, 40]) for _ in range(24)], 4)
    bench.position_kw = (net_kw[today] + traded_kw).clip(*site.volume_range_kw).round(1)

    weather = Weather(site.calendar, history.conditions, bench.behaviour.unrest, seed)
    calm_from = start + timedelta(seconds=seconds - CALM_S)
    bench.ambient = lambda now: weather(min(now, calm_from))
    trial = Trial(bench, seconds, random_happenings(random, site, seconds - CALM_S))
    bench.run(trial.script)
    return trial

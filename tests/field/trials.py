"""Seeded random sites, meters, faults, feeds and trading parties.

Every gate for tomorrow falls into a trial, and then midnight, so that what is traded is delivered.
Each ends with a calm spell at steady load, in which the party clears up all that it owes.
"""

import asyncio
from dataclasses import dataclass, field
from datetime import timedelta
from random import Random

import numpy as np

from adapters.simulation.realistic.weather import Weather
from adapters.simulation.synthetic import synthetic_history
from plant_trader.service.modes import Choices
from strategies.catalogue import MEAN, STOCHASTIC
from tests.field.bench import Bench
from tests.field.feeds import Feeds, feed_settings
from tests.field.party import MOODS, TOPICS, Party
from tests.support import FIRST_DAY, HEAT_NETWORK
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import BidStatus

CALM_S = 1800
POLL_S = 10
_PAST_DAYS = 10
_SETTLE = "/api/v1/orders/settle"
_MINUTE = timedelta(minutes=1)
AWAY = ("broker", "kill", "kill without database", "restart with edits", "plant clock")
_SECONDS_BETWEEN_FAULTS = 800
FAULTS = (
    *("silent", "lost", "garbled", "stuck", "derated", "plant clock", "agent clock"),
    *("broker", "database", "kill", "kill without database", "restart with edits"),
    *("pause", "override", "refused entry", "denied bid"),
    *("unechoed order", "wrong prices", "wrong forecast"),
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
    settings = {
        "grid": {
            "import_limit_kw": random.choice([80, 100, 200]),
            "export_limit_kw": random.choice([0, 40, 200]),
        },
        "pv": random.choice([None, {"peak_kw": 80}, {"peak_kw": 200}, {"peak_kw": 200}]),
        "batteries": some(battery, "battery"),
        "engines": some(engine, "engine"),
        "gas": {"price_eur_mwh": random.choice([25, 45])},
        "tariff": random.choice([None] * 3 + [fees, fees | {"demand_eur_kw_month": 8}]),
        "mqtt": {"derive": random.choice([None, "load"])},
        "handover": {"via": "mqtt"},
        "limits": {"max_buy_kw": random.choice([None, None, 70])},
    }
    if random.random() < 0.25:
        settings |= {key: HEAT_NETWORK[key] for key in ("boilers", "heaters", "heat_stores")}
        settings["heat"] = {"can_dump": True}
        for one in settings["engines"][:1]:
            one["heat_per_kwh"] = 1.2
    return settings


def random_market(random, settings, start, midnight):
    """The auctions close one after the other between `start` and `midnight`, in local time."""

    def times(number):
        gate = start + (midnight - start) * (number + 1.3) / 6.5
        gate -= timedelta(seconds=gate.second, microseconds=gate.microsecond)
        return {"gate_time": f"{gate:%H:%M}", "results_time": f"{gate + 2 * _MINUTE:%H:%M}"}

    lead = {"lead_minutes": 5}
    settings["bidding"] = lead
    market = {"interval_minutes": 15, "imbalance": {"keep_position": random.random() < 0.7}}
    market |= times(2)
    if random.random() < 0.2:
        return market
    own = {
        "ida1": times(3),
        "ida2": times(4),
        "ida3": {"gate_time": "00:20", "results_time": "00:22"},
    }
    market["intraday"] = {name: rules | lead for name, rules in own.items()}
    market["intraday"] |= {"auctions": list(own), "continuous": random.random() < 0.8}
    if settings["batteries"] and settings["grid"]["export_limit_kw"]:
        afrr = times(1) | lead | {"power_factor": 1.25}
        market["reserves"] = {"fcr": times(0) | lead, "afrr": afrr}
    return market


def random_behaviour(random, settings):
    """The grid meter is quick enough that 15 s can be met. The others need not be."""
    machines = [asset["name"] for asset in (*settings["batteries"], *settings["engines"])]
    controlled = [*machines, *(["pv"] if settings["pv"] else [])]
    calls = {"frequency_mhz": random.choice([20, 60]), "incidents_per_day": 4}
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
        "activation": calls if "reserves" in settings["market"] else None,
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
            size *= -1 if (kind, asset) == ("override", "heater") else 1
        elif kind.startswith("wrong"):
            lies = ["zero", "per kWh", "stale" if kind == "wrong prices" else "tenfold"]
            asset, seconds = random.choice(lies), 6 * seconds
        elif kind.endswith(("bid", "order")):
            seconds *= 6  # long enough to meet one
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
    party: Party
    feeds: Feeds
    settles_by_hand: bool
    polls: list = field(default_factory=list)
    gas_prices: list = field(default_factory=list)  # each with the second from which it held
    known_at_kills: list = field(default_factory=list)  # settlements that the agent had made
    doubted_at_the_end: list = field(default_factory=list)
    reserve_seconds: list = field(default_factory=lambda: [0, 0])  # sold, and lacking

    def during(self, kinds, assets=None, after_s=0):
        """For each second, whether such a fault held, or had ended less than `after_s` before."""
        flags = np.zeros(len(self.bench.trace), dtype=bool)
        for fault in self.happenings:
            if fault.kind in kinds and (assets is None or fault.asset in assets):
                flags[fault.first_s : fault.first_s + fault.seconds + after_s + 2] = True
        return flags

    def is_away(self, after_s):
        return self.during(AWAY, after_s=after_s)

    async def script(self):
        bench = self.bench
        self.gas_prices.append((0, bench.settings["gas"]["price_eur_mwh"]))
        async with self.party.running(), asyncio.TaskGroup() as tasks:
            feeding = tasks.create_task(self.feeds.run())
            tasks.create_task(self._clear_up())
            for happening in self.happenings:
                tasks.create_task(self._happen(happening))
            for second in range(POLL_S, self.seconds + POLL_S + 1, POLL_S):
                await bench.until(second + 0.25)
                if bench.agent:
                    await self._poll(second)
            feeding.cancel()
            orders = (await bench.get("/api/v1/orders"))[1]
            self.doubted_at_the_end = [order["id"] for order in orders if order["doubt"]]

    async def _clear_up(self):
        """The operator asks the party about each order in doubt. It may still answer after that."""
        bench, party = self.bench, self.party
        for second in range(self.seconds - CALM_S + 30, self.seconds, 300):
            await bench.until(second)
            party.mood = lambda _: "prompt"
            for order in (await bench.get("/api/v1/orders"))[1]:
                taken, word = party.taken.get(order["id"]), {"bid_id": order["id"]}
                if order["doubt"] and not taken:
                    assert (await bench.post(_SETTLE, word | {"outcome": "nothing"}))[0] == 200
                elif order["doubt"] and self.settles_by_hand and taken.mood == "silent":
                    await bench.post(_SETTLE, word | {"outcome": "as-ordered"})
            party.speaks_up.set()

    async def _poll(self, second):
        bench = self.bench
        setpoints = [bench.plant.setpoints.get(name) for name in bench.site.controlled_names]
        is_traded = all(s and not s.reason.startswith("safe") for s in setpoints)
        is_ready = await bench.is_ready()
        self.polls.append(Poll(second, frozenset(bench.alarms), is_ready, is_traded))

    async def _happen(self, happening):  # noqa: C901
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
        elif kind in ("denied bid", "unechoed order"):
            topics = bench.broker.denied if kind == "denied bid" else bench.broker.unechoed
            topics.update(f"plant/test/market/{topic}" for topic in TOPICS)
            await asyncio.sleep(seconds)
            topics.clear()
        elif kind.startswith("wrong"):
            series = Series.PRICE if kind == "wrong prices" else Series.LOAD_FORECAST
            self.feeds.lies[series] = happening.asset
            await asyncio.sleep(seconds)
            self.feeds.lies.pop(series, None)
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
            records = bench.agent.book.pages.values()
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


def run_trial(folder, seed, hours, kind=Bench):
    random, seconds = Random(seed), round(3600 * hours)
    settings = random_site(random)
    calendar = Bench(folder, **settings).site.calendar
    midnight, next_midnight = calendar.start_of(FIRST_DAY), calendar.end_of(FIRST_DAY)
    start = next_midnight - round(1.8 * hours + 0.5) * calendar.step
    local = (instant.astimezone(calendar.zone) for instant in (start, next_midnight))
    settings["market"] = random_market(random, settings, *local)
    behaviour = random_behaviour(random, settings)
    bench = kind(
        folder, start, behaviour, feeds=feed_settings(folder, "prices", "forecast"), **settings
    )
    bench.choices, site = Choices("mqtt", real_bids=True, broker="memory"), bench.site
    bench.strategy = random.choice([MEAN, MEAN, STOCHASTIC])

    history = synthetic_history(site, FIRST_DAY - _PAST_DAYS * DAY, _PAST_DAYS + 2, seed)
    columns, turned = history.columns, random.randrange(96)
    columns[Series.LOAD] *= random.choice([1, 1.5, 2.2])
    columns |= {Series.HEAT: 3 * columns[Series.HEAT]} if site.heat else {}
    for series in site.ambient.values():  # so that midnight falls on any time of the site's day
        columns[series] = np.roll(columns[series], turned)
    for name in site.reserve_names:
        columns[site.venue(name).series] *= random.choice([1, 3])
    past = _PAST_DAYS * 96
    bench.prices_eur_mwh = columns[Series.PRICE][past:]
    bench.arrivals = [
        Arrival(series, history.start, tuple(values[:end].tolist()), midnight - DAY / 2, "bench")
        for series, values in columns.items()
        for end in [past + 96 * (series is Series.PRICE)]
    ]
    net_kw = columns[Series.LOAD] - columns.get(Series.PV, 0.0)
    traded_kw = np.repeat([random.choice([-40, 0, 0, 40]) for _ in range(24)], 4)
    bench.position_kw = (net_kw[past : past + 96] + traded_kw).clip(*site.volume_range_kw).round(1)

    prices = {name: columns[venue.series][past:] for name, venue in site.venues.items()}
    truth = {site.venue(name).series: values for name, values in prices.items()}
    feeds = Feeds(bench, truth | {Series.LOAD_FORECAST: columns[Series.LOAD][past:].round(2)})
    feeds.write(start)
    moods, whim = ["prompt"] * random.choice([3, 12]) + list(MOODS), Random(seed + 1)
    party = Party(bench, prices, lambda _: whim.choice(moods), says_final=random.random() < 0.5)
    party.delay_s = lambda: whim.choice([30, 300, 1500, 4200])

    weather = Weather(calendar, history.conditions, bench.behaviour.unrest, seed)
    calm_from = start + timedelta(seconds=seconds - CALM_S)
    bench.ambient = lambda now: weather(min(now, calm_from))
    happenings = random_happenings(random, site, seconds - CALM_S)
    trial = Trial(bench, seconds, happenings, party, feeds, random.random() < 0.5)
    bench.run(trial.script)
    return trial

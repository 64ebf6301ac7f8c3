"""Made-up sites and data, and ways to run the agent on them."""

import asyncio
import json
import multiprocessing
import os
import subprocess
import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import plant_trader
from adapters.simulation.synthetic import synthetic_history
from plant_trader.cli.main import app, main, spread_file_lists
from plant_trader.runs.replay import in_memory, replay
from strategies.catalogue import STOCHASTIC
from strategies.model.outlook import Outlook
from trader.accounting.costs import Settlement
from trader.inputs.market_time import DAY, Period
from trader.markets.timetable import bid_time
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FIRST_DAY = date(2025, 6, 2)
BATTERY = {
    "name": "bess",
    "capacity_kwh": 120,
    "charge_kw": 60,
    "discharge_kw": 60,
    "wear_eur_mwh": 10,
}
ENGINE = {
    "name": "genset",
    "max_kw": 50,
    "min_kw": 20,
    "idle_fuel_kw": 10,
    "fuel_per_kwh": 2.3,
    "start_cost_eur": 1,
}
SITE = {
    "name": "test",
    "timezone": "Europe/Berlin",
    "market": {"interval_minutes": 60},
    "grid": {"import_limit_kw": 300, "export_limit_kw": 300},
    "pv": {"peak_kw": 100},
    "batteries": [BATTERY],
    "engines": [ENGINE],
}
ALL_MARKETS = {
    "interval_minutes": 60,
    "imbalance": {"keep_position": True, "min_spread_eur_mwh": 40},
    "intraday": {"auctions": ["ida1", "ida2", "ida3"], "continuous": True},
    "reserves": {"fcr": {"max_kw": 12}, "afrr": {"max_kw": 15, "power_factor": 1.25}},
}
CHP = {"name": "chp", "max_kw": 100, "min_kw": 50, "fuel_per_kwh": 2.8, "heat_per_kwh": 1.4}
BOILER = {"name": "boiler", "max_heat_kw": 400, "efficiency": 0.9}
HEAT_NETWORK = {
    "pv": None,
    "batteries": [],
    "load": {"present": False},
    "gas": {"price_eur_mwh": 45},
    "heat": {},
    "engines": [CHP],
    "boilers": [BOILER],
    "heaters": [{"name": "heater", "max_kw": 60}],
    "heat_stores": [{"name": "tank", "capacity_kwh": 600}],
}
BATTERY_ALONE = {"pv": None, "engines": [], "load": {"present": False}}


def make_site(**changes):
    return Site.model_validate(SITE | changes)


def make_history(site, days=2, past_days=30, seed=1, first_day=FIRST_DAY):
    history = synthetic_history(site, first_day - past_days * DAY, past_days + days, seed)
    return history, Period(first_day, first_day + (days - 1) * DAY)


def repeated_days(site, days=2, past_days=20, first_day=FIRST_DAY, **by_hour):
    """A table in which every day of the market's clock is the same. Each series has 24 values."""
    calendar, start = site.calendar, site.calendar.start_of(first_day - past_days * DAY)
    end = calendar.start_of(first_day + days * DAY)
    times = pd.date_range(start, end, freq=calendar.step, inclusive="left", name="time")
    hours = times.tz_convert(site.timezone).hour
    return pd.DataFrame(
        {n: np.resize(v, 24).astype(float)[hours] for n, v in by_hour.items()}, times
    )


def run_days(site, table, days=2, first_day=FIRST_DAY, strategy="stochastic"):
    return plant_trader.backtest(site, table, first_day, first_day + (days - 1) * DAY, strategy)


def bid_request(history, day=FIRST_DAY):
    site = history.site
    now = bid_time(site, day)
    knowledge = history.timeline(now).known_for_bid(now, site.history_days, day)
    return BidRequest(site, knowledge, day, PlantState.initial(site))


def one_scenario(price, pv=0.0, load=0.0, gas=40.0):
    arrays = np.broadcast_arrays(*(np.asarray(x, float) for x in (price, pv, load, gas)))
    return Outlook(*(array[None].copy() for array in arrays))


class ListLedger(list):
    add = list.append

    async def commit(self):
        return True

    def of(self, kind):
        return [entry for entry in self if isinstance(entry, kind)]

    @property
    def cost_eur(self):
        return sum(settlement.costs.total_eur for settlement in self.of(Settlement))


def trade(history, period, strategy=STOCHASTIC, route=in_memory):
    ledger = ListLedger()
    ledger.closing = asyncio.run(replay(history, strategy, period, ledger, route))
    return ledger


def _toml_value(value):
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(as_toml({json.dumps(k): v for k, v in value.items()}).splitlines())
            + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    return json.dumps(value)


def as_toml(settings):
    return "".join(f"{k} = {_toml_value(v)}\n" for k, v in settings.items() if v is not None)


def write_site(path, **changes):
    path.write_text(as_toml(SITE | changes))
    return path


def data_frame(history):
    frame = pd.DataFrame({str(series): values for series, values in history.columns.items()})
    times = pd.date_range(history.start, periods=len(frame), freq=history.site.calendar.step)
    frame.insert(0, "time", times.strftime("%Y-%m-%dT%H:%M:%SZ"))
    return frame


def write_data(path, frame):
    frame.to_csv(path, index=False)
    return path


def trader_command(*arguments):
    return [sys.executable, "-m", "plant_trader", *map(str, arguments)]


def forked(target, *arguments):
    """Started from a process that has done nothing but the imports, which take seconds."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        [__name__, "plant_trader.service.service", "plant_trader.service.run", "psycopg"]
    )
    process = context.Process(target=target, args=arguments)
    process.start()
    return process


def _as_command(arguments, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.update(environment)
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    sys.argv = ["trader", *map(str, arguments)]
    main()


def run_trader(*arguments, cwd="."):
    """In a forked process. Use `trader_command` where the interpreter's start or end matters."""
    with TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = forked(_as_command, arguments, Path(cwd).resolve(), dict(os.environ), outputs)
        process.join()
        return subprocess.CompletedProcess(
            arguments, process.exitcode, *map(Path.read_text, outputs)
        )


def in_process(*arguments):
    """The JSON that a command prints, without the seconds that a new process takes."""
    result = CliRunner().invoke(
        app, spread_file_lists([*map(str, arguments), "--json"]), catch_exceptions=False
    )
    return json.loads(result.stdout)

"""A trial and a shadow run: both read the real site, and no setpoint leaves them."""

import asyncio
from datetime import time

import pytest

from adapters.ledger.database import open_database
from adapters.ledger.reader import RunReader
from plant_trader.service.modes import Choices
from tests.field.bench import DEAR_GAS, Bench
from tests.support import FIRST_DAY
from trader.accounting.idle import idle_frame
from trader.errors import InputError

TRIAL = Choices(broker="memory", trial=True)


def trial(folder, absent=(), **changes):
    meters = {name: {"absent": True} for name in absent}
    bench = Bench(folder, time(19, 59), {"meters": meters}, gas=DEAR_GAS, **changes)
    bench.choices, bench.load_kw, bench.sun_kw, bench.position_kw = TRIAL, 50.0, 20.0, 0.0
    return bench


def metered(bench, interval=1):
    rows = sorted(bench.rows("readings"), key=lambda row: row.start)
    start = bench.start.replace(minute=0) + (3 + interval) * bench.site.calendar.step
    return {row.asset: row.power_kw for row in rows if row.start == start}


@pytest.mark.parametrize("absent", [(), ("load",), ("load", "bess", "genset")])
def test_the_simulated_battery_serves_the_real_load_and_the_real_one_is_left_alone(
    tmp_path, absent
):
    bench = trial(tmp_path, absent)
    bench.prices_eur_mwh[80:84] = 400

    async def script():
        if "bess" not in absent:
            bench.plant.devices["bess"].safe_kw = -10.0  # the real one goes its own way
        await bench.until(970)
        assert bench.alarms.keys() == {"bid"}  # it starts after the gate

    trace = bench.run(script)
    assert not bench.plant._newest
    assert trace["grid"][-1] == pytest.approx(30 + 10 * ("bess" not in absent))
    seen = metered(bench)
    assert (seen["load"], seen["pv"]) == pytest.approx((50, 20), abs=0.1)
    assert seen["bess"] > 25
    assert seen["grid"] == pytest.approx(30 - seen["bess"], abs=0.2)
    assert [(run.mode, run.synthetic) for run in bench.rows("runs")] == [("trial", False)]


def test_without_its_meters_a_trial_invents_no_load(tmp_path):
    bench = trial(tmp_path)

    async def script():
        await bench.until(100)
        for name in ("load", "grid"):
            bench.befall("silent", name, seconds=600)
        await bench.until(175)
        assert "grid: none for more than 60 s" in bench.alarms["meters"]
        assert bench.agent.dispatcher.sender.sent["bess"].reason.startswith("safe:")
        assert "telemetry:pv" not in bench.alarms
        await bench.until(970)
        assert bench.alarms.keys() == {"bid"}  # it starts after the gate

    bench.run(script)
    assert "load" not in metered(bench)
    with open_database(bench.ledger, create=False) as database, database.connect() as connection:
        frame = RunReader(connection, 1).frame(FIRST_DAY, FIRST_DAY)
    without_machines_kw = (
        frame.grid_kw[80] + frame["bess.power_kw"][80] + frame["genset.power_kw"][80]
    )
    assert idle_frame(frame).grid_kw[80] == pytest.approx(without_machines_kw)
    assert without_machines_kw > 10


def test_what_a_trial_has_seen_teaches_the_run_that_follows_it(tmp_path):
    bench = trial(tmp_path)

    async def script():
        await bench.until(970)
        await bench.stop_agent()
        bench.choices = Choices("mqtt", broker="memory")
        await bench.start_agent()
        await asyncio.sleep(1)
        start = bench.start.replace(minute=0) + 4 * bench.site.calendar.step
        series = bench.site.ambient["load"]
        assert bench.agent.ports.timeline.value(series, start, bench.now()) == pytest.approx(
            50, abs=0.1
        )

    bench.run(script)


def test_a_trial_never_commands_the_plant(tmp_path):
    with pytest.raises(InputError, match="--trial simulates the machines"):
        Choices("mqtt", broker="memory", trial=True).check(trial(tmp_path)._site_file())


def test_a_shadow_shows_fresh_readings_and_takes_up_a_plant_that_reports_late(tmp_path):
    bench = trial(tmp_path)
    bench.choices = Choices(shadow=True, broker="memory")

    async def now_at(second):
        await bench.until(second)
        return (await bench.get("/api/v1/now"))[1]

    async def script():
        bench.befall("silent", seconds=100)
        assert "telemetry:grid" in (await now_at(90))["problems"]
        now = await now_at(130)
        assert (now["problems"], now["setpoints"]["bess"]["reason"]) == ([], "recourse")
        bench.load_kw = 70.0
        assert (await now_at(140))["readings"]["load"]["power_kw"] == pytest.approx(70, abs=0.5)

    bench.run(script)

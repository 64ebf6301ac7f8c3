"""Heat beside a real controller: it is served whatever fails, and nothing overheats."""

from datetime import time, timedelta

import pytest

from tests.field.bench import Bench
from tests.field.trace import spells
from tests.support import CHP, HEAT_NETWORK
from trader.errors import InputError
from trader.site.outages import Outage

PUMP_ONLY = {
    "engines": [],
    "boilers": [],
    "heaters": [{"name": "pump", "max_kw": 50, "heat_per_kwh": 3}],
}


def network(folder, soc, demand_kw, price=300, **changes):
    tank = {"name": "tank", "capacity_kwh": 100, "initial_soc": soc}
    bench = Bench(folder, time(19, 59), **HEAT_NETWORK | {"heat_stores": [tank]} | changes)
    bench.prices_eur_mwh[:], bench.demand_kw = price, demand_kw
    bench.ambient = lambda _: (0.0, 0.0, 0.0, 0.0, bench.demand_kw)
    return bench


def test_heat_is_metered_and_its_fuel_is_booked_apart_from_power(tmp_path):
    bench = network(tmp_path, 0, 240)

    async def script():
        await bench.until(1900)
        _, now = await bench.get("/api/v1/now")
        assert now["heat_kw"] == pytest.approx(
            {"heat": 240, "chp": 140, "boiler": 100, "heater": 0}, abs=2
        )

    bench.run(script)
    settled = bench.rows("settlements")[-1]
    assert (settled.missing, bench.raised()) == ("", [])
    assert settled.position_kw + settled.imbalance_kw == pytest.approx(-100, abs=0.5)
    assert settled.fuel_eur == pytest.approx(0.045 / 4 * (280 + 100 / 0.9), rel=0.005)
    heat_kw = {
        row.asset: row.heat_kw for row in bench.rows("readings") if row.start == settled.start
    }
    expected_kw = {"heat": 240, "chp": 140, "boiler": 100, "heater": 0, "tank": 0, "grid": None}
    assert heat_kw == pytest.approx(expected_kw, abs=0.5)


def test_an_engine_stops_for_a_full_store_even_against_an_override_and_its_minimum_time(tmp_path):
    bench = network(tmp_path, 0.7, 150, engines=[CHP | {"min_up_minutes": 240}])

    async def script():
        await bench.agent.override("chp", 100, timedelta(hours=1))
        await bench.until(300)
        bench.demand_kw = 5
        await bench.until(2400)

    trace = bench.run(script)
    assert len(spells(trace["chp.on"])) == 1
    assert not trace["chp.on"][-300:].any()
    assert bench.plant.heat.trips == 0
    assert bench.plant.heat.soc["tank"] > 0.8


@pytest.mark.parametrize("lost", ["tank", "boiler"])
def test_the_boiler_serves_the_heat_while_a_meter_is_lost(tmp_path, lost):
    bench = network(tmp_path, 0, 240)

    async def script():
        await bench.until(200)
        bench.befall("silent", lost)
        await bench.until(1900)
        assert list(bench.alarms) == [f"telemetry:{lost}"]

    trace, settled = bench.run(script), bench.rows("settlements")[-1]
    assert trace["chp.on"][-1] == (lost == "boiler")
    assert bench.plant.heat.unserved_kwh == 0
    if lost == "boiler":
        assert settled.missing == "boiler (estimated)"
        assert settled.fuel_eur == pytest.approx(0.045 / 4 * (280 + 100 / 0.9), rel=0.005)


@pytest.mark.parametrize("fault", ["dear power", "pause", "dead agent"])
def test_without_a_boiler_the_heat_pump_carries_on(tmp_path, fault):
    bench = network(tmp_path, 0.15, 90, 3000, **PUMP_ONLY)

    async def script():
        await bench.until(100)
        if fault == "pause":
            await bench.agent.set_paused(True, "test")
        elif fault == "dead agent":
            await bench.kill_agent()
        await bench.until(1200)

    assert bench.run(script)["pump"][-60:].mean() < -15
    assert bench.plant.heat.unserved_kwh < 0.05


@pytest.mark.parametrize("is_announced", [False, True])
def test_heater_and_engine_take_over_from_a_boiler_that_is_out(tmp_path, is_announced):
    bench = network(tmp_path, 0, 180, price=-60, tariff={"import_eur_mwh": 900})
    outage = Outage(asset="boiler", start="2025-06-02T20:00", end="2025-06-02T21:00")

    async def script():
        await bench.until(30)
        if is_announced:
            await bench.agent.announce_outage(outage)
        await bench.until(200)
        bench.befall("stuck", "boiler")
        await bench.until(1500)
        assert bench.agent.dispatcher.schedule.plan.on["chp"][:2].all()

    trace = bench.run(script)
    assert not trace["chp.on"][:55].any()
    assert trace["chp.on"][330:].all()
    assert bench.plant.heat.unserved_kwh < (0.01 if is_announced else 180 * 150 / 3600)
    assert set(bench.raised()) == (set() if is_announced else {"heat", "unavailable:boiler"})


def test_without_its_meter_the_last_known_demand_is_served_when_the_boiler_dies(tmp_path):
    heaters = [{"name": "heater", "max_kw": 150}]
    bench = network(tmp_path, 0, 200, engines=[], heat_stores=[], heaters=heaters)

    async def script():
        await bench.until(100)
        bench.befall("silent", "heat")
        await bench.until(300)
        bench.befall("stuck", "boiler")
        await bench.until(700)
        assert {"heat", "telemetry:heat"} <= set(bench.alarms)

    trace = bench.run(script)
    assert not trace["heater"][:300].any()
    assert trace["heater"][420:] == pytest.approx(-150, abs=1)


def test_an_override_of_a_heater_must_have_its_sign(tmp_path):
    bench = network(tmp_path, 0, 100)

    async def script():
        with pytest.raises(InputError, match="send -30"):
            await bench.agent.override("heater", 30, timedelta(minutes=5))

    bench.run(script)


def test_a_first_partial_interval_books_the_heat_that_was_supplied_as_delivered(tmp_path):
    bench = network(tmp_path, 0, 240)
    bench.run(lambda: bench.until(100))
    rows = {row.asset: row for row in bench.rows("readings")}
    supplied_kw = sum(rows[name].heat_kw for name in bench.site.heat_names)
    assert rows["heat"].heat_kw == pytest.approx(supplied_kw, abs=0.01)
    assert supplied_kw > 100
    assert (rows["heat"].available_kw, rows["heat"].coverage) == (None, 0)

"""A healthy plant does not stand idle, and a passing fault has no lasting effect."""

import json
from datetime import time, timedelta

import numpy as np
import pytest

from adapters.mqtt.link import Incoming
from tests.field.bench import Bench
from tests.field.trace import spells
from tests.support import BATTERY, ENGINE
from trader.inputs.market_time import DAY
from trader.markets.bids import Trade


def dear_evening(folder, start=time(20), **options):
    """Both machines run from 20:00, when the price is 900. It falls a little, so none waits."""
    bench = Bench(folder, start, **options)
    bench.prices_eur_mwh[80:84] = 900, 898, 896, 894
    return bench


def outage(bench, first_s, last_s, end_s):
    async def script():
        await bench.until(first_s)
        bench.broker.set_up(False)
        await bench.until(last_s)
        assert (await bench.get("/readyz"))[0] == 503
        bench.broker.set_up(True)
        await bench.until(end_s)
        assert not bench.alarms
        assert (await bench.get("/readyz"))[0] == 200

    return bench.run(script)


def test_a_sample_frozen_by_an_outage_does_not_bench_a_starting_engine(tmp_path):
    machines = {"genset": {"start_seconds": 90, "cool_down_seconds": 0}}
    bench = dear_evening(tmp_path, behaviour={"machines": machines})
    assert outage(bench, 75, 145, 500)["genset.on"][260:].all()
    assert "following:genset" not in bench.raised()


@pytest.mark.parametrize("min_down_minutes", [5, 0])
def test_after_an_outage_an_engine_is_given_its_rest_and_then_restarts(tmp_path, min_down_minutes):
    bench = dear_evening(
        tmp_path,
        behaviour={"machines": {"genset": {"cool_down_seconds": 300}}},
        engines=[ENGINE | {"min_down_minutes": min_down_minutes}],
    )
    trace = outage(bench, 200, 290, 880)
    (first, length), (second, _) = spells(trace["genset.on"])
    assert second - (first + length) < 420
    if min_down_minutes:
        assert not trace["genset.set_on"][first + length : first + length + 300].any()
        assert "following:genset" not in bench.raised()


def test_an_engine_that_failed_for_a_moment_is_soon_tried_again(tmp_path):
    bench = dear_evening(tmp_path)

    async def script():
        bench.befall("stuck", "genset", seconds=150)
        await bench.until(200)
        assert (await bench.get("/readyz"))[1]["problems"] == ["following:genset"]
        await bench.until(500)
        assert not bench.alarms

    assert bench.run(script)["genset.on"][-1]


@pytest.mark.parametrize("step", [DAY, -DAY])
def test_a_passing_step_of_the_agents_clock_is_noticed_and_settles_nothing(tmp_path, step):
    bench = dear_evening(tmp_path)

    async def script():
        await bench.until(200)
        bench.clock.offset = step
        await bench.until(208)
        assert "clock" in bench.alarms
        bench.clock.offset = timedelta()
        await bench.until(1000)
        assert not bench.alarms

    assert bench.run(script)["genset.on"][70:].all()
    assert [row.start for row in bench.rows("settlements")] == [bench.start]


def test_a_lasting_step_that_the_plants_clock_contradicts_is_never_followed(tmp_path):
    bench = dear_evening(tmp_path)

    async def script():
        await bench.until(200)
        bench.clock.offset = DAY
        await bench.until(1900)
        assert list(bench.alarms) == ["clock"]

    assert bench.run(script)["genset.on"][70:].all()
    assert len(bench.rows("settlements")) == 2


@pytest.mark.parametrize("error", [DAY, -DAY, timedelta(minutes=20)])
def test_started_on_a_wrong_clock_it_settles_nothing_and_trades_once_that_is_set(tmp_path, error):
    bench = dear_evening(tmp_path, time(19, 44))

    async def script():
        await bench.until(100)
        await bench.stop_agent()
        bench.clock.offset = error
        await bench.start_agent()
        await bench.until(300)
        assert (await bench.get("/readyz"))[0] == 503
        bench.clock.offset = timedelta()
        await bench.until(1900)
        assert (await bench.get("/readyz"))[0] == 200

    assert bench.run(script)["genset.on"][1100:].all()
    settled = bench.rows("settlements")
    assert settled[-1].start < bench.start + timedelta(seconds=1000)
    assert (len(settled), settled[-1].missing) == (3, "")


def test_the_bid_waits_for_machines_that_have_not_reported_yet(tmp_path):
    faults = [{"kind": "silent", "for_seconds": 20}]
    bench = Bench(tmp_path, time(11, 47), behaviour={"faults": faults})
    seen = []

    def watching(request, bidder=bench.strategy.bidders[0]):
        seen.append(request.site.machine_names)
        return bidder(request)

    bench.strategy = type(bench.strategy)("watching", (watching,), bench.strategy.planners)
    bench.run(lambda: bench.until(90))
    assert seen == [["bess", "genset"]]


def test_the_bid_leaves_in_time_without_a_machine_that_never_reports(tmp_path):
    bench = Bench(tmp_path, time(11, 47), behaviour={"meters": {"genset": {"absent": True}}})
    bench.run(lambda: bench.until(700))
    assert [row.status for row in bench.rows("bid_statuses")] == ["sent"]


def test_a_mapped_charge_may_be_sent_only_on_change(tmp_path):
    mapping = {"power": {"topic": "w", "unit": "kW"}, "soc": {"topic": "soc", "unit": "%"}}
    bench = dear_evening(tmp_path, time(19, 55), engines=[], mqtt={"assets": {"bess": mapping}})
    bench.prices_eur_mwh[79] = 850

    async def script():
        link, battery, sent = bench.broker.links[-1], bench.plant.devices["bess"], None
        for second in range(1, 700):
            await bench.until(second)
            link.deliver("w", Incoming(json.dumps(battery.power_kw).encode()))
            if sent != (sent := round(100 * battery.soc)):
                link.deliver("soc", Incoming(str(sent).encode()))

    assert bench.run(script)["bess"][320:].min() > 30
    assert not bench.raised()


def test_machines_at_rest_may_report_only_on_change(tmp_path):
    meters = {name: {"on_change": True} for name in ("bess", "genset", "pv")}
    bench = dear_evening(tmp_path, time(19, 30), behaviour={"meters": meters})
    bench.prices_eur_mwh[78:80] = 850
    bench.settings["gas"] = {"price_eur_mwh": 350}
    bench.run(lambda: bench.until(2800))
    assert not bench.raised()
    assert bench.trace["bess"][1830:2700].min() > 30
    assert [row.missing for row in bench.rows("settlements")[1:]] == ["", ""]


def test_a_move_too_brief_for_its_meter_leaves_a_silent_battery_trusted(tmp_path):
    meters = {"bess": {"on_change": True, "every_seconds": 10, "offset_seconds": 0}}
    behaviour = {"meters": meters, "machines": {"bess": {"lag_seconds": 0}}}
    bench = Bench(tmp_path, behaviour=behaviour, engines=[])

    async def script():
        await bench.agent.set_paused(True, "test")
        await bench.until(101)
        bench.load_kw = bench.site.grid.import_limit_kw + 10
        await bench.until(104)
        bench.load_kw = 20
        await bench.until(300)

    assert bench.run(script)["bess"][100:].max() > 5
    assert bench.raised() == ["paused"]


@pytest.mark.parametrize("derive", [None, "load"])
@pytest.mark.parametrize("at_night", ["silent", "null"])
def test_an_inverter_may_sleep(tmp_path, at_night, derive):
    behaviour = {"meters": {"pv": {"at_night": at_night}}}
    bench = dear_evening(tmp_path, time(19, 59), behaviour=behaviour, mqtt={"derive": derive})
    trace = bench.run(lambda: bench.until(1000))
    assert trace["genset.on"][130:].all()
    assert trace["bess"][140:].min() > 30
    assert not bench.raised()
    last = {row.asset: row.power_kw for row in bench.rows("readings") if row.start > bench.start}
    assert (last["pv"], last["load"]) == pytest.approx((0, 20), abs=0.5)


def test_a_charge_just_above_full_is_normal(tmp_path):
    bench = dear_evening(
        tmp_path,
        behaviour={"meters": {"bess": {"soc_error": 0.002}}},
        batteries=[BATTERY | {"initial_soc": 1.0}],
    )
    assert bench.run(lambda: bench.until(200))["bess"][-1] == pytest.approx(60, abs=1)
    assert not bench.raised()


def test_a_jittering_limit_causes_no_new_plans(tmp_path):
    behaviour = {"meters": {"bess": {"noise_kw": 0.2}}, "machines": {"bess": {"limit_kw": 45}}}
    bench = dear_evening(tmp_path, behaviour=behaviour)
    assert bench.run(lambda: bench.until(600))["bess"][-1] > 41
    assert len(bench.rows("intentions")) == 1


def test_a_battery_that_tapers_is_no_fault(tmp_path):
    bench = Bench(
        tmp_path,
        behaviour={"machines": {"bess": {"taper_soc": 0.15}}},
        batteries=[BATTERY | {"initial_soc": 0.88}],
    )
    bench.prices_eur_mwh[80] = -300
    trace = bench.run(lambda: bench.until(880))
    assert (trace["bess"] - trace["bess.set"])[-200:].min() > 6
    assert not bench.raised()


@pytest.mark.parametrize("lost", ["pv", "load", "grid"])
def test_one_lost_meter_is_alarmed_and_the_machines_are_still_steered(tmp_path, lost):
    bench = dear_evening(tmp_path, grid={"import_limit_kw": 300, "export_limit_kw": 122})
    bench.sun_kw = 30

    async def script():
        await bench.until(100)
        bench.befall("silent", lost)
        await bench.until(300)
        assert list(bench.alarms) == [f"telemetry:{lost}"]
        bench.load_kw, bench.sun_kw = 5, 45
        await bench.until(400)

    trace = bench.run(script)
    assert trace["genset.on"][70:].all()
    assert np.ptp(trace["bess"][330:]) < 1.5
    # The load fell by 15 kW, and the export limit had room for only 2 of them.
    assert 30 < trace["bess"][-1] < trace["bess"][299] - 13
    assert -122 <= trace["grid"][-1] < -119


def test_the_loss_limit_leaves_out_the_demand_charge(tmp_path):
    tariff = {"import_eur_mwh": 10, "demand_eur_kw_month": 10}
    bench = Bench(tmp_path, tariff=tariff, limits={"max_daily_loss_eur": 50}, engines=[])
    bench.load_kw = 90
    bench.run(lambda: bench.until(1000))
    assert bench.rows("settlements")[0].demand_eur > 50
    assert "loss" not in bench.raised()


def test_a_trade_for_the_running_interval_makes_a_new_plan(tmp_path):
    bench = Bench(tmp_path, engines=[])
    bench.position_kw = 20

    async def script():
        await bench.until(100)
        trade = Trade("late", "test@2025-06-02", bench.start, 15, -30.0, 80.0, bench.now())
        await bench.agent.confirm(trade.bid_id, [trade])
        await bench.until(200)

    grid_kw = bench.run(script)["grid"]
    assert grid_kw[90] == pytest.approx(20, abs=1)
    assert grid_kw[115:].max() < -9


def test_without_a_plan_or_when_paused_an_alarm_and_readyz_say_why(tmp_path):
    def failing(_):
        raise ValueError("made up")

    bench = Bench(tmp_path)
    bench.strategy = type(bench.strategy)("failing", bench.strategy.bidders, (failing,))

    async def script():
        await bench.until(60)
        assert (await bench.get("/readyz"))[1]["problems"] == ["plan"]
        await bench.agent.set_paused(True, "test")
        await bench.until(70)
        assert (await bench.get("/readyz"))[1]["problems"] == ["paused"]

    assert not np.any(bench.run(script)["bess"])
    assert {"plan", "paused"} <= set(bench.raised())


def test_a_machine_that_reports_an_outage_is_alarmed_and_taken_back_afterwards(tmp_path):
    bench = dear_evening(tmp_path)

    async def script():
        bench.befall("derated", "bess", seconds=100, size=0)
        await bench.until(60)
        assert (await bench.get("/readyz"))[1]["problems"] == ["unavailable:bess"]
        await bench.until(130)
        assert not bench.alarms

    assert bench.run(script)["bess"][-1] > 50


@pytest.mark.parametrize("skew_s", [86400, -86400])
def test_a_controller_clock_that_is_a_day_out_for_a_while_does_no_lasting_harm(tmp_path, skew_s):
    bench = dear_evening(tmp_path, engines=[])

    async def script():
        await bench.until(100)
        bench.befall("clock", seconds=200, size=skew_s)
        await bench.until(290)
        assert {"skew", "telemetry:grid"} <= bench.alarms.keys()
        await bench.until(400)
        assert not bench.alarms

    battery_kw = bench.run(script)["bess"]
    assert not battery_kw[200:290].any()
    assert battery_kw[-1] > 50


def test_a_device_is_believed_at_once_when_its_clock_is_right_again(tmp_path):
    faults = [{"kind": "clock", "size": -200, "for_seconds": 150}]
    meters = {"genset": {"every_seconds": 1, "late_seconds": 0}}
    bench = dear_evening(tmp_path, behaviour={"faults": faults, "meters": meters})

    async def script():
        await bench.until(150.5)
        sample = (await bench.agent.ports.plant.observe())["genset"]
        assert bench.now() - sample.seen_at < timedelta(seconds=1)

    bench.run(script)


def test_one_device_whose_clock_was_never_set_stops_only_itself(tmp_path):
    bench = dear_evening(tmp_path, behaviour={"meters": {"genset": {"absent": True}}})
    unset = b'{"time": "0001-01-01T00:00:00+01:00", "power_kw": 0, "on": false}'

    async def script():
        for second in range(1, 100):
            await bench.until(second)
            bench.broker.links[-1].deliver("plant/test/genset/telemetry", Incoming(unset))
        assert "check the clocks" in bench.alarms["telemetry:genset"]

    assert bench.run(script)["bess"][-1] > 50

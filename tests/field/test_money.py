"""Every euro is booked, through kills, outages and edits, and only a new fact changes it."""

import csv
import io
from dataclasses import replace
from datetime import date, time

import pytest

from adapters.dashboard.view import LedgerView
from adapters.ledger import schema
from adapters.ledger.database import open_database
from adapters.status import state_object
from plant_trader.service.modes import Choices
from tests.field.bench import Bench
from tests.field.virtual import MemoryLink
from tests.support import BATTERY, ENGINE, FIRST_DAY
from trader.errors import InputError
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import BidStatus, Trade

LIVE = Choices("mqtt", real_bids=True, broker="memory")


def grid_kwh(settlements):
    return sum(row.position_kw + row.imbalance_kw for row in settlements) / 4


def since_start(bench):
    return [row for row in bench.rows("settlements") if row.start >= bench.start]


@pytest.mark.parametrize("away", ["agent", "broker"])
def test_counters_bridge_three_hours_away_and_the_result_is_marked_everywhere(tmp_path, away):
    bench = Bench(tmp_path, time(14, 59), engines=[], pv=None)
    bench.position_kw, bench.prices_eur_mwh[:], bench.load_kw = -30, 200, 30

    async def script():
        await bench.until(1100)
        if away == "agent":
            await bench.kill_agent()
        bench.broker.set_up(False)
        await bench.until(1100 + 3 * 3600)
        bench.broker.set_up(True)
        if away == "agent":
            await bench.start_agent()
        await bench.until(60 + 14 * 900 + 5)
        bench.state = state_object(bench.agent, "control")

    true_kw = bench.run(script)["grid"][60 : 60 + 14 * 900].reshape(14, -1).mean(axis=1)
    settled = since_start(bench)
    assert grid_kwh(settled) == pytest.approx(true_kw.sum() / 4, abs=0.03)
    true_eur = (-30 * 200 + (true_kw + 30) * 240).sum() / 4000
    assert sum(row.day_ahead_eur + row.imbalance_eur for row in settled) == pytest.approx(
        true_eur, abs=0.05
    )
    assert [bool(row.missing) for row in settled] == [False] + [True] * 13
    provisional = sum(bool(row.missing) for row in bench.rows("settlements"))
    assert bench.state["provisional_intervals_today"] == provisional
    with open_database(bench.ledger, create=False) as database:
        view = LedgerView(database, 1)
        assert view.money()["provisional_intervals"] == [provisional]
        assert sum(view.days(FIRST_DAY)[0]["provisional"][:74]) == provisional
        lines = list(csv.DictReader(io.StringIO(view.intervals_csv())))
    assert [line["provisional"] for line in lines[-14:]] == ["0"] + ["1"] * 13


@pytest.mark.parametrize("counters", [True, False])
@pytest.mark.parametrize("killed_at_s", [1500, 1850])
def test_a_kill_loses_neither_its_intervals_fuel_nor_its_grid_reading(
    tmp_path, killed_at_s, counters
):
    bench = Bench(tmp_path, time(19, 59), behaviour={"meters": {"grid": {"counters": counters}}})
    bench.prices_eur_mwh[80:84] = 900

    async def script():
        await bench.until(killed_at_s)
        await bench.kill_agent()
        await bench.until(killed_at_s + 25)
        await bench.start_agent()
        await bench.until(2770)

    trace, settled = bench.run(script), since_start(bench)
    fuel_kwh = (10 * trace["genset.on"] + 2.3 * trace["genset"])[60:2760].sum() / 3600
    assert sum(row.fuel_eur for row in settled) == pytest.approx(fuel_kwh * 0.04, abs=0.02)
    assert sum(row.starts_eur for row in settled) == 1
    assert grid_kwh(settled) == pytest.approx(trace["grid"][60:2760].sum() / 3600, abs=0.1)
    assert [row.missing for row in settled] == ["", "", ""]


@pytest.mark.parametrize("back_at_s", [400, 1000])
def test_counters_bridge_a_gap_in_the_interval_in_which_they_begin(tmp_path, back_at_s):
    bench = Bench(tmp_path, time(20, 0, 30), engines=[], batteries=[])

    async def script():
        await bench.until(100)
        bench.broker.set_up(False)
        bench.load_kw = 130
        await bench.until(back_at_s)
        bench.load_kw = 20
        bench.broker.set_up(True)
        await bench.until(1780)

    true_kwh = (30 * 20 + bench.run(script)["grid"][:1770].sum()) / 3600
    assert grid_kwh(bench.rows("settlements")[-2:]) == pytest.approx(true_kwh, abs=0.05)


def test_an_interval_that_a_later_count_will_change_is_provisional_at_once(tmp_path):
    bench = Bench(tmp_path, time(19, 59), engines=[], batteries=[])

    async def script():
        await bench.until(895)  # the last sample holds for all but five seconds of the interval
        bench.broker.set_up(False)
        await bench.until(1100)
        assert "grid" in since_start(bench)[0].missing

    bench.run(script)


@pytest.mark.parametrize("new_kwh", [0.0, 90_000.0])
def test_a_counter_that_is_reset_or_replaced_books_no_energy(tmp_path, new_kwh):
    bench = Bench(tmp_path, time(19, 59), engines=[], batteries=[])

    async def script():
        await bench.until(1200)
        bench.plant.import_kwh = new_kwh
        await bench.until(2770)

    bench.run(script)
    assert [row.imbalance_kw for row in since_start(bench)] == pytest.approx([20] * 3, abs=0.1)


@pytest.mark.parametrize(
    "edit",
    [
        {"gas": {"price_eur_mwh": 90}},
        {"tariff": {"import_eur_mwh": 50, "export_eur_mwh": 30}},
        {"engines": [ENGINE | {"name": "renamed"}]},
        {"batteries": [BATTERY | {"wear_eur_mwh": 99, "capacity_kwh": 500}]},
    ],
)
def test_an_interval_keeps_the_settings_that_were_in_force(tmp_path, edit):
    bench = Bench(tmp_path, time(19, 59))
    bench.prices_eur_mwh[80:84], bench.position_kw = 900, -80

    def lines():
        with open_database(bench.ledger, create=False) as database:
            return list(csv.DictReader(io.StringIO(LedgerView(database, 1).intervals_csv())))

    async def script():
        await bench.until(1000)
        await bench.stop_agent()
        bench.before, bench.line = since_start(bench)[0], lines()[-1]
        await bench.start_agent(**edit)
        await bench.agent.confirm("test@2025-06-02", [])
        await bench.until(1010)
        assert since_start(bench) == [bench.before]
        billed = Arrival(Series.GRID, bench.before.start, (-70.0,), bench.now(), "bill")
        await bench.agent.learn([billed])
        await bench.until(1870)

    bench.run(script)
    revised, later = since_start(bench)
    assert (revised.revision, revised.imbalance_kw, revised.tariff_eur) == (1, 10, 0)
    assert (revised.fuel_eur, revised.wear_eur) == (bench.before.fuel_eur, bench.before.wear_eur)
    assert revised.fuel_eur > 1
    assert later.gas_price_eur_mwh == edit.get("gas", {"price_eur_mwh": 40})["price_eur_mwh"]
    assert bool(later.tariff_eur) == ("tariff" in edit)
    assert '"price_eur_mwh":40' in bench.rows("runs")[0].settings
    for column in ("genset_kw", "bess_soc_kwh"):
        assert lines()[-2][column] == bench.line[column]


def test_entries_that_wait_for_the_database_survive_a_kill(tmp_path):
    bench = Bench(tmp_path, time(19, 59))

    async def script():
        await bench.until(100)
        bench.database_is_up = False
        await bench.agent.set_paused(True, "test")
        await bench.until(1900)
        await bench.kill_agent()
        bench.database_is_up = True
        await bench.start_agent()
        assert bench.agent.book.paused

    bench.run(script)
    assert [(row.missing, row.revision) for row in since_start(bench)] == [("", 0)] * 2


def test_an_entry_that_can_never_be_stored_is_set_aside_and_the_rest_go_on(tmp_path):
    bench = Bench(tmp_path, time(11, 40))

    async def script():
        for _ in range(2):
            bench.agent.book.enter(BidStatus("made-up", "rejected", bench.now(), "twice"))
        await bench.agent.set_paused(False, "test")
        await bench.until(400)
        assert list(bench.alarms) == ["set-aside"]
        await bench.stop_agent()
        await bench.start_agent()
        await bench.until(410)
        assert "set-aside" in bench.alarms
        (path,) = tmp_path.rglob("*.set-aside*")
        assert '"twice"' in path.read_text()
        path.unlink()
        await bench.until(420)
        assert not bench.alarms

    bench.run(script)
    assert sorted(row.status for row in bench.rows("bid_statuses")) == ["rejected", "sent"]
    assert len(bench.rows("settlements")) == 1


def test_a_bid_that_the_broker_drops_is_not_sent_and_is_alarmed_before_the_gate(tmp_path):
    bench = Bench(tmp_path, time(11, 45), handover={"via": "mqtt"})
    bench.choices = LIVE
    bench.broker.denied.add("plant/test/market/bid")

    async def script():
        await bench.until(60)
        assert "permissions" in bench.alarms["bid"]
        assert not bench.rows("bid_statuses")
        bench.broker.denied.clear()
        await bench.until(120)
        assert not bench.alarms

    bench.run(script)
    assert [row.status for row in bench.rows("bid_statuses")] == ["sent"]


def test_a_bid_is_published_again_after_the_broker_has_lost_it(tmp_path):
    bench, heard = Bench(tmp_path, time(11, 45), handover={"via": "mqtt"}), []
    bench.choices = LIVE

    async def script():
        await bench.until(60)
        party = MemoryLink(bench.broker)
        party.subscribe("plant/test/market/bid", heard.append)
        async with party.running():
            for second in (100, 1000):  # before the gate, and after it
                await bench.until(second)
                bench.broker.set_up(True)
            await bench.until(1010)

    bench.run(script)
    assert len(heard) == 1


@pytest.mark.parametrize("price_eur_mwh", [71_200.0, -600.01])
def test_a_trade_beyond_the_markets_prices_is_refused(tmp_path, price_eur_mwh):
    bench = Bench(tmp_path)
    bench.position_kw = 0

    async def script():
        trade = Trade("x", "test@2025-06-02", bench.start, 15, 30.0, price_eur_mwh, bench.now())
        with pytest.raises(InputError, match="EUR/MWh"):
            await bench.agent.confirm(trade.bid_id, [trade])
        await bench.agent.confirm(trade.bid_id, [replace(trade, price_eur_mwh=4000.0)])

    bench.run(script)
    assert [row.price_eur_mwh for row in bench.rows("trades") if row.id == "x"] == [4000]


@pytest.mark.parametrize(
    ("ending", "limits", "is_refused"),
    [
        (None, {}, True),
        ("rejected", {}, False),
        ("unfilled", {}, False),
        (None, {"max_buy_kw": 0, "max_sell_kw": 0}, False),
    ],
)
def test_paper_trading_is_refused_while_a_real_bid_is_out(tmp_path, ending, limits, is_refused):
    bench = Bench(tmp_path, time(11, 45), handover={"via": "mqtt"}, limits=limits)
    bench.choices, control = LIVE, bench.choices
    week_ago = bench.site.calendar.start_of(date(2025, 5, 26))
    bench.arrivals = [
        Arrival(series, week_ago, (50.0,) * 96 * 7, week_ago, "bench")
        for series in (Series.PRICE, Series.LOAD, Series.PV)
    ] + [Arrival(Series.PRICE, bench.midnight, (500.0,) * 96, week_ago, "bench")]

    async def script():
        await bench.until(60)
        if ending == "rejected":
            await bench.agent.reject("test@2025-06-03", "no credit")
        elif ending:
            await bench.agent.confirm("test@2025-06-03", [])
        await bench.stop_agent()
        bench.choices = control
        await bench.start_agent()

    if is_refused:
        with pytest.raises(InputError, match="a real bid is out for 2025-06-03"):
            bench.run(script)
    else:
        bench.run(script)
        assert [run.mode for run in bench.rows("runs")] == ["live", "control"]


def test_setpoints_of_one_instant_are_all_stored(tmp_path):
    bench = Bench(tmp_path)

    async def script():
        await bench.until(30)
        for why in "abc":
            await bench.agent.dispatcher.make_safe(why)
        await bench.until(40)

    bench.run(script)
    assert {"safe: a", "safe: b", "safe: c"} <= {row.reason for row in bench.rows("setpoints")}
    assert not bench.raised()


def test_a_kill_across_the_end_of_the_very_first_interval_loses_nothing(tmp_path):
    bench = Bench(tmp_path, time(20, 7), engines=[], batteries=[])

    async def script():
        for second in (470, 486):
            await bench.until(second)
            await bench.kill_agent()
            await bench.until(second + 14)
            await bench.start_agent()
        await bench.until(560)

    bench.run(script)
    (first,) = bench.rows("settlements")
    assert (first.imbalance_kw, first.missing) == (pytest.approx(20, abs=0.1), "grid (estimated)")


def test_after_a_restart_the_alarm_names_the_bid_that_can_still_be_saved(tmp_path):
    bench = Bench(tmp_path, time(11, 29), handover={"via": "mqtt"})
    bench.choices = LIVE
    bench.broker.denied.add("plant/test/market/bid")

    async def script():
        await bench.until(1000)
        await bench.kill_agent()
        await bench.start_agent()
        await bench.until(1060)
        assert "2025-06-03 is held up" in bench.alarms["bid"]

    bench.run(script)


def test_the_months_peak_belongs_to_the_meter_and_not_to_the_mode(tmp_path):
    tariff = {"import_eur_mwh": 10, "demand_eur_kw_month": 15}
    bench = Bench(
        tmp_path, time(19, 59), tariff=tariff, batteries=[], engines=[], handover={"via": "mqtt"}
    )
    bench.load_kw = 110

    async def script():
        await bench.until(960)
        bench.load_kw = 51
        await bench.until(1000)
        await bench.stop_agent()
        bench.choices = Choices("mqtt", real_bids=True, broker="memory")
        await bench.start_agent()
        await bench.until(1900)
        bench.load_kw = 120
        await bench.until(2800)

    bench.run(script)
    with open_database(bench.ledger, create=False) as database, database.connect() as connection:
        rows = connection.execute(schema.settlements.select()).all()
    demand_eur = {(row.run_id, row.start): row.demand_eur for row in rows}
    live_eur = [eur for (run_id, _), eur in sorted(demand_eur.items()) if run_id == 2]
    assert live_eur == pytest.approx([0, 15 * (120 - 69 * 40 / 900 - 110)], abs=5)


def test_soon_after_a_start_the_state_has_the_metered_charge(tmp_path):
    bench = Bench(tmp_path, engines=[])

    async def script():
        bench.plant.devices["bess"].soc = 0.8
        await bench.until(25)
        assert (await bench.get("/api/v1/now"))[1]["soc"]["bess"] == pytest.approx(0.8, abs=0.01)

    bench.run(script)

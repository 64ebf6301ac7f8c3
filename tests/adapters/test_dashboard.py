"""Each view in a real browser, from real ledgers, and who may see and do what."""

import asyncio
import json
import re
import subprocess
from datetime import date, time

import pytest
from selenium.webdriver.support.expected_conditions import alert_is_present
from selenium.webdriver.support.select import Select

import plant_trader
from adapters.dashboard.view import LedgerView
from adapters.ledger.database import open_database
from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from plant_trader.output.study_report import Chart, StudyReport, Table
from plant_trader.runs.backtest import backtest
from plant_trader.service.viewer import serve
from strategies.catalogue import STOCHASTIC
from strategies.hindsight.runs import hindsight_of
from tests.field.bench import Bench
from tests.plant_trader.service.test_live_trading import LIVE, statuses, webhook
from tests.rig import TOKEN, eventually
from tests.support import (
    ALL_MARKETS,
    EXAMPLES,
    HEAT_NETWORK,
    in_process,
    make_history,
    make_site,
    run_days,
    run_trader,
    trader_command,
)
from trader.errors import InputError

MARKUP = '</script><img src=x onerror="document.title=1">'


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """Run 1 ends with the autumn clock change, and run 2 is the spring one behind a tariff."""
    path = tmp_path_factory.mktemp("dashboard") / "ledger.db"
    fees = {"tariff": {"import_eur_mwh": 50, "demand_eur_kw_month": 2}}
    with open_database(str(path), create=True) as database:
        for day, days, changes in ((date(2025, 10, 24), 3, {}), (date(2025, 3, 30), 1, fees)):
            history, period = make_history(make_site(**changes), days=days, first_day=day)
            backtest(database, history, STOCHASTIC, period, synthetic=True)
    return path


@pytest.mark.parametrize(("run", "day", "hours"), [(1, "2025-10-26", 25), (2, "2025-03-30", 23)])
def test_the_report_agrees_with_the_ledger_and_explains_an_interval(
    browser, ledger, tmp_path, run, day, hours
):
    summary = in_process("report", ledger, "--run", run, "--html", report := tmp_path / "r.html")
    with open_database(str(ledger), create=False) as database:
        money = LedgerView(database, run, hindsight_of).money()
    for cost in ("realized", "expected", "idle", "hindsight"):
        assert sum(money[f"{cost}_eur"]) == pytest.approx(summary[f"{cost}_cost_eur"], abs=0.05)
    browser.open(report.as_uri(), "money")
    assert f"{sum(money['idle_eur']) - sum(money['realized_eur']):,.2f}" in browser.text(".tiles")
    assert "SYNTHETIC" in browser.text("header")

    browser.open(report.as_uri(), f"day/{day}")
    intervals = Select(browser.one("#pick"))
    assert len(intervals.options) == hours
    intervals.select_by_index(2)
    span = "02:00 CEST to 02:00 CET" if hours == 25 else "03:00 CEST to 04:00 CEST"
    browser.until(lambda: span in browser.text("#interval"))
    assert "A further MWh in store was worth" in browser.text("#interval")
    browser.one("#interval .scatterlayer .trace")
    assert not browser.errors()


def test_the_server_works_out_the_prices_that_explain_a_plan(browser, ledger, tmp_path):
    with open_database(str(ledger), create=False) as database:
        (day,) = LedgerView(database, 1).days(date(2025, 10, 25))
    battery, gas, price = day["assets"]["bess"], day["gas_eur_mwh"][2], day["price_eur_mwh"][2]
    stored = battery["stored_eur_mwh"][2]
    by_hand = {
        "charging pays below": (battery["charge_below_eur_mwh"], stored * 0.95),
        "discharging above": (battery["discharge_above_eur_mwh"], stored / 0.95 + 10),
        "its power costs": (day["assets"]["genset"]["full_load_eur_mwh"], gas * (2.3 + 10 / 50)),
        "is planned at": (day["short_eur_mwh"], price * 1.2),
        "giving more at": (day["long_eur_mwh"], price * 0.8),
    }
    in_process("report", ledger, "--run", 1, "--html", report := tmp_path / "r.html")
    browser.open(report.as_uri(), "day/2025-10-25")
    Select(browser.one("#pick")).select_by_index(2)
    browser.until(lambda: "02:00 to 03:00" in browser.text("#interval"))
    for phrase, (served, wanted) in by_hand.items():
        assert served[2] == pytest.approx(wanted, abs=0.11)
        shown = re.search(rf"{phrase} (\d+)", browser.text("#interval"))
        assert int(shown[1]) == pytest.approx(wanted, abs=0.61)


def test_the_report_shows_each_markets_earnings_and_the_reason_for_each_offer(browser, tmp_path):
    history, period = make_history(make_site(market=ALL_MARKETS), days=1)
    with open_database(str(ledger := tmp_path / "ledger.db"), create=True) as database:
        backtest(database, history, STOCHASTIC, period, synthetic=True)
    summary = in_process("report", ledger, "--html", report := tmp_path / "r.html")
    browser.open(report.as_uri(), "money")
    for key in ("fcr_eur", "afrr_up_eur", "ida1_eur"):
        assert f"{abs(summary['realized'][key]):,.2f}" in browser.text("main")
    assert f"In all{summary['imbalance_mwh']:.3f}" in browser.text("main")
    browser.open(report.as_uri(), "day/2025-06-02")
    orders = plant_trader.open_ledger(ledger).run().orders
    Select(browser.one("#pick")).select_by_index(5)
    browser.until(lambda: "05:00 to 06:00" in browser.text("#interval"))
    assert orders[orders.market == "fcr"].reason.iloc[1] in browser.text("#interval")
    assert not browser.errors()


def test_a_report_shows_heat_and_the_sites_currency(browser, tmp_path):
    site = make_site(**HEAT_NETWORK | {"gas": None, "currency": "DKK"})
    run_days(site, "synthetic", 1).write_html(report := tmp_path / "r.html")
    browser.open(report.as_uri(), "money")
    shown = browser.text("main")
    assert "0\xa0kWh unserved" in browser.text(".tiles")
    browser.open(report.as_uri(), "day/2025-06-02")
    shown += browser.text("main")
    for text in ("Heat, kW", "demand forecast", "boiler heat, kW", "spares a boiler", "DKK/MWh"):
        assert text in shown
    assert not re.search("€|EUR", shown)
    assert not browser.errors()


def test_what_is_provisional_is_marked_in_every_view(browser, tmp_path):
    bench = Bench(tmp_path, time(19, 59))
    bench.run(lambda: bench.until(1000))  # the first interval is seen for only a minute
    done = run_trader("report", bench.ledger, "--html", report := tmp_path / "r.html")
    assert "Total, provisional" in done.stdout
    browser.open(report.as_uri(), "money")
    assert "Realized cost (provisional)" in browser.text(".tiles")
    assert "2025-06 (provisional)" in browser.text("main")
    browser.open(report.as_uri(), "day/2025-06-02")
    assert "Provisional: 1 interval rests" in browser.text("main")
    assert not browser.errors()


def test_any_ledger_is_served_and_a_lost_server_is_shown(browser, ledger):
    address = f"{LOOPBACK}:{free_port()}"
    command = trader_command("report", ledger, "--run", 1, "--serve", "--listen", address)
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as server:
        try:
            assert b"dashboard is at" in server.stderr.readline()
            for view, words in (
                ("money", "Share of the possible"),
                ("day/2025-10-25", "Bid curve"),
                ("day/2030-01-01", "Nothing is known"),
                ("now", "Ledger only"),
            ):
                browser.open(f"http://{address}/", view)
                assert words in browser.text("main")
            assert not browser.errors()
        finally:
            server.terminate()
    browser.until(lambda: "Contact lost" in browser.one("#trouble").text)


async def test_the_operator_pauses_and_overrides_a_running_plant(browser, rig):
    def do(action, *arguments):
        return asyncio.to_thread(action, *arguments)

    def press(button, **fields):
        for name, value in fields.items():
            browser.one(f"#{name}").clear()
            browser.one(f"#{name}").send_keys(value)
        browser.one(f"#{button}").click()

    url = f"http://{rig.address}/"
    async with rig.plant(), rig.service(control={"refresh_seconds": 1, "recovery_seconds": 0}):
        await eventually(rig.is_trading)
        rig.agent.ports.alarms.set("feed:x", MARKUP)
        await do(browser.open, url, "day")
        assert "discharge at" in await do(browser.text, "#interval")
        await do(browser.open, url, "now")
        assert "CONTROL: real plant" in await do(browser.text, "header")
        assert MARKUP in await do(browser.text, "main")

        await do(lambda: press("pause", token=TOKEN))
        await eventually(rig.is_commanded_safe)
        await do(browser.until, lambda: "Paused" in browser.text(".tiles"))
        await do(press, "resume")
        await eventually(rig.is_trading)
        await do(lambda: press("override", power="-500"))
        await eventually(lambda: rig.setpoint("bess")["reason"].startswith("manual override; held"))
        assert -60 <= rig.setpoint("bess")["power_kw"] < -50
        rig.at(20, 32)
        await eventually(lambda: rig.setpoint("bess")["reason"].startswith("recourse"))
        assert not await do(browser.errors)
    assert [(row.asset, row.power_kw) for row in rig.rows("overrides")] == [("bess", -500)]
    assert [row.kind for row in rig.rows("events") if "HTTP" in row.message] == [
        "paused",
        "resumed",
    ]


async def test_the_operator_settles_a_doubtful_order_and_is_asked_before_a_pause(browser, rig):
    def press(selector):
        browser.one(selector).click()
        question = browser.until(lambda: alert_is_present()(browser))
        text = question.text
        question.accept()
        return text

    rig.at(11, 50)
    async with (
        rig.plant(),
        webhook(504) as (url, _),
        rig.service(LIVE, handover={"via": "webhook", "url": url}),
    ):
        await eventually(lambda: "bid" in rig.alarms)
        rig.at(12, 0, 1)
        await asyncio.to_thread(browser.open, f"http://{rig.address}/", "now")
        await asyncio.to_thread(lambda: browser.one("#token").send_keys(TOKEN))
        assert "on 2025-06-03 between" in await asyncio.to_thread(press, "#pause")
        await eventually(lambda: rig.agent.book.paused)
        await asyncio.to_thread(browser.until, lambda: "may or may not" in browser.text("#waiting"))
        assert "test@2025-06-03" in await asyncio.to_thread(press, "button.nothing")
        await asyncio.to_thread(browser.until, lambda: not browser.text("#waiting"))
        assert "results" not in rig.alarms
        assert not await asyncio.to_thread(browser.errors)
    assert "settled by hand" in statuses(rig)["cleared"]


async def test_actions_always_need_the_token_and_reading_does_under_any_other_name(rig):
    async def status(method, path, token="wrong", **options):
        return (await rig.http(method, f"/api/v1/{path}", token, **options))[0]

    wish = {"asset": "bess", "power_kw": 1, "minutes": 5}
    async with rig.plant(), rig.service():
        for path in ("now", "run", "money", "events", "intervals.csv", "days/2025-06-02"):
            assert await status("GET", path) == 200
        assert await status("GET", "days/soon") == 422
        assert await status("GET", "now", host="evil.example") == 401
        assert await status("GET", "now", TOKEN, host="proxy.example") == 200
        assert await status("POST", "pause") == await status("POST", "override", json=wish) == 401
        for change in ({"asset": "load"}, {"minutes": 1e9}, {"power_kw": "1"}):
            assert await status("POST", "override", TOKEN, json=wish | change) == 422
        assert not json.loads((await rig.http("GET", "/api/v1/now"))[1])["paused"]


async def test_an_outage_is_announced_and_withdrawn_by_the_api(rig):
    async def post(path, body, token=TOKEN):
        return (await rig.http("POST", f"/api/v1/{path}", token, json=body))[0]

    outage = {"asset": "bess", "start": "2025-06-02T18:00:00Z", "end": "2025-06-02T22:00:00Z"}
    async with rig.plant(), rig.service():
        await eventually(rig.is_trading)
        assert await post("outages", outage, "wrong") == 401
        for change in ({"asset": "load"}, {"end": outage["start"]}, {"available_kw": -1}):
            assert await post("outages", outage | change) == 422
        assert await post("outages", outage) == 200
        await eventually(lambda: rig.power_kw("bess") == 0)
        assert await post("outages/withdraw", {"asset": "bess"}) == 200
        await eventually(lambda: rig.power_kw("bess") > 0)


def test_another_address_is_refused_without_a_token(monkeypatch):
    monkeypatch.delenv("TRADER_TOKEN", raising=False)
    with pytest.raises(InputError, match="needs a token"):
        serve(None, 1, "0.0.0.0:8481")


def test_a_studys_report_draws_its_curve_and_keeps_text_as_text(browser, tmp_path):
    in_process("size", EXAMPLES / "padova.toml", "--html", sizing := tmp_path / "size.html")
    chart = Chart(MARKUP, "", "EUR", {MARKUP: ([MARKUP], [1.0])}, as_bars=True)
    StudyReport(
        MARKUP, MARKUP, {}, [Table(MARKUP, [MARKUP], [[MARKUP]])], charts=[chart]
    ).write_html(odd := tmp_path / "odd.html")
    for page, words in ((sizing, "No size pays"), (odd, MARKUP)):
        browser.get(page.as_uri())
        browser.one(".chart .trace")
        assert words in browser.text(".headline")
    assert browser.title == MARKUP
    assert not browser.find_elements("tag name", "img") + browser.errors()

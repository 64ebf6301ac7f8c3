"""The live dashboard in a real browser: it says what is true, and does all that the API does."""

import asyncio
import json
import re
from datetime import time

import pytest
from selenium.webdriver.support.expected_conditions import alert_is_present
from selenium.webdriver.support.select import Select

from plant_trader.service.modes import Choices
from tests.field.bench import Bench
from tests.plant_trader.service.test_live_trading import LIVE, webhook
from tests.rig import TOKEN, eventually
from tests.support import ALL_MARKETS, HEAT_NETWORK
from trader.markets.bids import Bid, BidStatus, Curve, Trade

HANDOVER = {"via": "webhook"}


class Page:
    """The browser's blocking calls, beside the service in this process."""

    def __init__(self, browser, rig):
        self.browser, self._url = browser, f"http://{rig.address}/"

    async def open(self, view="now", token=TOKEN):
        await asyncio.to_thread(self.browser.open, self._url, view)
        await self.run("sessionStorage.setItem('token', arguments[0])", token)

    async def run(self, script, *arguments):
        return await asyncio.to_thread(self.browser.execute_script, script, *arguments)

    async def text(self, selector):
        return (await asyncio.to_thread(self.browser.text, selector)).replace("\xa0", " ")

    async def shows(self, selector, pattern):
        def found():
            return re.search(pattern, self.browser.text(selector).replace("\xa0", " "))

        try:
            return await asyncio.to_thread(self.browser.until, found)
        except Exception:  # noqa: BLE001
            pytest.fail(f"{pattern!r} is not in {await self.text('body')!r}")

    async def press(self, selector, confirming=False, **fields):
        def act():
            for name, value in fields.items():
                field = self.browser.one(f"#{name.replace('_', '-')}")
                self.browser.execute_script("arguments[0].value = arguments[1]", field, value)
            self.browser.until(lambda: self.browser.one(selector).click() or True)
            if confirming:
                self.browser.until(lambda: alert_is_present()(self.browser)).accept()

        await asyncio.to_thread(act)

    async def pick(self, day, index, heading):
        await self.open(f"day/{day}")
        await asyncio.to_thread(lambda: Select(self.browser.one("#pick")).select_by_index(index))
        await self.shows("#interval", heading)
        return await self.text("#interval")


@pytest.fixture
def page(browser, rig):
    return Page(browser, rig)


async def test_the_badge_follows_a_restart_into_control_and_a_stale_page_cannot_act(page, rig):
    async with rig.plant():
        async with rig.service(Choices()):
            await page.open()
            await page.shows("header", "PAPER: simulated plant")
        await page.shows("header", "MODE UNKNOWN")
        assert "PAPER" not in await page.text("body")
        assert "is from 2 Jun, 20:01" in await page.text("#trouble")  # on the site's clock
        async with rig.service():
            assert (await rig.http("POST", "/api/v1/pause?mode=paper"))[0] == 409
            assert not rig.agent.book.paused
            await page.shows("header", "CONTROL: real plant")
            await page.shows("main", "Controls CONTROL: real plant")
            assert "PAPER" not in await page.text("body")


async def test_a_phones_first_screen_says_what_is_wrong(page, rig):
    await asyncio.to_thread(page.browser.set_window_size, 390, 700)
    async with rig.plant(simulate=False), rig.service(feeds=[]):
        await page.open("money")
        await page.shows("#health", "Starting. It waits for .* the plant's first readings")
    async with rig.plant(), rig.service(feeds=[]):
        await page.shows("#health", "Trouble. No price is known, as the site file has no feed")
    async with rig.plant(), rig.service():
        await page.open()
        await page.shows("#health", "^Running, with a warning. No bid stands for 2 Jun and 3 Jun")
        rig.broker.stop()
        await page.shows("#health", "^Trouble. No connection to the broker.*No usable readings")
        assert "Running" not in await page.text("#top")
        await page.shows("#doing", "should .*, but there is no connection to the broker")
        assert await page.run("return health.getBoundingClientRect().bottom < innerHeight")
        assert await page.run("return document.documentElement.scrollWidth <= innerWidth")


async def test_the_top_does_not_stay_green_until_a_dead_controllers_alarms_begin(page, rig):
    patient = {"refresh_seconds": 0.3, "valid_seconds": 600, "stale_seconds": 600}
    async with rig.plant(), rig.service(control=patient):
        await eventually(rig.is_trading)
        await page.open()
        rig.plant_link.may_speak = lambda: False
        await page.shows("#health", "^Trouble. The setpoint of .* has not reached the plant's")
        assert not [key for key in rig.alarms if key != "bid"]


async def test_the_reason_is_given_in_prices_for_now_and_for_later(page, rig):
    async with rig.plant(), rig.service():
        await eventually(rig.is_trading)
        await page.open()
        await page.shows("#doing", r"bess discharges at [\d.]+ kW. Power is worth 900 €/MWh.")
        await page.shows("#doing", "genset runs at 50.0 kW. Power is worth 900 €/MWh. On gas at")
        assert "recourse" not in await page.text("main")
        later = await page.pick("2025-06-02", 22, "22:00 to 23:00")
        assert re.search(r"bessPlan: [^.]*(\.\d kW)?\. Power (is worth|costs) \d+ €/MWh\.", later)
        assert not await asyncio.to_thread(page.browser.errors)


async def test_it_says_when_the_bid_is_made_and_what_has_become_of_it(page, rig):
    rig.at(11, 30)
    async with (
        rig.plant(),
        webhook(200) as (url, _),
        rig.service(LIVE, handover=HANDOVER | {"url": url}),
    ):
        await page.open()
        await page.shows(
            "#top",
            "Next orderin 15 minDay-ahead for 3 Jun is made at 11:45. Its gate closes at 12:00",
        )
        rig.at(11, 45, 1)
        await page.shows("#events", "11:45Day-ahead: the order for 2025-06-03 has left")
        await page.shows("#details", "Day-ahead, 3 Jun2 Jun, 11:45No answer yet")
        await page.shows("#top", "Day-ahead for 4 Jun is made at 3 Jun, 11:45")
        rig.at(13, 10)
        tomorrow = await page.pick("2025-06-03", 19, "The day-ahead price is")
        assert "No answer yet" in tomorrow
        assert not re.search("cleared|traded nothing", tomorrow)

        await page.open()
        await page.press("#waiting summary")
        await page.press(".trades summary")
        await page.run(
            "const [, , kw, price] = document.querySelectorAll('.trades input');"
            "[kw.value, price.value] = [-12, 80];"
        )
        await page.press(".entered", confirming=True)
        await page.shows("#events", "the order for 2025-06-03 is answered: sold 12.0 kWh")
        await page.shows("#details", "11:45Sold 12.0 kWh")
    (trade,) = rig.rows("trades")
    assert (trade.start, trade.minutes, trade.price_eur_mwh) == (rig.time(0, days=1), 60, 80)


async def test_outages_are_announced_marked_and_withdrawn_one_at_a_time(page, rig):
    bench = Bench(rig.folder, time(20), market={"interval_minutes": 60})
    async with rig.plant(), rig.service():
        bench._enter_the_past(rig.agent, [0] * 21 + [-80, 0, 0], knows=lambda _: False)
        await page.open()
        for start, end in (("21:00", "22:00"), ("23:00", "23:30")):
            times = {"outage_start": f"2025-06-02T{start}", "outage_end": f"2025-06-02T{end}"}
            await page.press("#announce", outage_asset="bess", **times)
            await page.shows("#outages", f"bess is out from 2 Jun, {start} until 2 Jun, {end}")
        assert rig.agent.book.outages[0].start == rig.time(21)
        await page.shows("#events", "bess is out from 2 Jun, 21:00 to 2 Jun, 22:00")
        short = await page.shows(
            "#outages", r"22:00. Of what is sold for that time, ([\d.]+) kWh can no"
        )
        assert 30 < float(short[1]) <= 80  # the engine gives at most 50 kW, some of it to the load
        assert "cannot be delivered" in await page.pick("2025-06-02", 21, "It has a planned outage")
        assert (await page.text(".chart .infolayer")).count("bess out") == 2
        await page.open()
        await page.press("#outages .withdraw")
        await page.shows("#events", "the outage of bess from 2 Jun, 21:00 is withdrawn")
        assert [outage.start for outage in rig.agent.book.outages] == [rig.time(23)]


async def test_an_order_to_feed_in_less_is_announced_for_the_grid(page, rig):
    async with rig.plant(), rig.service():
        await page.open()
        await page.shows("#outage-asset", "grid")
        for field, value in (("#outage-asset", "grid"), ("#outage-direction", "export")):
            choose = Select(await asyncio.to_thread(page.browser.one, field)).select_by_value
            await asyncio.to_thread(choose, value)
        await page.press("#announce", outage_kw="12")
        await page.shows("#outages", "grid is limited to 12 kW of export from")
        (order,) = rig.agent.book.outages
        assert (order.asset, order.direction, order.available_kw) == ("grid", "export", 12)
        await page.press("#outages .withdraw")
        await page.shows("#events", "is withdrawn")
        assert not rig.agent.book.outages


async def test_an_override_shows_what_is_in_force_and_has_its_own_button(page, rig):
    async with rig.plant(), rig.service():
        await page.open()
        await page.press("#override", asset="genset", power="30", minutes="1440")
        await page.shows(
            "#overrides", "genset You asked for 30.0 kW until 3 Jun, 20:01. It is in force"
        )
        await page.press("#override", asset="bess", power="-500", minutes="30")
        await page.shows(
            "#overrides",
            r"500.0 kW until 2 Jun, 20:31. .[\d.]+ kW is in force, as it is held to the battery's",
        )
        await rig.agent.set_paused(True, by="a test")
        await page.shows("#overrides", "(not in force, because the agent is paused.*){2}")
        await rig.agent.set_paused(False, by="a test")

        await asyncio.to_thread(page.browser.refresh)
        await page.press('[aria-label="End the override of genset"]')
        await page.shows("#events", "genset is back under the plan")
        assert list(rig.agent.book.overrides_at(rig.clock.now())) == ["bess"]
        rig.broker.stop()
        await page.shows("#overrides", "not in force, because there is no connection to the broker")
        assert "set bess by hand" not in await page.text("#health")


async def test_a_wrong_token_is_named_and_can_be_put_right(page, rig):
    def sign_in(token):
        page.browser.until(lambda: page.browser.one("#token").clear() or True)
        page.browser.one("#token").send_keys(f"{token}\n")

    dashed = TOKEN.replace("-", "\N{EN DASH}", 1)
    async with rig.plant(), rig.service():
        await page.open(token=dashed)
        await page.press("#resume")
        await page.shows("#outcome", 'not accepted; it holds the unusual character "\N{EN DASH}"')
        assert await page.run("return trouble.hidden")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("adapters.web.access.is_loopback", lambda _: False)
        async with rig.plant(), rig.service():
            await page.shows("main", "needs its token.*unusual character")
            await asyncio.to_thread(sign_in, "wrong")
            await page.shows("main", r"That token was not accepted\.")
            await asyncio.to_thread(sign_in, TOKEN)
            await page.shows("main", "Recent events")


async def test_the_plan_has_the_tanks_level_and_each_machines_heat(page, rig):
    rig.frame["heat_kw"] = 200.0
    rig.write_feed(rig.frame)
    async with rig.service(Choices(), **HEAT_NETWORK):
        await eventually(lambda: rig.agent.dispatcher.schedule)
        later = await page.pick("2025-06-02", 21, "21:00 to 22:00")
        assert re.search(r"tankIt is to end the interval \d+ % full", later)
        legend = await page.text(".chart .infolayer")
        assert all(f"{name} planned" in legend for name in ("tank", "boiler", "heater"))
        _, day = await rig.http("GET", "/api/v1/days/2025-06-02")
        chp = json.loads(day)["assets"]["chp"]
        assert (chp["planned_kw"][20], chp["planned_heat_kw"][20]) == pytest.approx((100, 140))


async def test_sold_reserves_stand_on_now_and_the_days_offers_in_a_table(page, rig):
    market = {key: ALL_MARKETS[key] for key in ("interval_minutes", "reserves")}
    async with rig.plant(), rig.service(market=market):
        made, day = rig.time(7, 45, days=-1), rig.time(12).date()
        curves = tuple(
            Curve(rig.time(h), (9.0,), (-12.0,), 240, f"12 kW, block {h}") for h in (16, 20)
        )
        rig.agent.book.enter(Bid("offer", day, made, "a test", 240, curves, "fcr"))
        rig.agent.book.enter(Trade("1", "offer", rig.time(20), 240, -12.0, 15.0, made, "fcr"))
        rig.agent.book.enter(BidStatus("offer", "cleared", made))
        await rig.agent.ports.ledger.commit()
        await page.open()
        await page.shows("#top", "FCR sold12.0 kWUntil midnight")
        await page.press("#announce", outage_asset="bess")
        await page.shows("#outages", "Up to 12.0 kW of FCR is sold for that time")
        await page.open("day/2025-06-02")
        orders = await page.text("#orders")
        assert "16:00 to 20:00Nothing was traded.12 kW, block 16" in orders
        assert "20:00 to 00:00Sold 12.0 kW at 15.00 € per MW and hour" in orders


async def test_no_later_hour_has_an_engine_below_its_minimum_or_an_imbalance_of_rounding(page, rig):
    bench = Bench(rig.folder, time(6))
    rig.at(6, 1)
    changes = {"market": {"interval_minutes": 15, "imbalance": {"keep_position": True}}}
    changes |= {"pv": None, "load": {"present": False}, "recourse": {"method": "auto"}}
    changes |= {"engines": [bench.settings["engines"][0] | {"name": name} for name in ("a", "b")]}
    async with rig.service(Choices(), **changes):
        position_kw = [0] * 72 + [-20, 0, 0, 0, 40, -40, 40, -40] + [0] * 16
        bench._enter_the_past(rig.agent, position_kw, knows=lambda _: False)
        await eventually(
            lambda: (own := rig.agent.dispatcher.schedule) and own.request.position_kw.any()
        )
        assert rig.agent.dispatcher.schedule.whole.step_intervals.max() == 4
        assert "This far ahead the plan is rough" in await page.pick(
            "2025-06-02", 77, "19:15 to 19:30"
        )
        traces = await page.run(
            "return document.querySelector('.chart').data.map((t) => [t.name, t.y])"
        )
        drawn = {name: [kw for kw in y[25:] if kw is not None] for name, y in reversed(traces)}
        assert max(map(abs, drawn["foreseen"])) < 0.2
        assert all(kw == 0 or kw >= 20 for name in ("a", "b") for kw in drawn[f"{name} planned"])
        assert drawn["bess planned"][76 - 25 : 80 - 25] == [-40, 40, -40, 40]

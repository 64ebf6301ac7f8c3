"""Nonsense from a feed or the site file is set aside. What is odd but true is still traded."""

from datetime import time
from functools import partial

import numpy as np
import pytest

from tests.field.feeds import feed_settings, write_feed
from tests.field.trading import (
    BID_ID,
    BIG_BATTERY,
    DAY_AHEAD,
    LOAD_KW,
    NEED_KWH,
    PAST,
    PRICES,
    party_of,
    tomorrows_kwh,
    trading,
)
from tests.support import ENGINE
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import Series


def fed(folder, columns, **options):
    """A feed brings these series for tomorrow, once the agent knows the past."""
    (feed,) = feed_settings(folder, "feed")
    bench = trading(folder, DAY_AHEAD, feeds=[feed | {"poll_seconds": 10}], **options)
    write_feed(folder / "feed.csv", bench.midnight, {Series.PRICE: PRICES[-192:-96]})
    issued = {"issued_at": iso(bench.midnight)} if Series.LOAD_FORECAST in columns else {}
    tomorrow = {series: np.resize(values, 96) for series, values in columns.items()}
    bench.feed = partial(write_feed, folder / "feed.csv", bench.midnight + DAY, tomorrow, **issued)
    return bench


def doubts(bench):
    return {key: text for key, text in bench.alarms.items() if key.startswith("input:")}


def bid_beside(bench, script=None):
    """The party, once the bid has cleared, and the doubts at that time."""
    party, found = party_of(bench), {}

    async def whole():
        async with party.running():
            getattr(bench, "feed", lambda: None)()
            await bench.until(20)
            if script:
                await script()
            await bench.until(250)
            found.update(doubts(bench))

    bench.run(whole)
    return party, list(found.values())


@pytest.mark.parametrize(
    ("forecast_kw", "cause"), [(500.0, "averages 500.0 kW"), (0.0, "reaches only 0 kW")]
)
def test_a_forecast_that_the_meter_contradicts_is_set_aside(tmp_path, forecast_kw, cause):
    bench = fed(tmp_path, {Series.LOAD_FORECAST: forecast_kw})
    party, (doubt,) = bid_beside(bench)
    assert f"load_forecast_kw for 2025-06-03 {cause}" in doubt
    assert tomorrows_kwh(party.position_kw) == pytest.approx(NEED_KWH, abs=200)


def test_a_load_that_is_forecast_to_treble_is_bought(tmp_path):
    bench = fed(tmp_path, {Series.LOAD_FORECAST: 3 * LOAD_KW})
    party, _ = bid_beside(bench)
    assert tomorrows_kwh(party.position_kw) == pytest.approx(3 * NEED_KWH, abs=200)
    assert bench.raised() == []


def test_a_far_larger_load_is_bought_once_the_operator_confirms_it(tmp_path):
    bench = fed(tmp_path, {Series.LOAD_FORECAST: 5 * LOAD_KW})

    async def confirm():
        (alarm,) = (await bench.get("/api/v1/now"))[1]["confirmable"]
        assert (await bench.post("/api/v1/confirm", {"alarm": "loss"}))[0] == 422
        assert await bench.post("/api/v1/confirm", {"alarm": alarm}) == (200, {"stored": True})

    party, left = bid_beside(bench, confirm)
    assert tomorrows_kwh(party.position_kw) == pytest.approx(5 * NEED_KWH, rel=0.1)
    assert left == []


def test_a_gas_price_per_kwh_sells_no_engine_below_its_cost(tmp_path):
    """At 45 EUR/MWh of gas, its power costs 135 EUR/MWh, and prices stay below 112."""
    engine = ENGINE | {"max_kw": 80, "idle_fuel_kw": 0, "fuel_per_kwh": 3}
    past = {Series.GAS: np.full(PAST + 96, 45.0)}
    bench = fed(tmp_path, {Series.GAS: 0.045}, past=past, engines=[engine], gas=None)
    party, (doubt,) = bid_beside(bench)
    assert "gas_price_eur_mwh for 2025-06-03 reaches only 0.045" in doubt
    assert tomorrows_kwh(party.position_kw) == pytest.approx(NEED_KWH, abs=200)


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (0.0, "stands still all day at 0"),
        (PRICES[-96:] / 1000, "reaches only 0.1111"),
        (PRICES[-192:-96], "repeats the day before"),
        (np.where(np.arange(96) // 12 == 6, 3900, PRICES[-96:] * 5), None),
        (PRICES[-96:] - 200, None),
    ],
    ids=["zero", "per kWh", "stale", "a spike", "all negative"],
)
def test_only_prices_that_history_contradicts_are_not_learned(tmp_path, prices, cause):
    bench = fed(tmp_path, {Series.PRICE: prices}, start=time(13, 30))

    async def script():
        bench.feed()
        await bench.until(20)
        known = bench.agent.ports.timeline.read(Series.PRICE, bench.midnight + DAY, 96, bench.now())
        if cause:
            assert cause in "".join(doubts(bench).values())
            assert np.isnan(known).all()
            write_feed(tmp_path / "feed.csv", bench.midnight + DAY, {Series.PRICE: PRICES[-96:]})
            await bench.until(40)
        else:
            np.testing.assert_allclose(known, prices)
        assert not doubts(bench)

    bench.run(script)
    learned = [row.values for row in bench.rows("arrivals") if row.start > bench.midnight]
    np.testing.assert_allclose(learned, [PRICES[-96:] if cause else prices])


def tenfold(battery):
    return battery | {
        key: 10 * battery[key] for key in ("capacity_kwh", "charge_kw", "discharge_kw")
    }


def widest_kw(party):
    curves = party.taken[BID_ID].order["curves"]
    return max(abs(kw - LOAD_KW) for curve in curves for kw in curve["volumes_kw"])


@pytest.mark.parametrize("is_confirmed", [False, True])
def test_a_battery_that_has_grown_tenfold_since_earlier_orders_needs_confirming(
    tmp_path, is_confirmed
):
    bench = trading(tmp_path, DAY_AHEAD)

    async def edit():
        await bench.stop_agent()
        await bench.start_agent(batteries=[tenfold(BIG_BATTERY)])
        await bench.until(40)
        assert "capacity_kwh from 200 to 2000" in bench.alarms["size"]
        if is_confirmed:
            await bench.post("/api/v1/confirm", {"alarm": "size"})

    party, _ = bid_beside(bench, edit)
    assert widest_kw(party) == pytest.approx(350 if is_confirmed else 100, abs=1)


def test_a_batterys_own_reports_contradict_its_size(tmp_path):
    bench = trading(tmp_path, DAY_AHEAD, time(11, 14))
    bench.settings |= {"batteries": [tenfold(BIG_BATTERY)]}  # the plant keeps the true one
    bench.position_kw, party = LOAD_KW + 60, party_of(bench)

    async def script():
        async with party.running():
            await bench.until(2800)
            assert "not 2,000" in bench.alarms["size:bess"]

    bench.run(script)
    assert widest_kw(party) == pytest.approx(100, rel=0.1)

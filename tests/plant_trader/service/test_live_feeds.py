"""The service and the commands on feeds, end to end."""

import asyncio
import json
import logging
from dataclasses import replace
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pytest

from adapters.files.data_file import load_history, merge_files
from adapters.formats.hints import Hints
from adapters.ledger.as_seen import history_as_seen
from adapters.ledger.database import open_database
from plant_trader.inputs.fetch import Order, fetch
from plant_trader.inputs.site_file import load_site_file
from strategies.catalogue import MEAN, STOCHASTIC
from tests.rig import CONTROL, eventually
from tests.services import SECRET, Services, price_at
from tests.support import (
    BATTERY_ALONE,
    FIRST_DAY,
    make_site,
    run_trader,
    trade,
    write_data,
    write_site,
)
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period, iso
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import Trade

MARKET = {"zone": "DE-LU", "interval_minutes": 60}
ROOF = {"peak_kw": 100, "latitude": 50, "longitude": 8}
GAS = {"price_eur_mwh": 40}
TOMORROW = FIRST_DAY + DAY


@pytest.fixture
async def services(rig, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", SECRET)
    async with Services(rig.clock.now).running() as running:
        yield running


def quick(services, *sources):
    services.limits = {}  # the rig's hours pass in seconds
    often = {"poll_seconds": 0.2, "attempts": 1, "requests_per_minute": 1000}
    return [services.feed(source, **often) for source in sources]


def known(rig, series, hour, days=0):
    return rig.agent.ports.timeline.value(series, rig.time(hour, days=days), rig.clock.now())


def with_history(rig):
    path = write_data(rig.folder / "past.csv", rig.frame[["time", "pv_kw", "load_kw"]])
    return replace(CONTROL, history=merge_files(rig.site, [path], Hints(), 60))


async def test_it_bids_from_live_feeds_and_restarts_without_them(rig, services, caplog):
    caplog.set_level(logging.DEBUG, "adapters")
    rig.at(11, 45)
    services.published_until = rig.time(0, days=1)
    feeds = [*quick(services, "entsoe", "energy-charts"), services.feed("open-meteo-ensemble")]
    site = {"market": MARKET, "pv": ROOF, "gas": GAS, "feeds": feeds}
    async with rig.plant():
        async with rig.service(with_history(rig), STOCHASTIC, **site):
            record = rig.agent.book.record(TOMORROW)
            await eventually(lambda: "sent" in record.statuses)
            assert record.bid.method == "stochastic_bid"
            assert any(any(curve.volumes_kw) for curve in record.bid.curves)
            assert not services.asked("energy-charts")

            services.down, services.published_until = {"entsoe"}, rig.time(0, days=2)
            rig.at(12, 50)
            await eventually(lambda: known(rig, Series.PRICE, 9, days=1) > 0)
            rig.at(13)
            await eventually(lambda: record.trades)
            assert "HTTP 503" in rig.alarms["feed:entsoe"]
        assert all(t.price_eur_mwh == price_at(t.start) for t in record.trades.values())

        services.down |= {"energy-charts", "open-meteo-ensemble"}
        services.requests.clear()
        async with rig.service(**site):
            assert known(rig, Series.PRICE, 9, days=1) == price_at(rig.time(9, days=1))
            knowledge = rig.agent.ports.timeline.known_for_bid(rig.clock.now(), 7, TOMORROW)
            assert knowledge.pv_members_kw.shape == (5, 24)
    sources = {row.source for row in rig.rows("arrivals")}
    assert sources == {"entsoe", "energy-charts", "open-meteo-ensemble", "--data"}
    assert "s3cret" not in caplog.text + str(rig.rows("events")) + str(rig.rows("runs"))


async def test_the_preferred_feed_takes_over_again_when_it_is_back(rig, services):
    rig.at(9)
    services.down = {"entsoe", "open-meteo"}
    feeds = quick(services, "entsoe", "awattar", "open-meteo", "forecast-solar")
    async with rig.plant(), rig.service(market=MARKET, pv=ROOF, gas=GAS, feeds=feeds):
        assert known(rig, Series.PRICE, 12) == price_at(rig.time(12))
        assert known(rig, Series.PV_FORECAST, 13) == pytest.approx(50)
        services.down, services.price_at = set(), lambda _: 55
        await eventually(lambda: not [key for key in rig.alarms if key.startswith("feed:")])
        assert known(rig, Series.PRICE, 12) == 55
        assert known(rig, Series.PV_FORECAST, 13) > 55

        stand_ins = len(services.asked("awattar") + services.asked("forecast-solar"))
        polls = len(services.asked("open-meteo"))
        await eventually(lambda: len(services.asked("open-meteo")) > polls + 2)
        assert len(services.asked("awattar") + services.asked("forecast-solar")) == stand_ins

        services.down = {"open-meteo"}
        await eventually(lambda: known(rig, Series.PV_FORECAST, 13) == pytest.approx(50))


async def test_series_come_by_mqtt(rig):
    feeds = [
        {"source": "mqtt", "topic": "own/gas", "units": {"gas": "ct/kWh"}, "poll_seconds": 0.1},
        {"source": "mqtt", "topic": "own/load", "poll_seconds": 0.1},
    ]
    async with rig.plant(), rig.service(feeds=feeds):
        rig.publish("own/gas", b"4.2")
        rig.publish("own/load", b"nonsense")
        await eventually(lambda: "feed:own/load" in rig.alarms)
        rows = [{"time": rig.time(h).isoformat(), "load_forecast_kw": h} for h in (22, 23)]
        rig.publish("own/load", rows)
        await eventually(lambda: "feed:own/load" not in rig.alarms)
        assert known(rig, Series.LOAD_FORECAST, 23) == 23
        assert known(rig, Series.GAS, 12, days=1) == 42


async def test_a_live_period_is_replayed_as_it_was_seen(rig, services):
    """Tomorrow's prices come at 15:00, two hours later than a backtest would assume."""
    rig.at(11)
    services.published_until = rig.time(0, days=1)
    site = {"market": MARKET, "gas": GAS, "feeds": quick(services, "energy-charts")}
    async with rig.plant():
        async with rig.service(with_history(rig), **site):
            await eventually(lambda: rig.messages("bess/setpoint"))
            rig.at(15)
            services.published_until = rig.time(0, days=2)
            await eventually(lambda: known(rig, Series.PRICE, 9, days=1) > 0)
            await eventually(lambda: rig.agent.book.settled_until)
        rig.at(0, 30, days=2)
        async with rig.service(with_history(rig), **site):
            await eventually(lambda: rig.agent.book.record(TOMORROW).result)
    period = Period(TOMORROW, TOMORROW)
    with open_database(rig.ledger, create=False) as database:
        history = history_as_seen(database, make_site(market=MARKET, gas=GAS), period, 60)
    ledger = await asyncio.to_thread(trade, history, period, MEAN)
    assert {t.confirmed_at.astimezone(rig.site.calendar.zone).hour for t in ledger.of(Trade)} == {
        15
    }
    assert {a.source for a in ledger.of(Arrival)} == {"energy-charts", "--data"}


async def test_from_a_zone_and_a_meter_export_to_a_backtest(tmp_path):
    def trader(line):
        return asyncio.to_thread(run_trader, *line.split(), cwd=tmp_path)

    times = pd.date_range("2025-03-20", "2025-04-02 23:45", freq="15min", tz="Europe/Berlin")
    meter = pd.DataFrame(
        {"Zeit": times.strftime("%d.%m.%Y %H:%M"), "Wert (kWh)": 2.5 + times.hour / 4}
    )
    meter.drop(500).to_csv(tmp_path / "zähler.csv", sep=";", decimal=",", index=False)
    assert not (await trader("init --zone at --battery-kwh 40")).returncode
    async with Services(lambda: datetime(2025, 3, 25, tzinfo=UTC)).running() as services:
        fetch = (
            "fetch site.toml --from 2025-03-20 --to 2025-04-02 --base-url "
            f"{services.address}/energy-charts"
        )
        done = await trader(fetch)
        assert done.returncode == 1, done.stderr
        assert "7 of 14 days; missing 2025-03-27 to 2025-04-02" in done.stdout
        services.published_until += 30 * DAY
        assert not (await trader(fetch)).returncode
        resumed_s = int(services.requests[-1].query["start"])
        assert resumed_s == pd.Timestamp("2025-03-27", tz="Europe/Berlin").timestamp()
    done = await trader(
        "backtest site.toml --data history.csv zähler.csv --from 2025-03-30 --to 2025-03-31 --json"
    )
    assert not done.returncode, done.stderr
    result = json.loads(done.stdout)
    assert result["hindsight_cost_eur"] <= result["realized_cost_eur"] < result["idle_cost_eur"]
    assert any("filled 1 gap(s) in load_kw" in note for note in result["notes"])


async def test_fetch_fails_over_adds_pv_and_spares_other_files(tmp_path, monkeypatch):

    monkeypatch.setenv("ENTSOE_TOKEN", SECRET)
    period, out = Period(date(2023, 6, 2), date(2023, 6, 3)), tmp_path / "out.csv"
    async with Services(lambda: datetime(2025, 7, 1, tzinfo=UTC)).running() as services:
        services.down = {"entsoe"}
        feeds = quick(services, "entsoe", "awattar", "energy-charts", "entsoe-imbalance", "pvgis")
        settings = load_site_file(
            write_site(tmp_path / "site.toml", market={"zone": "AT"}, pv=ROOF, feeds=feeds)
        )
        assert await fetch(Order.of(settings, None, (), None), period, out)
        assert not services.asked("energy-charts")
        table = pd.read_csv(out, parse_dates=["time"])
        np.testing.assert_array_equal(table.da_price_eur_mwh, table.time.map(price_at))
        assert (len(table), table.shape[1], table.pv_kw.max().round()) == (192, 6, 70)

        for path, zone, message in (
            (out, "NL", "no prices for NL"),
            (tmp_path / "site.toml", None, "left alone"),
        ):
            before = path.read_bytes()
            with pytest.raises(InputError, match=message):
                await fetch(Order.of(settings, zone, (), None), period, path)
            assert path.read_bytes() == before


async def test_a_new_service_learns_from_the_zones_past_forecasts(rig, services):
    rig.at(11)
    feeds = quick(services, "entsoe-forecasts", "open-meteo-zone")
    async with rig.plant(), rig.service(market=MARKET, gas=GAS, history_days=7, feeds=feeds):
        knowledge = rig.agent.ports.timeline.known_for_bid(rig.clock.now(), 7, TOMORROW)
        assert not [key for key in rig.alarms if key.startswith("feed:")]
    days = {
        series.heading: np.flatnonzero(~np.isnan(values.reshape(-1, 24)).any(axis=1)).tolist()
        for series, values in knowledge.series.items()
    }
    assert days["national_demand_mw"] == days["zone_wind_share"][:9] == list(range(9))
    assert days["national_wind_mw"] == list(range(8))  # tomorrow's comes in the evening
    assert set(knowledge.values(Series.regressor("zone_wind_share"))[8 * 24 :][:24]) == {1.0}


async def test_fetched_forecasts_are_known_only_from_when_they_were_due(tmp_path, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", SECRET)
    out, day = tmp_path / "out.csv", date(2025, 6, 3)
    async with Services(lambda: datetime(2025, 7, 1, tzinfo=UTC)).running() as services:
        feeds = quick(services, "entsoe", "entsoe-forecasts", "open-meteo-zone")
        feeds[2]["places"] = [[50, 8], [54, 9]]
        path = write_site(tmp_path / "site.toml", **BATTERY_ALONE, market=MARKET, feeds=feeds)
        order = Order.of(site := load_site_file(path), None, (), None)
        assert await fetch(order, Period(day - 2 * DAY, day - DAY), out)
        assert await fetch(order, Period(day - 2 * DAY, day), out)
        asked, whole = len(services.requests), out.read_text()
        assert await fetch(order, Period(day - 2 * DAY, day), out)
        assert (len(services.requests), out.read_text()) == (asked, whole)
    timeline = load_history(site.site, [out], Period(day, day)).timeline(site.calendar.end_of(day))

    def seen(heading, hour):
        now, start = site.calendar.at(day - DAY, time(hour)), site.calendar.start_of(day)
        return timeline.read(Series.regressor(heading), start, 24, now)

    assert np.isnan([seen("national_demand_mw", 9), seen("national_wind_mw", 17)]).all()
    assert seen("national_demand_mw", 11)[2] == 50_000
    assert seen("national_offshore_wind_mw", 18)[2] == 4000
    assert set(seen("zone_temperature_c", 11)) == {52}
    # Only the first hours of the day had been forecast within a day.
    shares = [round((speed**3 - 27) / (1728 - 27), 3) for speed in (11, 10)]
    assert seen("zone_wind_share", 11)[[0, 3, 4, 23]].tolist() == np.repeat(shares, 2).tolist()


async def test_the_national_forecasts_can_be_fetched_without_a_key(tmp_path):
    async with Services(lambda: datetime(2025, 7, 1, tzinfo=UTC)).running() as services:
        feeds = quick(services, "energy-charts-forecasts")
        site = load_site_file(write_site(tmp_path / "site.toml", market=MARKET, feeds=feeds))
        assert await fetch(
            Order.of(site, None, (), None), Period(FIRST_DAY, FIRST_DAY), tmp_path / "f"
        )
    table = pd.read_csv(tmp_path / "f").groupby("issued_at").count().filter(like="national")
    assert table.to_dict("index") == {
        "2025-06-01T08:00:00Z": {
            "national_demand_mw": 96,
            "national_solar_mw": 0,
            "national_wind_mw": 0,
        },
        "2025-06-01T16:00:00Z": {
            "national_demand_mw": 0,
            "national_solar_mw": 96,
            "national_wind_mw": 96,
        },
    }


async def test_a_feed_brings_a_forecasts_quantiles_and_a_restart_keeps_them(rig):
    rig.at(9)
    rows = (f"{iso(rig.time(h, days=1))},{q},{100 * q + h}" for h in range(24) for q in (0.1, 0.9))
    (path := rig.folder / "own.csv").write_text(
        "time,quantile,da_price_forecast_eur_mwh\n" + "\n".join(rows)
    )
    async with rig.plant():
        for feeds in ([{"source": "file", "path": str(path)}], []):
            async with rig.service(market=MARKET, gas=GAS, feeds=feeds):
                knowledge = rig.agent.ports.timeline.known_at(rig.clock.now(), 7)
                assert knowledge.spread(Series.PRICE, TOMORROW).values[:, 5].tolist() == [95, 15]
                assert known(rig, Series.PRICE_FORECAST, 5, days=1) == pytest.approx(55)

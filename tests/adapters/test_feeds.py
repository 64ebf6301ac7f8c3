"""Each live adapter through real HTTP, against the imitated services."""

import gzip
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime, time, timedelta
from email.utils import format_datetime

import numpy as np
import pytest
from aiohttp import web

from adapters.feeds import http
from adapters.feeds.catalogue import open_feeds
from adapters.files.site_file import validate
from plant_trader.inputs.site_file import SiteFile
from tests.services import CALENDAR, between, price_at
from tests.support import HEAT_NETWORK, SITE
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

# The next day has 25 hours, and the history reaches back into the hourly auctions.
NOW = datetime(2025, 10, 25, 12, tzinfo=UTC)
TOMORROW = date(2025, 10, 26)
KEY = {"env": "ENTSOE_TOKEN"}
PRICE_ZONES = {
    "entsoe": "DE-LU",
    "energy-charts": "NL",
    "awattar": "AT",
    "energinet": "DK1",
    "gme": "IT-NORD",
}
IMBALANCE_ZONES = {"entsoe-imbalance": "NL", "energinet-imbalance": "DK2", "elia": "BE"}
WEATHER = ("open-meteo", "open-meteo-ensemble", "forecast-solar")
SOURCES = (*PRICE_ZONES, *IMBALANCE_ZONES, *WEATHER, "url")
PLANES = [{"peak_kw": 60, "azimuth_deg": 90}, {"peak_kw": 40, "azimuth_deg": 270}]


@asynccontextmanager
async def opened(services, source, history_days=7, planes=PLANES, zone=None, site=None, **changes):
    changes |= {"token": KEY} if source in (*WEATHER, "url") else {}
    table = SITE | {
        "history_days": history_days,
        "market": {"zone": zone or (PRICE_ZONES | IMBALANCE_ZONES).get(source, "DE-LU")},
        "pv": {"peak_kw": 100, "latitude": 50, "longitude": 8, "planes": planes},
        "feeds": [{k: v for k, v in services.feed(source, **changes).items() if v is not None}],
    }
    settings = validate(table | (site or {}), SiteFile, "site")
    async with open_feeds(settings.site, settings.feeds, None, settings.exchange_rates) as (feed,):
        feed.calendar = settings.calendar
        yield feed


def of_day(feed, delivery, series, day=TOMORROW):
    first = feed.calendar.count(delivery.start, feed.calendar.start_of(day))
    return delivery.columns[series][first : first + feed.calendar.intervals_in(day)]


@pytest.mark.parametrize("source", PRICE_ZONES | IMBALANCE_ZONES)
async def test_prices_arrive_whole_with_their_history(services, source):
    services.limits = {}  # or Energinet's history would take a second poll
    async with opened(services, source, history_days=60, requests_per_minute=100) as feed:
        delivery = await feed.fetch(NOW)
    calendar = feed.calendar
    last_day = TOMORROW if source in PRICE_ZONES else TOMORROW - DAY
    times = between(
        calendar.start_of(TOMORROW - 61 * DAY), calendar.end_of(last_day), calendar.step
    )
    *others, prices = (v for series, v in delivery.columns.items() if series is not Series.EXAA)
    assert (delivery.start, delivery.problem) == (times[0], None)
    np.testing.assert_array_equal(prices, list(map(price_at, times)))
    for long_prices in others:
        np.testing.assert_allclose(long_prices, prices - 10)


@pytest.mark.parametrize("source", PRICE_ZONES | IMBALANCE_ZONES)
async def test_not_published_is_a_normal_state(services, source):
    services.published_until = NOW - 30 * DAY
    async with opened(services, source) as feed:
        delivery = await feed.fetch(NOW)
    assert (delivery.columns, delivery.problem) == ({}, None)


@pytest.mark.parametrize("source", SOURCES)
async def test_passing_faults_are_retried_and_lasting_ones_named(services, source):
    async with opened(services, source, attempts=5) as feed:
        services.faults = [429, 503, "cut off", "empty"]
        assert (await feed.fetch(NOW)).columns
        assert not services.faults
    lasting = {
        429: "HTTP 429",
        500: "HTTP 500",
        "cut off": "cut off",
        "empty": "was empty",
        "slow": "no full reply",
    }
    for fault, message in lasting.items():
        timeout_s = 0.1 if fault == "slow" else 30
        async with opened(services, source, attempts=2, timeout_seconds=timeout_s) as feed:
            services.faults = [fault] * 12
            with pytest.raises(InputError, match=message) as error:
                await feed.fetch(NOW)
        assert "s3cret" not in str(error.value)


async def test_a_refused_token_is_not_retried(services, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", "wrong")
    async with opened(services, "entsoe") as feed:
        with pytest.raises(
            InputError, match=r"HTTP 401 \(Authentication failed\); check its token"
        ):
            await feed.fetch(NOW)
    assert len(services.requests) == 1


@pytest.mark.parametrize("form", ["seconds", "date", "body", "unsaid"])
async def test_a_service_that_asks_for_a_pause_is_left_alone(services, form):
    later = datetime.now(UTC) + timedelta(minutes=30)
    headers = {"seconds": {"Retry-After": "1800"}, "date": {"Retry-After": format_datetime(later)}}
    body = {"message": {"ratelimit": {"retry-at": later.isoformat()}}} if form == "body" else {}
    services.faults = [web.json_response(body, status=429, headers=headers.get(form))]
    async with opened(services, "entsoe") as feed:
        for _ in range(2):
            with pytest.raises(
                InputError,
                match=r"another 5\d\d|another 600" if form == "unsaid" else r"another 1[78]",
            ):
                await feed.fetch(NOW)
    assert len(services.requests) == 1


async def test_a_services_own_rate_limit_is_kept(services):
    async with opened(services, "energy-charts") as feed:
        await feed.fetch(NOW)
        await feed.fetch(NOW)
        with pytest.raises(InputError, match="rate limit"):
            await feed.fetch(NOW)
    assert len(services.requests) == 2


async def test_a_reply_is_capped_after_decompression(services, monkeypatch):
    monkeypatch.setattr(http, "MAX_REPLY_BYTES", 1_000_000)
    services.faults = [
        web.Response(body=gzip.compress(b" " * 2_000_000), headers={"Content-Encoding": "gzip"})
    ]
    async with opened(services, "url") as feed:
        with pytest.raises(InputError, match="larger than 1 MB"):
            await feed.fetch(NOW)


async def test_entsoe_pages_and_keeps_the_morning_auction_apart(services):
    async with opened(services, "entsoe", history_days=90, zone="AT") as feed:
        await feed.fetch(NOW)
        assert [url.query["offset"] for url in services.requests] == ["0", "0", "100"]
        services.sequences = (2,)
        delivery = await feed.fetch(NOW)
    assert list(delivery.columns) == [Series.EXAA]
    assert delivery.columns[Series.EXAA][0] == 2 * services.price_at(delivery.start)
    assert "another auction" in delivery.notes[0]


async def test_partial_days_and_false_zeros_are_left_out_with_a_problem(services):
    repeated_hour = datetime(2025, 10, 26, 1, tzinfo=UTC)
    async with opened(services, "energy-charts") as feed:
        for value, message in ((None, "partial day"), (0, "look false")):
            services.price_at = lambda t, v=value: v if t.replace(minute=0) == repeated_hour else 70
            delivery = await feed.fetch(NOW)
            assert message in delivery.problem
            assert np.isnan(of_day(feed, delivery, Series.PRICE)).all()
            assert set(of_day(feed, delivery, Series.PRICE, TOMORROW - DAY)) == {70}


async def test_prices_in_another_currency_or_unit_are_not_used(services):
    midnight_s = datetime(2025, 10, 24, 22, tzinfo=UTC).timestamp()
    times = {"unix_seconds": [midnight_s + 3600 * hour for hour in range(24)]}
    replies = ({"unit": "DKK/MWh", "price": [1] * 24}, {"price": [90_000] * 24})
    services.faults = [web.json_response(times | reply) for reply in replies]
    async with opened(services, "energy-charts") as feed:
        with pytest.raises(InputError, match="in DKK/MWh"):
            await feed.fetch(NOW)
        delivery = await feed.fetch(NOW)
    assert "beyond the market's limits" in delivery.problem
    assert np.isnan(delivery.columns[Series.PRICE]).all()


async def test_gme_logs_in_again_when_its_token_expires(services, monkeypatch):
    async with opened(services, "gme") as feed:
        await feed.fetch(NOW)
        services.gme_token = "second-bearer"
        assert (await feed.fetch(NOW)).columns
    assert [url.name for url in services.requests].count("Auth") == 2
    monkeypatch.setenv("GME_PASSWORD", "expired")
    async with opened(services, "gme") as feed:
        with pytest.raises(InputError, match="login was refused"):
            await feed.fetch(NOW)


async def test_each_roof_plane_peaks_towards_its_own_side(services):
    peaks = {}
    for azimuth in (90, 180, 270):
        async with opened(
            services, "open-meteo", planes=[{"peak_kw": 100, "azimuth_deg": azimuth}]
        ) as feed:
            power_kw = of_day(feed, await feed.fetch(NOW), Series.PV_FORECAST)
        assert not power_kw[:20].any()
        peaks[azimuth] = power_kw @ np.arange(100) / power_kw.sum(), power_kw.sum()
    assert peaks[90][0] + 2 < peaks[180][0] < peaks[270][0] - 2
    assert peaks[180][1] > max(peaks[90][1], peaks[270][1])


async def test_an_ensemble_brings_its_members_and_their_mean(services):
    async with opened(services, "open-meteo-ensemble") as feed:
        delivery = await feed.fetch(NOW)
    energies = np.nansum(delivery.pv_members_kw, axis=1)
    assert len(energies) == 5
    assert (np.diff(energies) < 0).all()
    assert np.nansum(delivery.columns[Series.PV_FORECAST]) == pytest.approx(
        energies.mean(), rel=1e-3
    )


@pytest.mark.parametrize("source", ["open-meteo", "open-meteo-ensemble"])
async def test_a_heat_network_without_pv_gets_the_temperature(services, source):
    table = SITE | HEAT_NETWORK | {"heat": {"latitude": 50, "longitude": 8}}
    settings = validate(table | {"feeds": [services.feed(source, token=KEY)]}, SiteFile, "site")
    async with open_feeds(settings.site, settings.feeds, None) as (feed,):
        feed.calendar, delivery = settings.calendar, await feed.fetch(NOW)
    assert list(delivery.columns) == [Series.TEMPERATURE_FORECAST]
    assert set(of_day(feed, delivery, Series.TEMPERATURE_FORECAST)) == {18}


async def test_forecast_solar_adds_up_the_planes(services):
    async with opened(services, "forecast-solar") as feed:
        power_kw = of_day(feed, await feed.fetch(NOW), Series.PV_FORECAST)
    assert power_kw.max() == pytest.approx(50)
    assert [url.parts[-2:] for url in services.requests] == [("-90", "60"), ("90", "40")]


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        ({"source": "entso"}, "feeds[0]: 'source' cannot be 'entso'; use one of 'file'"),
        ({"path": "a.csv"}, "feeds[0]: needs 'source'"),
        ({"source": "entsoe", "tokn": 1}, "feeds[0].tokn: unknown setting; did you mean token?"),
        ({"source": "entsoe", "token": "abc"}, "feeds[0].token: a secret must not stand here"),
        ({"source": "file", "path": "a", "units": {"lode": "W"}}, "unknown series 'lode'"),
    ],
)
def test_a_wrong_feed_setting_is_explained(feed, message):
    with pytest.raises(InputError) as error:
        validate(SITE | {"feeds": [feed]}, SiteFile, "site")
    assert message in str(error.value)


async def test_the_morning_auction_is_asked_for_before_the_noon_gate(services):
    today = CALENDAR.day_of(NOW)
    async with opened(services, "entsoe", zone="DE-LU") as feed:
        feed.supplied = lambda _, start, count: np.full(count, start < CALENDAR.end_of(today))
        assert await feed.fetch(CALENDAR.at(today, time(10, 15))) is None
        services.sequences = (2,)
        delivery = await feed.fetch(CALENDAR.at(today, time(10, 35)))
    assert (delivery.start, list(delivery.columns)) == (CALENDAR.end_of(today), [Series.EXAA])

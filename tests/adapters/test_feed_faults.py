"""Outages, bad days and odd replies, with each service's real rate limit in force."""

from contextlib import suppress
from datetime import UTC, date, datetime

import numpy as np
import pytest
from aiohttp import web

from adapters.feeds.http import NotNowError
from adapters.feeds.poller import _RETRY_S
from adapters.files.site_file import validate
from plant_trader.inputs import fetch
from plant_trader.inputs.site_file import SiteFile
from plant_trader.tables import read_data
from tests.adapters.test_feeds import NOW, TOMORROW, of_day, opened
from tests.services import (
    CALENDAR,
    QUARTER,
    acknowledgement,
    balancing_document,
    between,
    imbalance_series,
    price_at,
    zipped,
)
from tests.support import SITE
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series

TODAY = TOMORROW - DAY
SHORT = Series.IMBALANCE_SHORT


def priced_days(delivery, series=Series.PRICE):
    rows = np.flatnonzero(~np.isnan(delivery.columns[series]))
    return {CALENDAR.day_of(delivery.start + int(row) * QUARTER) for row in rows}


async def test_an_outage_is_tried_four_times_and_named_as_it_is(services):
    services.down = {"energy-charts"}
    async with opened(services, "energy-charts") as feed:
        with pytest.raises(InputError, match=r"^HTTP 503") as error:
            await feed.fetch(NOW)
        assert "rate limit" not in str(error.value)
        assert len(services.requests) == 4
        services.down = set()
        assert TOMORROW in priced_days(await feed.fetch(NOW))


async def test_a_service_that_cannot_be_reached_spends_no_allowance(services, unused_tcp_port):
    address = f"http://127.0.0.1:{unused_tcp_port}"
    async with opened(services, "energy-charts", base_url=address) as feed:
        for _ in range(3):
            with pytest.raises(InputError, match="cannot be reached"):
                await feed.fetch(NOW)


OUTAGES = {
    "503": lambda: web.Response(status=503),
    "404": lambda: web.Response(status=404),
    "come back tomorrow": lambda: web.Response(status=503, headers={"Retry-After": "86400"}),
    "a page of apology": lambda: web.Response(text="<html>Back soon</html>"),
}


@pytest.mark.parametrize("outage", OUTAGES)
async def test_awattar_works_at_the_first_poll_after_a_long_outage(services, skip_time, outage):
    async with opened(services, "awattar") as feed:
        for _ in range(110):  # nine hours
            services.faults = [OUTAGES[outage]() for _ in range(4)]
            with pytest.raises(InputError, match=r"HTTP \d|web page"):
                await feed.fetch(NOW)
            skip_time(_RETRY_S)
        services.faults = []
        assert TOMORROW in priced_days(await feed.fetch(NOW))


@pytest.mark.parametrize(("price", "days"), [(4100, 93), (90_000, 92), ("n/a", 92), (1e30, 92)])
async def test_one_odd_price_costs_at_most_its_own_day(services, price, days):
    odd = NOW - 18 * DAY
    services.price_at = lambda time: price if time == odd else price_at(time)
    async with opened(services, "energy-charts", history_days=91) as feed:
        delivery = await feed.fetch(NOW)
    assert (len(priced_days(delivery)), delivery.problem) == (days, None)
    assert any(str(odd.date()) in note for note in delivery.notes)


@pytest.mark.parametrize("status", [500, 400, 200])
@pytest.mark.parametrize("bad_day", [TODAY - 17 * DAY, TOMORROW])
async def test_a_day_that_breaks_its_request_costs_no_other(services, tmp_path, status, bad_day):
    sound = services.entsoe

    async def stumbling(request, query):
        if query["periodStart"] <= f"{bad_day:%Y%m%d}1200" < query["periodEnd"]:
            return web.Response(status=status, text="<cut")
        return await sound(request, query)

    services.entsoe = stumbling
    async with opened(services, "entsoe", history_days=20) as feed:
        delivery = await feed.fetch(NOW)
    assert set(Period(TODAY - 20 * DAY, TOMORROW).days()) - priced_days(delivery) == {bad_day}
    assert str(bad_day) in delivery.problem
    site = validate(SITE | {"feeds": [services.feed("entsoe")]}, SiteFile, "site")
    period, out = Period(bad_day - 9 * DAY, TOMORROW), tmp_path / "prices.csv"
    assert not await fetch.fetch(fetch.Order.of(site, "NL", (), None), period, out)
    prices = read_data(out).da_price_eur_mwh.dropna()
    assert set(period.days()) - set(map(CALENDAR.day_of, prices.index)) == {bad_day}


async def test_polling_for_a_late_day_never_spends_the_whole_allowance(services, skip_time):
    services.published_until, waits = CALENDAR.end_of(TODAY - 9 * DAY), 0
    async with opened(services, "awattar") as feed:
        for _ in range(288):  # a day
            with suppress(NotNowError):
                await feed.fetch(NOW)
                waits = -1
            waits += 1
            assert waits <= 6
            skip_time(_RETRY_S)
    assert 80 < len(services.requests) <= 100


async def test_days_without_a_rate_cost_no_others(services, tmp_path):
    (tmp_path / "rates.csv").write_text(f"Date,SEK\n{TODAY - 7 * DAY},11\n")
    site = {"currency": "SEK", "exchange_rates": {"SEK": str(tmp_path / "rates.csv")}}
    async with opened(services, "entsoe", zone="SE3", site=site) as feed:
        delivery = await feed.fetch(NOW)
    assert max(priced_days(delivery)) == TODAY
    assert f"no rate for SEK on {TOMORROW}" in delivery.problem
    async with opened(
        services, "entsoe", zone="SE3", site=site | {"exchange_rates": {"SEK": 0.09}}
    ) as feed:
        with pytest.raises(InputError, match="wrong way round"):
            await feed.fetch(NOW)


async def test_fetch_leaves_out_a_day_with_an_impossible_price(services, tmp_path):
    services.price_at = lambda time: 99_999 if time == NOW else price_at(time)
    order = fetch.Order.of(None, "NL", ["energy-charts"], f"{services.address}/energy-charts")
    assert not await fetch.fetch(order, Period(TODAY - DAY, TODAY), tmp_path / "prices.csv")
    assert len(read_data(tmp_path / "prices.csv")) == 96


async def test_a_last_page_with_only_another_auction_loses_nothing(services):
    services.sequences, later = (1, 2), datetime(2026, 1, 20, 12, tzinfo=UTC)
    services.published_until = CALENDAR.end_of(later.date() + DAY)
    services.leading_series = 1  # so that the last page holds one series, of sequence 2
    async with opened(services, "entsoe", history_days=48, zone="PL") as feed:
        delivery = await feed.fetch(later)
    assert [url.query["offset"] for url in services.requests] == ["0", "100"]
    assert (len(priced_days(delivery)), delivery.problem) == (50, None)


async def test_a_failed_page_keeps_the_pages_before_it(services):
    services.energinet_page, services.limits = 96, {}
    async with opened(services, "energinet", requests_per_minute=10) as feed:
        services.faults = [None, None, web.Response(text="{")]
        delivery = await feed.fetch(NOW)
    assert len(priced_days(delivery)) == 2
    assert "not valid JSON" in delivery.problem


async def test_a_damaged_series_costs_only_its_own_day(services):
    days = [
        between(CALENDAR.start_of(d), CALENDAR.end_of(d), QUARTER) for d in (TODAY - DAY, TODAY)
    ]
    damaged, sound = ("".join(imbalance_series(times, price_at)) for times in days)
    damaged = damaged.replace("<position>1<", "<position>999<")
    services.faults = [web.Response(body=zipped(balancing_document(damaged + sound)))]
    async with opened(services, "entsoe-imbalance") as feed:
        delivery = await feed.fetch(NOW)
    assert priced_days(delivery, SHORT) == {TODAY}
    assert "is damaged" in delivery.notes[0]


@pytest.mark.parametrize("order", [1, -1])
async def test_a_final_imbalance_price_beats_an_intermediate_one(services, order):
    times = between(CALENDAR.start_of(TODAY), CALENDAR.end_of(TODAY), QUARTER)
    documents = [
        balancing_document("".join(imbalance_series(times, lambda _: 50)), "A01"),
        balancing_document("".join(imbalance_series(times[:48], lambda _: 70)), "A02"),
    ]
    services.faults = [web.Response(body=zipped(*documents[::order]))]
    async with opened(services, "entsoe-imbalance") as feed:
        prices = of_day(feed, await feed.fetch(NOW), SHORT, TODAY)
    assert prices.tolist() == [70] * 48 + [50] * 48


@pytest.mark.parametrize(("days", "requests"), [(50, 1), (80, 3)])
async def test_a_full_imbalance_reply_is_not_paged(services, days, requests):
    later = datetime(2026, 1, 20, 12, tzinfo=UTC)
    services.published_until = later
    async with opened(services, "entsoe-imbalance", history_days=days - 1) as feed:
        assert len(priced_days(await feed.fetch(later), SHORT)) == days
    assert len(services.requests) == requests
    assert all("offset" not in url.query for url in services.requests)


async def test_imbalance_in_another_currency_needs_a_rate_or_is_the_sites_own(services, tmp_path):
    services.imbalance_currency = "PLN"
    (tmp_path / "rates.csv").write_text(
        f"Date,USD,PLN\n{TODAY - DAY},1.1,5\n{TODAY - 7 * DAY},1.1,4\n"
    )
    in_zloty = np.array([price_at(t) for t in between(CALENDAR.start_of(TODAY), NOW, QUARTER)])
    for changes, rate in (
        ({"exchange_rates": {"PLN": 4.0}}, 4),
        ({"exchange_rates": {"PLN": str(tmp_path / "rates.csv")}}, 5),
        ({"currency": "PLN"}, 1),
    ):
        async with opened(services, "entsoe-imbalance", zone="PL", site=changes) as feed:
            prices = of_day(feed, await feed.fetch(NOW), SHORT, TODAY)
        np.testing.assert_allclose(prices[: len(in_zloty)], in_zloty / rate)
    async with opened(services, "entsoe-imbalance", zone="PL") as feed:
        with pytest.raises(InputError, match=r"in PLN/MWh; .* under \[exchange_rates\]"):
            await feed.fetch(NOW)


async def test_german_imbalance_comes_from_netztransparenz_and_italian_needs_no_area(services):
    async with opened(services, "entsoe-imbalance", zone="DE-LU") as feed:
        with pytest.raises(InputError, match=r"reBAP from netztransparenz\.de"):
            await feed.fetch(NOW)
    assert not services.requests
    services.files["data"] = (
        b"Datum;Zeitzone;von;bis;Datentyp;Einheit;reBAP unterdeckt;reBAP ueberdeckt\n"
        b"25.10.2025;CEST;00:00;00:15;reBAP;EUR/MWh;1.060,50;-3,00\n"
        + b"".join(
            f"25.10.2025;CEST;00:{m};00:{m + 14};reBAP;EUR/MWh;1.060,50;-3,00\n".encode()
            for m in (15, 30, 45)
        )
        + b"25.10.2025;CEST;01:00;01:15;reBAP;EUR/MWh;N.A.;N.A.\n"
    )
    async with opened(services, "url") as feed:
        delivery = await feed.fetch(NOW)
    np.testing.assert_array_equal(of_day(feed, delivery, SHORT, TODAY)[3:5], [1060.5, np.nan])
    assert of_day(feed, delivery, Series.IMBALANCE_LONG, TODAY)[0] == -3
    async with opened(services, "entsoe-imbalance", zone="IT-NORD") as feed:
        assert TODAY in priced_days(await feed.fetch(NOW), SHORT)


async def test_no_matching_data_is_no_failure_whatever_its_status(services):
    services.faults = [acknowledgement("No matching data found for Data item", 400)]
    async with opened(services, "entsoe") as feed:
        delivery = await feed.fetch(NOW)
    assert (delivery.columns, delivery.problem) == ({}, None)


async def test_history_gets_its_turn_where_the_limit_is_one_request_a_poll(services, skip_time):
    days = set()
    async with opened(services, "energinet-imbalance", history_days=40) as feed:
        for _ in range(2):
            delivery = await feed.fetch(NOW)
            assert delivery.problem is None
            days |= priced_days(delivery, Series.IMBALANCE)
            skip_time(900)
    assert len(days) == 41


@pytest.mark.parametrize(
    ("first", "outcome"),
    [(date(2005, 1, 1), "2 of 2 days"), (date(2025, 6, 1), "only 2005-01-01 to 2023")],
)
async def test_pvgis_is_asked_only_for_its_own_years(services, tmp_path, capsys, first, outcome):
    pv = {"peak_kw": 10, "latitude": 50, "longitude": 8}
    site = validate(SITE | {"pv": pv, "feeds": [services.feed("pvgis")]}, SiteFile, "site")
    order, out = fetch.Order.of(site, "DE-LU", (), None), tmp_path / "pv.csv"
    is_complete = await fetch.fetch(order, Period(first, first + DAY), out)
    assert outcome in capsys.readouterr().out
    assert is_complete == bool(services.requests) == (first.year == 2005)
    assert not is_complete or read_data(out).pv_kw.notna().sum() == 192


@pytest.mark.parametrize("zone", ["RO", "GR", "BG", "HR", "IE"])
async def test_the_further_zones_have_prices(services, zone):
    async with opened(services, "entsoe", zone=zone) as feed:
        assert TOMORROW in priced_days(await feed.fetch(NOW))


async def test_british_prices_must_come_from_a_file(services):
    with pytest.raises(InputError, match=r"no data for GB.*as a file"):
        async with opened(services, "entsoe", zone="GB"):
            pass


async def test_a_refusal_names_its_reason_or_the_plan_that_is_needed(services, monkeypatch):
    services.faults = [403]
    async with opened(services, "open-meteo-ensemble") as feed:
        with pytest.raises(InputError, match="Professional plan"):
            await feed.fetch(NOW)
    monkeypatch.setenv("GME_PASSWORD", "old-password")
    async with opened(services, "gme") as feed:
        with pytest.raises(InputError, match=r"refused \(Password expired\)"):
            await feed.fetch(NOW)

"""The results of intraday auctions and reserve tenders, from feeds and files. All are made up."""

import json
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest

from adapters.formats.hints import Hints
from adapters.formats.recognise import read_file
from tests.adapters.test_feeds import NOW, TOMORROW, of_day, opened
from tests.services import CALENDAR, between, price_at, reserve_results
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

TODAY = TOMORROW - DAY
DAY_IN_JUNE = date(2025, 6, 2)


async def test_each_intraday_auction_keeps_its_own_prices_and_one_may_be_missing(services):
    services.intraday_auctions = lambda day: (1, 3) if day == TODAY else (1, 2, 3)
    async with opened(services, "entsoe-intraday") as feed:
        delivery = await feed.fetch(NOW)
    calendar = feed.calendar
    prices = np.array(
        list(
            map(price_at, between(calendar.start_of(TODAY), calendar.end_of(TODAY), calendar.step))
        )
    )
    first, second, third = (
        of_day(feed, delivery, series, TODAY) for series in (Series.IDA1, Series.IDA2, Series.IDA3)
    )
    np.testing.assert_allclose(first, prices + 1)
    assert np.isnan(second).all()
    np.testing.assert_allclose(third, np.where(np.arange(96) < 48, np.nan, prices + 3))
    assert delivery.problem is None


async def test_fcr_is_priced_by_the_hour_also_when_a_block_has_five(services):
    async with opened(services, "regelleistung-fcr") as feed:
        prices = of_day(feed, await feed.fetch(NOW), Series.FCR)
    assert prices.tolist() == [10.1] * 20 + [(50.5 + n) / 4 for n in range(1, 6) for _ in range(16)]


async def test_afrr_brings_both_ways_and_is_not_asked_for_before_its_gate(services):
    async with opened(services, "regelleistung-afrr") as feed:
        delivery = await feed.fetch(CALENDAR.at(TODAY, time(8, 59)))
    assert max(url.query["deliveryDate"] for url in services.requests) == str(TODAY)
    assert {series: of_day(feed, delivery, series, TODAY)[16] for series in delivery.columns} == {
        Series.AFRR_UP: 13.5,
        Series.AFRR_UP_MEAN: 12.5,
        Series.AFRR_DOWN: 8.5,
        Series.AFRR_DOWN_MEAN: 7.5,
    }


async def test_a_404_is_a_failure_only_for_a_day_that_is_long_published(services):
    services.published_until = CALENDAR.end_of(TODAY)
    async with opened(services, "regelleistung-fcr") as feed:
        assert (await feed.fetch(NOW)).problem is None
    services.published_until = CALENDAR.start_of(TODAY)
    async with opened(services, "regelleistung-fcr") as feed:
        assert "404" in (await feed.fetch(NOW)).problem


@pytest.mark.parametrize("zone", ["DE-LU", "AT", "CZ"])
def test_a_real_workbook_has_afrr_prices_for_each_country(shared, zone):
    (path,) = shared.glob("more-files/RESULT_OVERVIEW_*aFRR*.xlsx")
    rows, country = pd.read_excel(path), {"DE-LU": "GERMANY", "AT": "AUSTRIA", "CZ": "CZECH"}[zone]
    column = next(c for c in rows if c.startswith(country) and "MARGINAL_CAPACITY" in c)
    upward = read_file(path, Hints(zone=zone)).track(Series.AFRR_UP)
    assert upward.values.tolist() == rows[column][rows.PRODUCT.str.startswith("POS")].tolist()


@pytest.mark.parametrize("form", ["xlsx", "csv", "german csv", "titled csv"])
@pytest.mark.parametrize(("zone", "price"), [(None, 12.625), ("AT", 5.0)])
def test_a_download_of_reserve_results_is_read_however_it_was_saved(tmp_path, form, zone, price):
    frame, path = reserve_results("FCR", DAY_IN_JUNE), tmp_path / f"results.{form.split()[-1]}"
    if form == "xlsx":
        frame.to_excel(path, index=False)
    else:
        german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
        frame.to_csv(path, index=False, **german if "german" in form else {})
    if "titled" in form:
        header, rows = path.read_text().split("\n", 1)
        path.write_text(f"Results\n\n{header.lower()}\n{rows}")
    (track,) = read_file(path, Hints(zone=zone)).tracks
    assert (track.name, len(track.values), track.values[0]) == (Series.FCR, 6, price)
    assert track.starts_s[1] == CALENDAR.at(DAY_IN_JUNE, time(4)).timestamp()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("aFRR", "mFRR", "it holds mFRR"),
        ("GERMANY", "TOTAL", "no capacity price for DE-LU"),
        ("POS_04_08", "POS_017", "line 3: 'POS_017' is no block"),
        ("2025-06-02", "6/2/25", "line 2: '6/2/25' is no date"),
    ],
)
def test_other_downloads_are_refused_by_name(tmp_path, old, new, message):
    text = reserve_results("aFRR", DAY_IN_JUNE).to_csv(index=False)
    (path := tmp_path / "results.csv").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_file(path, Hints())


def test_nord_pools_intraday_auction_is_not_taken_for_day_ahead(tmp_path):
    start = CALENDAR.start_of(DAY_IN_JUNE)
    entry = {
        "deliveryStart": start.isoformat(),
        "deliveryEnd": (start + timedelta(minutes=15)).isoformat(),
        "entryPerArea": {"SE3": 41.5},
    }
    reply = {"market": "SIDC_IntradayAuction2", "currency": "EUR", "multiAreaEntries": [entry]}
    (path := tmp_path / "reply.json").write_text(json.dumps(reply))
    (track,) = read_file(path, Hints()).tracks
    assert (track.name, track.values.tolist()) == (Series.IDA2, [41.5])

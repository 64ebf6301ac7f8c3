"""A column's meaning is read or asked for, and an offered answer is one that works."""

import numpy as np
import pytest

from adapters.formats.document import GRID_IMPORT
from adapters.formats.hints import Hints
from adapters.formats.questions import UnclearError
from adapters.formats.recognise import read_content
from tests.adapters.formats.made_up_meter import (
    ENDS,
    KW,
    NAIVE,
    STARTS,
    SUN_KW,
    assert_holds,
)
from tests.adapters.formats.test_tables import csv, read
from trader.inputs.timeline import Series

PRICES = 10 * KW
SIDES = {Series.IMBALANCE_SHORT: PRICES + 9, Series.IMBALANCE_LONG: PRICES}
SPANS = {
    "Datum": STARTS.strftime("%d.%m.%Y"),
    "Zeitzone": "CEST",
    "von": STARTS.strftime("%H:%M"),
    "bis": ENDS.strftime("%H:%M"),
}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"ID AEP in €/MWh": PRICES}, {Series.INTRADAY_INDEX: PRICES}),
        ({"Einheit": "EUR/MWh", "AEP-Schätzer": PRICES, "Status": 0}, {Series.IMBALANCE: PRICES}),
        ({"IDA2 price (EUR/MWh)": PRICES}, {Series.IDA2: PRICES}),
        ({"BG long (ct/kWh)": KW, "BG short (ct/kWh)": KW + 0.9}, SIDES),
        ({"Price Shortage €/MWh": PRICES + 9, "Price Surplus €/MWh": PRICES}, SIDES),
        (
            {"Price (EUR/MWh)": 5, "Imbalance price (EUR/MWh)": PRICES},
            {Series.IMBALANCE: PRICES},
        ),
        (
            {"Spot (EUR/MWh)": KW, "Imbalance price (EUR/MWh)": PRICES},
            {Series.PRICE: KW, Series.IMBALANCE: PRICES},
        ),
        ({"AEP-Schätzer €/MWh": KW, "reBAP €/MWh": PRICES}, {Series.IMBALANCE: PRICES}),
        ({"MCP (EUR/MWh)": PRICES}, {Series.PRICE: PRICES}),
        ({"Strompreis DE-LU [€/MWh]": PRICES}, {Series.PRICE: PRICES}),
        ({"Load (kW)": KW, "Network price (ct/kWh)": 8}, {Series.LOAD: KW}),
    ],
)
def test_each_price_is_read_as_what_it_is(columns, expected):
    assert_holds(read(csv(SPANS | columns)), expected)


@pytest.mark.parametrize(
    ("columns", "above"),
    [
        ({"Base price (EUR/MWh)": PRICES}, ""),
        ({"VWAP [EUR/MWh]": PRICES}, ""),
        ({"ID3 price (EUR/MWh)": PRICES}, ""),
        ({"ID3 price (EUR/MWh)": PRICES, "Volume (MW)": KW}, ""),
        ({"FCR demand (MW)": KW, "aFRR energy price (EUR/MWh)": PRICES}, ""),
        ({"Unit": "EUR/MWh", "Value": PRICES, "Market": "Intraday"}, ""),
        ({"Price (EUR/MWh)": PRICES}, "Imbalance settlement\n\n"),
        ({"Price (EUR/MWh)": PRICES, "System imbalance (MW)": KW}, ""),
    ],
)
def test_a_price_that_may_be_another_is_asked_about_and_never_offered_as_load(columns, above):
    content = csv(SPANS | columns, above=above)
    with pytest.raises(UnclearError, match="may not be those of the day-ahead") as asked:
        read(content)
    (question,) = asked.value.questions
    heading = question.likely.removeprefix("SERIES=")
    assert_holds(read(content, column=[f"price={heading}"]), {Series.PRICE: PRICES})


def test_an_inverters_yield_is_never_taken_for_load():
    day = slice(0, 96)
    counts_kwh = np.where(SUN_KW > 0, 900 + SUN_KW.cumsum() / 4, np.nan)[day]
    times = STARTS.strftime(NAIVE)[day]
    with pytest.raises(UnclearError, match="as PV is"):
        read(csv({"Zeit": times, "Zähler kWh": counts_kwh}), timezone="Europe/Berlin")
    above = "Version CSV|Tool Beam\n\n,E-Total\n,Counter\n"
    document = read(csv({"Zeit": times, "kWh": counts_kwh}, above=above), timezone="Europe/Berlin")
    (track,) = document.tracks
    assert track.name == Series.PV
    assert track.values.sum() / 4 == pytest.approx(np.nanmax(counts_kwh) - np.nanmin(counts_kwh))


def test_the_offered_clock_is_one_that_the_file_can_be_read_in():
    times = np.arange("2025-03-30T00", "2025-03-30T06", dtype="datetime64[h]").astype("M8[m]")
    content = csv({"time": times.astype(str), "Bezug (kW)": KW[:6]})
    with pytest.raises(UnclearError) as asked:
        read_content(content, Hints())
    (question,) = asked.value.questions
    document = read_content(content, Hints().answered(question.option, [question.likely]))
    np.testing.assert_allclose(document.track(GRID_IMPORT).values, KW[:6])


def test_no_answer_is_offered_for_a_file_that_is_refused_with_any():
    times = [*STARTS.strftime(NAIVE)[:9], STARTS.strftime(NAIVE)[0]]
    with pytest.raises(UnclearError, match=r"still refused: .*duplicate time") as asked:
        read_content(csv({"time": times, "Bezug (kW)": KW[:10]}), Hints())
    assert [question.likely for question in asked.value.questions] == ["ZONE"]


def test_a_file_with_issue_times_is_not_taken_for_what_happened():
    content = csv({"time": STARTS, "issued_at": "2025-06-11T06:00Z", "Spot €/MWh": PRICES})
    with pytest.raises(UnclearError) as asked:
        read(content)
    document = read(content, column=[question.likely for question in asked.value.questions])
    assert_holds(document, {Series.PRICE_FORECAST: PRICES})


def test_gas_is_not_taken_for_load_and_a_reserves_period_is_asked_for():
    with pytest.raises(UnclearError, match="no column is known"):
        read(csv(SPANS | {"OBIS": "7-20:99.33.17", "Wert": KW, "Einheit": "kWh"}))
    content, named = csv(SPANS | {"Preis [EUR/MW]": 4 * KW}), {"column": ["fcr=Preis"]}
    with pytest.raises(UnclearError, match="for how long it pays"):
        read(content, **named)
    assert_holds(read(content, unit=["fcr=0.25 EUR/MW/h"], **named), {Series.FCR: KW})

"""What the reader asks about or points out, and the options that answer it."""

import numpy as np
import pytest

from adapters.formats.document import GRID_IMPORT
from adapters.formats.questions import UnclearError
from tests.adapters.formats.made_up_meter import (
    ENDS,
    KW,
    LOAD,
    NAIVE,
    STARTS,
    SUN_KW,
    assert_holds,
    in_rows,
    workbook,
)
from tests.adapters.formats.test_tables import csv, read, zipped
from trader.errors import InputError
from trader.inputs.timeline import Series


def test_a_column_named_twice_adds_up_and_a_repeated_heading_is_asked_about():
    content = csv(in_rows(shop=KW / 4, hall=0.75 * KW))
    with pytest.raises(
        UnclearError, match="'shop value', 'hall value'; choose with --column load="
    ):
        read(content)
    assert_holds(read(content, column=["shop", "hall"]), LOAD)


def test_what_is_left_out_is_said():
    status = np.where(
        np.arange(192) < 3, "missing", np.where(np.arange(192) < 5, "estimated", "ok")
    )
    sheets = {"a": {"t": STARTS.astype(str), "Load kW": KW, "Status": status, "Flow": KW}}
    document = read(workbook(**sheets, b={"Customer": ["A"]}))
    assert_holds(document, {Series.LOAD: np.where(status == "missing", np.nan, KW)})
    assert document.ignored_columns == ["Flow"]
    for words in ("the sheet 'b'", "3 row(s) marked 'missing'", "2 row(s) marked 'estimated'"):
        assert any(words in note for note in document.notes)


@pytest.mark.parametrize(
    ("columns", "likely"),
    [
        ({"Value kW": SUN_KW}, ["export=Value kW"]),
        ({"A kW": SUN_KW, "B kW": SUN_KW / 2}, ["pv=A kW", "pv=B kW"]),
        ({"PV 1 kW": SUN_KW, "PV 2 kW": SUN_KW}, ["pv=HEADING"]),
        ({"Lieferung kW": KW, "Bezug kW": SUN_KW}, ["import=Lieferung kW", "export=Bezug kW"]),
        ({"t": STARTS.strftime(NAIVE), "Zeitzone": "UTC+1", "Last kW": KW}, ["Europe/Berlin"]),
        ({"Verbrauch Wärmepumpe kW": KW / 3, "Gesamt kW": KW}, ["load=HEADING"]),
        ({"Production kW": 25}, ["export=Production kW"]),
        ({"Price": 50 * KW, "Currency": "DKK"}, ["price=EUR/MWh", "DKK=NUMBER"]),
        ({"Load power": 1000 * KW}, ["load=W"]),
        ({"Grid (kW)": SUN_KW - KW}, ["export=Grid (kW)"]),
        ({"Einspeisung kW": SUN_KW, "Wert kW": KW}, ["import=Wert kW"]),
        ({"Load kWh": KW.reshape(2, 96).cumsum(axis=1).ravel()}, ["load=kWh counter"]),
    ],
)
def test_values_that_speak_against_a_guess_raise_a_question(columns, likely):
    with pytest.raises(UnclearError) as error:
        read(csv({"t": STARTS} | columns))
    assert [question.likely for question in error.value.questions] == likely


def test_all_that_is_open_is_asked_at_once():
    with pytest.raises(UnclearError) as error:
        read(b"t;a;b\n01/02/2025 10:00;1.234;2\n01/02/2025 11:00;2.345;3")
    options = [question.option for question in error.value.questions]
    assert sorted(options) == ["column", "date-order", "decimal", "timezone", "unit"]


def test_a_transformer_ratio_is_pointed_out_and_can_be_applied():
    content = csv({"t": STARTS, "Last kW": KW / 40, "Wandlerfaktor": 40})
    assert "factor of 40" in read(content).notes[-1]
    assert_holds(read(content, unit=["40 kW"]), LOAD)


def test_germanys_imbalance_price_is_refused_for_another_zone():
    with pytest.raises(InputError, match="no prices for AT"):
        read(csv({"t": STARTS, "reBAP unterdeckt": KW, "Einheit": "EUR/MWh"}), zone="AT")


def test_options_for_the_load_apply_to_an_import_that_stands_for_it():
    content = csv({"t": ENDS[5:], "Wert": KW[5:]}, above="Netzbezug\n")
    document = read(content, unit=["load=kW"], stamps=["load=end"])
    assert_holds(document, {GRID_IMPORT: np.where(np.arange(192) < 5, np.nan, KW)})


def test_a_zipped_export_keeps_its_notes():
    document = read(zipped(csv({"t": STARTS, "Load kW": KW, "x": 1})))
    assert document.ignored_columns == ["x"]

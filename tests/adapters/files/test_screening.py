"""Values that cannot be true, and meters that have died."""

import numpy as np
import pytest

import plant_trader
from tests.support import FIRST_DAY, HEAT_NETWORK, data_frame, make_history, make_site
from trader.errors import InputError

SITE = make_site(**HEAT_NETWORK | {"load": {"present": True}, "pv": {"peak_kw": 100}})
MORNING = -2 * 24 + 8  # the row of 08:00 on the day of the bid


@pytest.fixture(scope="module")
def clean():
    table = data_frame(make_history(SITE, days=1)[0])
    return table, plant_trader.bid(SITE, table, FIRST_DAY)


def bid_with(table, column, rows, value):
    table = table.copy()
    table.iloc[rows, table.columns.get_loc(column)] = value
    return plant_trader.bid(SITE, table, FIRST_DAY)


@pytest.mark.parametrize(
    ("column", "rows", "value", "note"),
    [
        ("load_kw", MORNING, 65535, "left out 1 value(s) of load_kw that are impossible"),
        ("load_kw", MORNING - 96, -65535, "first -65535 at 2025-05-28T06:00:00Z"),
        ("heat_kw", MORNING, 32767, "left out 1 value(s) of heat_kw"),
        ("temperature_c", MORNING, -273, "left out 1 value(s) of temperature_c"),
        ("da_price_eur_mwh", MORNING - 240, 99999, "left out 1 such day(s)"),
        ("da_price_eur_mwh", slice(MORNING - 82, MORNING - 6), 999, "left out 3 such day(s)"),
        ("temperature_c", slice(MORNING - 80, MORNING - 8), -9, "temperature_c stands still"),
        ("load_kw", slice(MORNING - 80, MORNING - 40), 0, "load_kw stands still at 0"),
        ("heat_kw", slice(MORNING - 80, MORNING - 40), 333, "heat_kw stands still at 333"),
        ("pv_kw", slice(MORNING - 120, MORNING - 48), 0, "pv_kw stands still at 0"),
    ],
)
def test_what_cannot_be_true_is_left_out_and_named(clean, column, rows, value, note):
    table, plain = clean
    screened = bid_with(table, column, rows, value)
    assert not plain.summary["notes"]
    assert any(note in line for line in screened.summary["notes"])
    forecast = "heat_kw" if column == "temperature_c" else column
    assert screened.forecasts[forecast].mean() == pytest.approx(
        plain.forecasts[forecast].mean(), rel=0.15
    )


@pytest.mark.parametrize(("days", "is_dead"), [(10, True), (15, False)])
def test_a_steady_load_is_believed_after_two_weeks(clean, days, is_dead):
    steady = bid_with(clean[0], "load_kw", slice(MORNING - days * 24, None), 50)
    assert any("stands still" in note for note in steady.summary["notes"]) == is_dead


def test_a_load_with_the_wrong_sign_is_pointed_out(clean):
    flipped = plant_trader.bid(SITE, clean[0].assign(load_kw=-clean[0].load_kw), FIRST_DAY)
    assert any("check its sign" in note for note in flipped.summary["notes"])


def test_a_suppliers_impossible_price_is_left_out(clean):
    site = plant_trader.change_site(SITE, {"tariff.import_price.series": True})
    table = clean[0].assign(import_price_eur_mwh=200.0)
    table.loc[100, "import_price_eur_mwh"] = -99999
    assert plant_trader.read_data(table, site).import_price_eur_mwh.min() == 200


def test_a_few_watts_at_night_are_no_dead_meter(clean):
    table, _ = clean
    assert not bid_with(table, "pv_kw", np.flatnonzero(table.pv_kw == 0)[-40:], 0.001).summary[
        "notes"
    ]


def test_a_series_in_the_wrong_unit_is_refused(clean):
    table, _ = clean
    with pytest.raises(
        InputError, match=r"is impossible with import_limit_kw = 300, as are 743 more"
    ):
        plant_trader.bid(SITE, table.assign(load_kw=1000 * table.load_kw), FIRST_DAY)


def test_a_price_beyond_the_market_on_a_traded_day_is_refused(clean):
    table = clean[0].copy()
    table.loc[len(table) - 5, "da_price_eur_mwh"] = 9000
    with pytest.raises(InputError, match="9000 at 2025-06-02T17:00:00Z is beyond the market's"):
        plant_trader.backtest(SITE, table, FIRST_DAY, FIRST_DAY)

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from adapters.files.data_file import load_history
from tests.support import FIRST_DAY, data_frame, make_history, make_site, write_data
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series

SITE = make_site()
HISTORY, PERIOD = make_history(SITE, days=2, past_days=2)
FRAME = data_frame(HISTORY)


@pytest.fixture
def load(tmp_path):
    def load(*frames, site=SITE, period=PERIOD):
        paths = [write_data(tmp_path / f"data{n}.csv", frame) for n, frame in enumerate(frames)]
        return load_history(site, paths, period)

    return load


def with_cell(row, column, value):
    frame = FRAME.astype(object)
    frame.loc[row, column] = value
    return frame


def assert_same(history):
    assert history.start == HISTORY.start
    np.testing.assert_equal(history.columns, HISTORY.columns)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.drop(columns="load_kw"), "missing column load_kw; add it, or set present = false"),
        (FRAME.drop(columns="gas_price_eur_mwh"), "or set price_eur_mwh under [gas]"),
        (FRAME.rename(columns={"pv_kw": "roof"}), "one of 'roof', say so with --column pv="),
        (FRAME.drop(columns="time"), "has no column time"),
        (
            FRAME.drop([60, 61]),
            "line 62: gap in da_price_eur_mwh, which is missing for 120 minutes",
        ),
        (
            pd.concat([FRAME, FRAME[5:6].assign(load_kw=1)]),
            "line 98: duplicate time 2025-05-31T03:00:00Z, also on line 7",
        ),
        (with_cell([60, 61], "load_kw", ""), "fill it with --fill-minutes 120"),
        (with_cell(30, "da_price_eur_mwh", ""), "line 32: gap in da_price_eur_mwh"),
        (with_cell(3, "load_kw", "12 or so"), "line 5: load_kw '12 or so' is not a number"),
        (with_cell(3, "load_kw", "1e300"), "line 5: load_kw is impossibly large"),
        (
            with_cell(range(3, 9), "pv_kw", 45000),
            "line 5: pv_kw 45000 kW does not fit pv.peak_kw = 100",
        ),
        (with_cell(3, "time", "yesterday"), "line 5: time 'yesterday' is not a time"),
        (with_cell(3, "time", "2025-05-31 01:00"), "has no time zone"),
        (with_cell(3, "time", "2025-05-31T01:07Z"), "line 5: 2025-05-31T01:07:00Z is off"),
        (FRAME[:-1], "is outside the data, where da_price_eur_mwh covers 2025-05-31 to 2025-06-02"),
        (FRAME[:0], "has a header but no rows"),
        (FRAME.assign(pv_forecast_kw=1), "needs a column issued_at"),
    ],
)
def test_a_fault_is_named_with_its_place_and_remedy(load, frame, message):
    with pytest.raises(InputError) as error:
        load(frame)
    assert message in str(error.value)
    assert "data0.csv" in str(error.value)


def test_days_before_the_data(load):
    with pytest.raises(InputError, match="outside the data"):
        load(FRAME, period=Period(FIRST_DAY - 3 * DAY, FIRST_DAY))


def test_files_merge_by_column_and_by_time(load):
    prices, rest = FRAME[["time", "da_price_eur_mwh"]], FRAME.drop(columns="da_price_eur_mwh")
    assert_same(load(prices, rest[40:], rest[:50]))


def test_files_that_disagree_are_refused(load):
    with pytest.raises(InputError, match=r"data1\.csv: its load_kw differs"):
        load(FRAME, with_cell(3, "load_kw", 1))


def test_a_file_as_a_spreadsheet_saves_it(tmp_path):
    local = pd.to_datetime(FRAME.time).dt.tz_convert("Europe/Berlin")
    text = (
        FRAME.assign(time=local)[::-1]
        .rename(columns=str.upper)
        .to_csv(sep=";", decimal=",", index=False)
    )
    (tmp_path / "a.csv").write_text(f"My plant\n\n{text};;;;\n", "utf-16", newline="\r\n")
    assert_same(load_history(SITE, [tmp_path / "a.csv"], PERIOD))


def test_coarser_data_repeat_and_finer_data_average(load):
    quarterly = load(FRAME, site=make_site(market={"interval_minutes": 15}))
    load_kw = quarterly.columns[Series.LOAD]
    np.testing.assert_array_equal(load_kw, HISTORY.columns[Series.LOAD].repeat(4))
    load_kw[::4] += 4
    averaged_kw = load(data_frame(quarterly)).columns[Series.LOAD]
    np.testing.assert_allclose(averaged_kw, HISTORY.columns[Series.LOAD] + 1)


def test_a_lone_battery_needs_only_prices(load):
    history = load(FRAME[["time", "da_price_eur_mwh"]], site=make_site(pv=None, engines=[]))
    assert not history.site.has_load
    assert "without a load" in history.notes[0]


def test_each_version_of_a_forecast_appears_when_it_is_issued(load):
    start = SITE.calendar.start_of(FIRST_DAY)
    rows = [
        (start + timedelta(hours=hour), start - timedelta(hours=age), age)
        for hour in (0, 1)
        for age in (2, 8)
    ]
    forecast = pd.DataFrame(rows, columns=["time", "issued_at", "pv_forecast_kw"])
    timeline = load(FRAME, forecast).timeline(start)
    seen = [
        timeline.value(Series.PV_FORECAST, start, start - timedelta(hours=h)) for h in (9, 8, 1)
    ]
    np.testing.assert_array_equal(seen, [np.nan, 8, 2])


def test_a_short_gap_in_the_meter_is_filled_from_the_past_and_reported(load):
    history = load(with_cell(60, "load_kw", ""))
    assert history.columns[Series.LOAD][60] == FRAME.load_kw[59]
    (note,) = history.notes
    assert "filled 1 gap(s) in load_kw" in note
    assert "60 min from 2025-06-02T10:00:00Z" in note


def test_a_day_missing_from_the_history_is_only_noted(load):
    history, period = make_history(SITE, past_days=3)
    loaded = load(data_frame(history).drop(range(24, 48)), period=period)
    assert np.isnan(loaded.columns[Series.PRICE][24:48]).all()
    assert "da_price_eur_mwh has 1 gap(s) outside the traded days" in loaded.notes[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_load_is_worked_out_from_the_grid_meter(load, sign):
    net_kw = FRAME.load_kw - FRAME.pv_kw
    flows = {
        "Netzbezug (kW)": net_kw.clip(lower=0),
        "Self Consumption (kW)": 1,
        "Einspeisung (kW)": sign * (-net_kw).clip(lower=0),
    }
    history = load(FRAME.drop(columns="load_kw").assign(**flows))
    np.testing.assert_allclose(history.columns[Series.LOAD], FRAME.load_kw)
    assert "import less export plus PV" in history.notes[-1]


def test_daily_gas_prices_stand_through_a_weekend(load):
    gas = pd.DataFrame(
        {"Date": ["2025-05-30", "2025-06-02", "2025-06-03"], "Gas (EUR/MWh)": [30, 31, 32]}
    )
    history = load(FRAME.drop(columns="gas_price_eur_mwh"), gas)
    assert history.columns[Series.GAS][::24].tolist() == [30, 30, 30, 31, 32]


def test_pv_per_peak_is_scaled_to_the_site(load):
    history = load(FRAME.drop(columns="pv_kw").assign(pv_kw_per_kwp=FRAME.pv_kw / 100))
    np.testing.assert_allclose(history.columns[Series.PV], FRAME.pv_kw)

"""A site's load, from whatever was metered."""

import shlex

import numpy as np
import pandas as pd
import pytest

import plant_trader as pt
from adapters.files.data_file import load_history
from adapters.formats.questions import UnclearError
from plant_trader.cli.file_options import FileOptions
from tests.adapters.files.test_data_file import FRAME, HISTORY, PERIOD, SITE
from tests.support import in_process, make_site, run_trader, write_data, write_site
from trader.errors import InputError
from trader.inputs.timeline import Series

NET_KW = (FRAME.load_kw - FRAME.pv_kw).round(2)
DRAWN_KW, FED_KW = NET_KW.clip(lower=0), (-NET_KW).clip(lower=0)
PRICES = FRAME.drop(columns=["load_kw", "pv_kw"])
LOCAL = pd.to_datetime(FRAME.time).dt.tz_convert("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M")
DAYS = ("--from", PERIOD.first_day, "--to", PERIOD.last_day)


def files(folder, *meters):
    frames = [PRICES, *(pd.DataFrame({"Zeit": LOCAL} | columns) for columns in meters)]
    return [write_data(folder / f"data{n}.csv", frame) for n, frame in enumerate(frames)]


GRID_METERS = {
    "two files": [{"Verbrauch kW": DRAWN_KW}, {"Einspeisung kW": FED_KW}],
    "one signed column": [{"Netzleistung kW": NET_KW}],
    "signed consumption": [{"Verbrauch kW": NET_KW}],
    "a file for each phase": [
        {f"Import L{n} kW": DRAWN_KW / 2, f"Export L{n} kW": FED_KW / 2} for n in (1, 2)
    ],
    "a supplier's words": [{"Consumption kW": DRAWN_KW, "Production kW": FED_KW}],
    "those words in two files": [{"Verbrauch kW": DRAWN_KW}, {"Erzeugung kW": FED_KW}],
    "one heading for both": [{"Consumption kW": DRAWN_KW}, {"Consumption kW": FED_KW}],
}


@pytest.mark.parametrize("name", GRID_METERS)
def test_a_site_with_pv_and_only_a_grid_meter_trades_its_net_load(tmp_path, name):
    history = load_history(SITE, files(tmp_path, *GRID_METERS[name]), PERIOD)
    np.testing.assert_allclose(history.columns[Series.LOAD], NET_KW, atol=1e-6)
    assert (history.start, history.site.pv) == (HISTORY.start, None)
    assert any("traded on its net load" in note for note in history.notes)


@pytest.mark.parametrize("name", list(GRID_METERS)[:4])
def test_with_an_inverters_file_the_load_is_whole(tmp_path, name):
    by_day = {"PV kW": FRAME.pv_kw.where(FRAME.pv_kw > 0)}
    history = load_history(SITE, files(tmp_path, *GRID_METERS[name], by_day), PERIOD)
    np.testing.assert_allclose(history.columns[Series.LOAD], FRAME.load_kw, atol=0.01)
    np.testing.assert_allclose(history.columns[Series.PV], FRAME.pv_kw)


def test_two_meters_add_up_once_each_is_named_but_two_downloads_never(tmp_path):
    paths = files(tmp_path, {"Load kW": FRAME.load_kw / 4}, {"Load kW": 0.75 * FRAME.load_kw})
    site = make_site(pv=None)
    with pytest.raises(UnclearError) as error:
        load_history(site, paths, PERIOD)
    named = FileOptions(column=[f"{q.file}:{q.likely}" for q in error.value.questions])
    history = load_history(site, paths, PERIOD, named.hints_for(paths))
    np.testing.assert_allclose(history.columns[Series.LOAD], FRAME.load_kw)
    files(tmp_path, {"Load kW": FRAME.load_kw}, {"Load kW": FRAME.load_kw + (FRAME.index == 5)})
    with pytest.raises(InputError, match="give only the file that is right"):
        load_history(site, paths, PERIOD, named.hints_for(paths))


def test_consumption_that_stops_in_the_sun_is_asked_about(tmp_path):
    paths = files(tmp_path, {"Verbrauch kW": DRAWN_KW}, {"PV kW": FRAME.pv_kw})
    with pytest.raises(UnclearError, match="add the file of its feed-in"):
        load_history(SITE, paths, PERIOD)


def test_a_short_pv_file_is_blamed_rather_than_the_grid_meter(tmp_path):
    paths = files(tmp_path, *GRID_METERS["two files"], {"PV kW": FRAME.pv_kw[:40]})
    with pytest.raises(InputError, match=r"data3\.csv: .* where pv_kw covers"):
        load_history(SITE, paths, PERIOD)


def test_a_true_load_stays_one_and_what_is_not_used_is_named(tmp_path):
    portal = {"Verbrauch kW": FRAME.load_kw, "Einspeisung kW": FED_KW, "PV kW": FRAME.pv_kw}
    history = load_history(SITE, files(tmp_path, portal), PERIOD)
    np.testing.assert_allclose(history.columns[Series.LOAD], FRAME.load_kw)
    assert any("grid_export_kw was not used" in note for note in history.notes)
    history = load_history(make_site(pv=None), files(tmp_path, portal), PERIOD)
    assert any("pv_kw was not used" in note for note in history.notes)


def test_a_lone_direction_is_warned_of_unless_the_site_has_no_load(tmp_path):
    paths = files(tmp_path, {"Einspeisung kW": FRAME.pv_kw})
    assert any("have no import" in note for note in load_history(SITE, paths, PERIOD).notes)
    history = load_history(make_site(load={"present": False}), paths, PERIOD)
    np.testing.assert_allclose(history.columns[Series.PV], FRAME.pv_kw)


def test_the_sites_clock_is_not_believed_against_the_files_own(tmp_path):
    times = pd.date_range("2025-10-25", "2025-10-28", freq="h", inclusive="left")
    path = write_data(tmp_path / "utc.csv", pd.DataFrame({"Zeit": times, "Last kW": 3}))
    with pytest.raises(InputError, match="--timezone UTC"):
        pt.read_data(path, SITE)


def test_options_for_each_file_can_be_kept_in_the_site_file(tmp_path):
    paths = files(tmp_path, {"a": 500 * DRAWN_KW, "b": 500 * DRAWN_KW}, {"a": FED_KW})
    entries = [
        {"name": "data1.*", "columns": {"import": ["a", "b"]}, "units": {"import": "W"}},
        {"name": "data2.csv", "columns": {"export": "a"}, "units": {"export": "kW"}},
    ]
    site = write_site(tmp_path / "site.toml", files=entries)
    result = pt.backtest(site, paths, PERIOD.first_day, PERIOD.last_day, "idle")
    np.testing.assert_allclose(result.intervals.load_kw, NET_KW[48:], atol=1e-6)


def test_one_message_asks_about_all_files_and_its_command_runs(tmp_path):
    paths = files(tmp_path, {"Bezug": DRAWN_KW}, {"Wert": FED_KW})
    site = write_site(tmp_path / "site.toml")
    refused = run_trader("backtest", site, "--data", *paths, *DAYS, "--strategy", "idle")
    command = shlex.split(refused.stderr.splitlines()[-1])
    assert refused.returncode == 2
    assert "data2.csv:export=Wert" in command
    summary = in_process(*command[1:], "--intervals", tmp_path / "out.csv")
    assert any("net load" in note for note in summary["notes"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").load_kw, NET_KW[48:], atol=1e-6)


def test_convert_shows_what_it_understood(tmp_path):
    _, *paths = files(tmp_path, {"Verbrauch kWh": 3.0}, {"Einspeisung kWh": 0.5})
    site = write_site(tmp_path / "site.toml")
    shown = run_trader("convert", *paths, "--site", site, "--show").stdout.partition("\nload_kw")[2]
    for words in (
        "2025-05-31 00:00 to 2025-06-04 00:00",
        "60 minutes",
        "06-01: 60.00 kWh",
        "█" * 48,
    ):
        assert words in shown


def test_downloaded_euros_follow_each_days_rate(tmp_path):
    (tmp_path / "rates.csv").write_text("Date,SEK,\n2025-06-02,12,\n2025-05-30,10,\n")
    site = write_site(tmp_path / "site.toml", currency="SEK", exchange_rates={"SEK": "rates.csv"})
    path = write_data(
        tmp_path / "prices.csv", FRAME[["time"]].assign(zone="SE3", da_price_eur_mwh=2)
    )
    assert pt.read_data(path, site).da_price_eur_mwh.tolist() == [20] * 48 + [24] * 48
    (tmp_path / "rates.csv").write_text("Date,SEK\n2025-05-01,12\n")
    with pytest.raises(InputError, match="no rate for SEK on 2025-05-31"):
        pt.read_data(path, site)

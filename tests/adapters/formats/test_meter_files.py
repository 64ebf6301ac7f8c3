"""Files in the layouts of real meter exports, against the right values in their index."""

import re

import pandas as pd
import pytest

from adapters.files.resampling import Resampler
from plant_trader.cli.file_options import FileOptions
from plant_trader.inputs.single_file import read_everything, read_prices
from tests.support import in_process
from trader.errors import InputError
from trader.inputs.market_time import calendar_for
from trader.inputs.timeline import Series

NAMES = {"short": Series.IMBALANCE_SHORT, "long": Series.IMBALANCE_LONG}


def values_of(tracks):
    resampler = Resampler.around(calendar_for("UTC", 15), tracks)
    index = pd.date_range(resampler.start, periods=resampler.length, freq="15min")
    return pd.DataFrame({track.name: resampler.fit(track) for track in tracks}, index)


def pairs(text):
    """From "2025-06-02: load 1.5, pv 2; ...", each time with a name and a number."""
    for part in text.split("; "):
        when, _, values = part.partition(" ")
        for name, number in re.findall(r"(\w+) (-?[\d.]+)", values):
            yield when.rstrip(":"), name, float(number)


def test_every_export_gives_its_right_values_unaided(shared):
    folder = shared / "meter-files"
    rows = re.findall(
        r"(?m)^\| (\S+\.\w+) \|.*\| (.*) \| (.*) \|$", (folder / "INDEX.md").read_text()
    )
    assert len(rows) > 20
    for name, powers, energies in rows:
        if "DKK" in powers:
            continue
        # These devices are sold everywhere, and their files do not say where they stand.
        options = FileOptions(timezone="Europe/Vienna" if re.search("sma|fronius", name) else None)
        tracks, _, timezone = read_everything(folder / name, options.hints(Series.LOAD), None)
        table = values_of(tracks)
        for when, column, value in pairs(powers):
            (track,) = (t for t in tracks if t.name == NAMES.get(column, column))
            (row,) = (track.starts_s == pd.Timestamp(when).timestamp()).nonzero()[0]
            assert track.values[row] == pytest.approx(value), (name, when, column)
        local = table.tz_convert(timezone).resample("D").sum() / 4
        for day, column, kwh in pairs(energies):
            assert local.loc[day, f"{column}_kw"] == pytest.approx(kwh), (name, day, column)


def test_invalid_values_are_missing(shared):
    path = shared / "meter-files" / "status-invalid.csv"
    (track,), notes, _ = read_everything(path, FileOptions().hints(Series.LOAD), None)
    assert len(track.given().values) == 24
    assert any("24 row(s) marked 'invalid'" in note for note in notes)


def test_danish_crowns_are_refused_by_name_or_converted(shared):
    path = shared / "meter-files" / "nordpool-old-dkk.csv"
    for options in ({}, {"column": ["price=DK1"], "unit": ["price=EUR/MWh"]}):
        with pytest.raises(InputError, match="in DKK/MWh; say what a euro costs"):
            read_prices(path, FileOptions(**options).hints(Series.PRICE))
    (track,), _ = read_prices(path, FileOptions(zone="DK1", rate=["DKK=7.2"]).hints(Series.PRICE))
    assert values_of([track]).loc[["2025-06-01T22:00Z", "2025-06-02T18:00Z"]].values.tolist() == [
        [50],
        [95],
    ]


def test_a_grid_operators_two_files_give_the_net_load(shared):
    folder = shared / "meter-files"
    files = ("pair-prices.csv", "netz-noe-consumption.csv", "netz-noe-feed-in.csv")
    summary = in_process(
        *("backtest", folder / "pair-site.toml", "--data", *(folder / name for name in files)),
        *("--from", "2025-06-03", "--to", "2025-06-03", "--strategy", "idle"),
    )
    assert summary["idle_cost_eur"] == pytest.approx(3.127, abs=5e-4)

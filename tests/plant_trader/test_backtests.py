"""`backtest`, its result, and ledgers."""

import asyncio
import gc
import inspect
import logging
import os
import pickle
import signal
import tempfile
import threading
import typing
from datetime import date

import numpy as np
import pandas as pd
import pytest

import plant_trader as pt
from tests.support import in_process, write_site

DAYS = "2025-06-02", "2025-06-03"


@pytest.fixture(scope="module")
def result(site, data):
    return pt.backtest(site, data, *DAYS)


def test_the_surface_is_typed_and_documented():
    assert sorted(pt.__all__) == dir(pt)
    for thing in (getattr(pt, name) for name in pt.__all__):
        assert thing.__doc__, thing
        if inspect.isfunction(thing):
            assert typing.get_type_hints(thing).keys() == {
                *inspect.signature(thing).parameters,
                "return",
            }


def test_a_dataframe_gives_what_the_command_gives_for_the_same_file(result, data, tmp_path):
    data.to_csv(file := tmp_path / "data.csv")
    options = "--data", file, "--from", DAYS[0], "--to", DAYS[1], "--intervals", tmp_path / "i.csv"
    printed = in_process("backtest", write_site(tmp_path / "site.toml"), *options)
    assert result.summary == printed | {"synthetic": True}
    written = pd.read_csv(tmp_path / "i.csv", index_col="time", float_precision="round_trip")
    assert list(result.intervals) == list(written)
    assert (result.intervals.to_numpy() == written.to_numpy()).all()
    assert str(result.intervals.index.tz) == "UTC"
    assert result.intervals.index[0] == pd.Timestamp("2025-06-02", tz="Europe/Berlin")


def test_the_tables_add_up_to_the_summary(result):
    for cost in ("realized_cost_eur", "expected_cost_eur"):
        assert result.days[cost].sum() == pytest.approx(result.summary[cost])
        assert result.intervals[cost].sum() == pytest.approx(result.summary[cost])
    is_inside = result.days.realized_cost_eur.between(result.days.low_eur, result.days.high_eur)
    assert is_inside.mean() == result.summary["coverage_80"]
    steps = result.curves.join(result.intervals.da_price_eur_mwh)
    reached = steps[steps.from_price_eur_mwh <= steps.da_price_eur_mwh]
    cleared_kw = reached.groupby("time").volume_kw.last()
    assert cleared_kw.to_numpy() == pytest.approx(result.intervals.position_kw.to_numpy())
    assert (result.forecasts.low_pv_kw <= result.forecasts.high_pv_kw).all()
    assert f"{result.summary['realized_cost_eur']:,.2f}" in repr(result)


def test_pickling_a_result_is_refused_with_the_remedy(result):
    with pytest.raises(TypeError, match="ledger="):
        pickle.dumps(result)


def test_the_figures_draw_the_tables(result):
    lines = {trace.name: trace.y for trace in result.plot_day(DAYS[1]).data}
    assert lines["bess"] == pytest.approx(result.intervals.bess_soc_kwh.iloc[24:].tolist())
    assert lines["pv"][:-1] == pytest.approx(result.intervals.pv_kw.iloc[24:].tolist())
    assert lines["pv forecast"][:-1] == pytest.approx(result.forecasts.pv_kw.iloc[24:].tolist())
    added_up = [trace.y for trace in result.plot().data if trace.name == "realized"][-1]
    assert added_up[-1] == pytest.approx(result.summary["realized_cost_eur"])
    assert "SYNTHETIC" in result.plot().layout.title.text
    with pytest.raises(pt.InputError, match="choose from 2025-06-02 to 2025-06-03"):
        result.plot_day("2025-06-04")


async def test_it_gives_the_same_inside_a_running_event_loop(site, data, result):
    assert pt.backtest(site, data, *DAYS).summary == result.summary


def test_an_interrupted_cell_stops_trading_and_leaves_no_run(site, data, tmp_path):
    calls = []

    def plan(_):
        calls.append(1)
        if len(calls) == 30:
            os.kill(os.getpid(), signal.SIGINT)
        return {}

    async def cell():
        strategy = pt.make_strategy("slow", plan=plan)
        pt.backtest(site, data, "2025-05-15", "2025-06-03", strategy, ledger=tmp_path / "l.db")

    threads, loop = threading.active_count(), asyncio.new_event_loop()
    with pytest.raises(KeyboardInterrupt):
        loop.run_until_complete(cell())
    loop.close()
    assert len(calls) < 500  # of about 800
    assert threading.active_count() == threads
    assert pt.open_ledger(tmp_path / "l.db").runs.empty


def test_it_leaves_the_callers_process_as_it_was(site, data, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    level, before = logging.getLogger("trader").level, data.copy()
    result = pt.backtest(site, data, DAYS[0], DAYS[0], "idle")
    assert len(result.intervals) == 24
    assert (logging.getLogger("trader").level, gc.get_freeze_count()) == (level, 0)
    assert data.equals(before)
    assert list(tmp_path.iterdir())
    del result
    assert not list(tmp_path.iterdir())


def test_a_ledger_keeps_each_run(site, data, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pt.backtest(site, data, *DAYS, ledger="l.db")
    pt.backtest(pt.change_site(site, {"name": "other"}), data, *DAYS, "idle", ledger="l.db")
    ledger = pt.open_ledger("l.db")
    monkeypatch.chdir(tmp_path.parent)
    assert ledger.runs.strategy.to_dict() == {1: "stochastic", 2: "idle"}
    assert ledger.run().site.name == "other"
    assert ledger.run(site="test").intervals.equals(result.intervals)
    with pytest.raises(pt.InputError, match="no such run"):
        ledger.run(3)
    with pytest.raises(pt.InputError, match="is also an input or the ledger"):
        ledger.run(1).write_html(tmp_path / "l.db")
    with pytest.raises(pt.InputError, match="no such ledger"):
        pt.open_ledger("nothing.db")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"first_day": "02.06.2025"}, "is not a date"),
        ({"first_day": pd.Timestamp("2025-06-01 22:00Z")}, "not a whole day"),
        ({"first_day": date(2025, 6, 4)}, "swap them"),
        ({"last_day": "2025-07-01"}, "outside the data"),
        ({"strategy": np.mean}, "wrap it with make_strategy"),
        ({"site": {"name": "x"}}, "build_site"),
        ({"site": pd.DataFrame()}, "the site must be"),
        ({"data": []}, "no data are given"),
        ({"data": 7}, "a path was expected"),
    ],
)
def test_a_bad_argument_is_explained(site, data, change, message):
    arguments = {"site": site, "data": data, "first_day": DAYS[0], "last_day": DAYS[1]}
    with pytest.raises(pt.InputError, match=message):
        pt.backtest(**arguments | change)

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from plant_trader.cli.main import app
from tests.support import (
    data_frame,
    make_history,
    make_site,
    run_trader,
    trader_command,
    write_data,
    write_site,
)

DAYS = "--from", "2025-06-02", "--to", "2025-06-03"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    frame = data_frame(make_history(make_site(), days=200)[0])
    write_site(folder / "site.toml")
    write_site(folder / "typo.toml", pv={"peek_kw": 1})
    write_data(folder / "prices.csv", frame[["time", "da_price_eur_mwh"]])
    write_data(folder / "plant.csv", frame.drop(columns="da_price_eur_mwh"))
    return folder


BACKTEST = "backtest", "site.toml", "--data", "prices.csv", "plant.csv"


def test_backtest_report_and_a_killed_run(folder, tmp_path):
    ledger, first, second = (tmp_path / name for name in ("ledger.db", "1.csv", "2.csv"))
    done = run_trader(
        *BACKTEST, *DAYS, "--ledger", ledger, "--intervals", first, "--json", cwd=folder
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    idle, realized, hindsight = (result[f"{k}_cost_eur"] for k in ("idle", "realized", "hindsight"))
    assert hindsight < realized < idle
    assert result["capture"] == pytest.approx((idle - realized) / (idle - hindsight))
    assert done.stderr.count("realized") == 2
    table = pd.read_csv(first)
    assert " ".join(table.columns).startswith(
        "time da_price_eur_mwh position_kw load_kw pv_kw bess_kw bess_soc_kwh genset_kw grid_kw "
        "imbalance_kw expected_cost_eur realized_cost_eur"
    )
    assert table.time[0] == "2025-06-01T22:00:00Z"
    assert table.realized_cost_eur.sum() == pytest.approx(realized)

    long_run = trader_command(*BACKTEST, *DAYS[:3], "2025-12-01", "--ledger", ledger)
    with subprocess.Popen(
        long_run, cwd=folder, stderr=subprocess.PIPE, start_new_session=True
    ) as run:
        assert any(line.startswith(b"2025-07-10") for line in run.stderr)
        os.killpg(run.pid, signal.SIGKILL)
    report = run_trader("report", ledger, "--intervals", second, "--json")
    assert json.loads(report.stdout) == result
    assert second.read_text() == first.read_text()
    assert f"Saved {idle - realized:.2f} EUR against idle" in run_trader("report", ledger).stdout


def test_the_idle_cost_is_that_of_the_idle_strategy(folder):
    done = run_trader(*BACKTEST, *DAYS, "--strategy", "idle", "--json", cwd=folder)
    result = json.loads(done.stdout)
    assert result["realized_cost_eur"] == pytest.approx(result["idle_cost_eur"])


def test_a_strategy_from_another_package(folder, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from dataclasses import replace\nfrom strategies.catalogue import IDLE\n"
        "MINE = replace(IDLE, name='mine')\n"
    )
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[plant_trader.strategies]\nmine = mine:MINE\n")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = trader_command(*BACKTEST, *DAYS, "--strategy", "mine", "--json")
    assert json.loads(subprocess.check_output(command, cwd=folder, env=env))["strategy"] == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("backtest", "typo.toml", *BACKTEST[2:], *DAYS), "typo.toml: pv.peek_kw"),
        (("backtest", "absent.toml", *BACKTEST[2:], *DAYS), "absent.toml: cannot be read"),
        ((*BACKTEST[:4], *DAYS), "prices.csv: missing column load_kw"),
        ((*BACKTEST, *DAYS[:3], "2031-01-01"), "outside the data"),
        ((*BACKTEST, *DAYS[:3], "2025-01-01"), "is after --to"),
        ((*BACKTEST, *DAYS[:3], "3.6.2025"), "--to"),
        ((*BACKTEST, *DAYS, "--strategy", "best"), "choose from stochastic, mean, idle"),
        ((*BACKTEST, *DAYS, "--intervals", "plant.csv"), "is also an input"),
        ((*BACKTEST, *DAYS, "--ledger", "plant.csv"), "cannot be used as a ledger"),
        (("report", "absent.db"), "no such ledger"),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(folder, arguments, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = run_trader(*arguments, "--json", cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_help_loads_no_heavy_library():
    code = "import sys, plant_trader.cli.main\n"
    code += "print({'numpy', 'pydantic', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("width", [50, 80])
def test_help_lists_every_command_in_a_group_with_its_whole_summary(width):
    shown = " ".join(CliRunner().invoke(app, ["--help"], terminal_width=width).stdout.split())
    shown = shown.replace("- ", "-")  # a line may break after a hyphen
    for name, command in get_command(app).commands.items():
        assert f" {name} {command.help.splitlines()[0]} " in shown
    assert (
        shown.index("For analysts") < shown.index("backtest Paper") < shown.index("For operators")
    )

import json
import os
import signal
import subprocess
import time

import pandas as pd
import pytest
from distributed import LocalCluster

from plant_trader.runs.sweep import sweep
from tests.support import BATTERY_ALONE, as_toml, in_process, trader_command, write_site
from trader.errors import InputError

SWEEP = """
strategies = ["mean", "stochastic"]
[vary]
"batteries.0.capacity_kwh" = [30, 240]
"pv.peak_kw" = [100, 200]
[[sites]]
file = "site.toml"
periods = [["2025-06-02", "2025-06-04"]]
"""


@pytest.fixture(scope="module")
def sweep_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    write_site(folder / "site.toml")
    (folder / "sweep.toml").write_text(SWEEP)
    return folder / "sweep.toml"


def wait_for_a_result(out):
    journal = out.with_name(f"{out.name}.journal")
    while not (journal.exists() and journal.read_text()):
        time.sleep(0.02)
    return journal


def test_a_killed_sweep_resumes_and_a_cluster_that_loses_a_worker_gives_the_same(
    sweep_file, tmp_path
):
    local, remote = tmp_path / "local.csv", tmp_path / "remote.csv"
    with subprocess.Popen(
        trader_command("sweep", sweep_file, "--out", local, "--workers", 1)
    ) as run:
        journal = wait_for_a_result(local)
        run.kill()
    finished = journal.read_text()
    assert finished.count("\n") < 8
    journal.write_text(f'{finished}["cut short')
    rows = in_process("sweep", sweep_file, "--out", local, "--workers", 1)["runs"]
    assert journal.read_text().startswith(finished)
    assert len(list(map(json.loads, journal.read_text().splitlines()))) == len(rows) == 8

    table = pd.read_csv(local).query("strategy == 'mean'")
    savings_eur = table.set_index(["pv.peak_kw", "batteries.0.capacity_kwh"]).saving_eur
    assert savings_eur[100, 240] > savings_eur[100, 30]
    assert table.groupby("pv.peak_kw").idle_cost_eur.mean().diff().iloc[-1] < 0

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster:
        command = trader_command(
            "sweep", sweep_file, "--out", remote, "--scheduler", cluster.scheduler_address
        )
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            assert wait_for_a_result(remote).read_text().count("\n") < 8
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
    assert run.returncode == 0
    assert remote.read_text() == local.read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("batteries.0", "batteries.4"), "has no batteries.4"),
        (("30,", "-30,"), "capacity_kwh = -30"),
        (("mean", "markov-dp"), "cannot run an engine"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(sweep_file, tmp_path, change, message):
    (path := sweep_file.with_name(f"{tmp_path.name}.toml")).write_text(SWEEP.replace(*change))
    with pytest.raises(InputError, match=message):
        in_process("sweep", path, "--out", tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_a_sweep_counts_the_investment_and_ranks_each_period_apart(tmp_path):
    finance = {"investment_eur_kwh": 900}
    write_site(tmp_path / "site.toml", **BATTERY_ALONE, finance=finance)
    periods = [["2025-06-02", "2025-06-02"], ["2025-06-03", "2025-06-04"]]
    content = {
        "vary": {"batteries.0.capacity_kwh": [30, 240]},
        "sites": [{"file": "site.toml", "periods": periods}],
    }
    (tmp_path / "sweep.toml").write_text(as_toml(content))
    report = sweep(tmp_path / "sweep.toml", tmp_path / "out.csv", 1, None)
    assert report.headline.startswith("None of these pays. The nearest has capacity_kwh 30.")
    assert [len(table.rows) for table in report.tables] == [2, 2]
    small, large = report.as_object["runs"][2:]
    assert large["saving_eur"] > small["saving_eur"]
    assert large["npv_eur"] == pytest.approx(
        9.712249 * large["saving_eur_per_year"] - 216_000, abs=0.1
    )

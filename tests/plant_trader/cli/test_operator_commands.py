import asyncio
import tomllib
from datetime import UTC, datetime

import pytest

from plant_trader.inputs.new_site import Figures, site_text
from plant_trader.inputs.site_file import load_site_file
from plant_trader.service.modes import Choices
from tests.support import data_frame, make_history, run_days, run_trader, write_site
from trader.errors import InputError


def test_init_writes_a_file_that_works_and_overwrites_nothing(tmp_path):
    assert run_trader("init", cwd=tmp_path).returncode == 0
    path = tmp_path / "site.toml"
    assert run_trader("check", path, cwd=tmp_path).returncode == 0
    assert [file.name for file in tmp_path.iterdir()] == ["site.toml"]

    lines = path.read_text().splitlines()
    uncommented = [
        line[2:] if line[:3] == "# [" or (line[:2] == "# " and " = " in line) else line
        for line in lines
    ]
    path.write_text("\n".join(uncommented))
    assert load_site_file(path).handover.folder == tmp_path / "exchange"
    assert run_trader("init", cwd=tmp_path).returncode == 2
    assert load_site_file(path).engines


@pytest.mark.parametrize("kind", ["home", "business", "battery", "heat"])
def test_each_kind_of_site_that_init_writes_saves_money(tmp_path, kind):
    (path := tmp_path / "site.toml").write_text(site_text(Figures(kind=kind)))
    summary = run_days(path, "synthetic").summary
    assert summary["realized_cost_eur"] < summary["idle_cost_eur"]
    assert not summary["fallbacks"]
    path.write_text(site_text(Figures("se3", 40, None, 7, 90, 59, 18, kind=kind, currency="sek")))
    site = load_site_file(path)
    assert (site.pv.peak_kw, site.pv.latitude, site.batteries[0].charge_kw) == (7, 59, 20)
    assert (site.currency, site.grid.import_limit_kw) == ("SEK", 90)


async def test_check_passes_a_working_site_and_explains_each_failure(rig):
    now = datetime.now(UTC)
    rig.clock.set(now)
    rig.write_feed(data_frame(make_history(rig.site, days=3, first_day=now.date())[0]))
    site = rig.site_file(control={})
    async with rig.plant():
        good = await asyncio.to_thread(run_trader, "check", site, "--ledger", rig.ledger)
    assert good.returncode == 0, good.stdout
    assert "ok     telemetry bess: power_kw = 0.0, soc = 0.5" in good.stdout
    assert not any(rig.heard.values())

    rig.broker.stop()
    for name in ("feed.csv", "token"):
        (rig.folder / name).unlink()
    ledger = f"postgresql://trader:hunter2@127.0.0.1:{rig.broker.port}/ledger"
    bad = run_trader("check", site, "--ledger", ledger)
    failed = [
        line[7:].split(":")[0] for line in bad.stdout.splitlines() if line.startswith("FAILED")
    ]
    assert failed == ["http.token", "feed feed.csv", "prices", "gas", "broker", "ledger"]
    assert bad.returncode == 1
    assert "hunter2" not in bad.stdout + bad.stderr


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (Choices("mqtt"), "needs a broker"),
        (Choices(shadow=True), "needs a broker"),
        (Choices(real_bids=True), "needs --plant mqtt"),
        (Choices("mqtt", shadow=True, real_bids=True, broker="b"), "neither --shadow"),
        (Choices("mqtt", real_bids=True, broker="b"), r"add \[handover\]"),
    ],
)
def test_real_things_need_an_explicit_and_complete_choice(tmp_path, choices, message):
    with pytest.raises(InputError, match=message):
        choices.check(load_site_file(write_site(tmp_path / "site.toml")))


@pytest.mark.parametrize(
    "changes",
    [
        {"mqtt": {"password": "hunter2"}},
        {"mqtt": {"url": "mqtt://a:hunter2@b"}},
        {"http": {"token": "hunter2"}},
    ],
)
def test_a_secret_in_the_site_file_is_refused_and_not_repeated(tmp_path, changes):
    with pytest.raises(InputError, match="must not stand here") as error:
        load_site_file(write_site(tmp_path / "site.toml", **changes))
    assert "hunter2" not in str(error.value)


def test_a_new_site_has_its_zones_clock_and_figures_in_its_currency():
    site = tomllib.loads(site_text(Figures("FI", kind="home", currency="SEK")))
    assert (site["local_timezone"], site["tariff"]["import_eur_mwh"]) == ("Europe/Helsinki", 1760)

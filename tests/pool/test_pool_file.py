"""Pool files and tables of members."""

from datetime import date

import pandas as pd
import pytest

import plant_trader as pt
from tests.pool.pools import HOME, MEMBERS, POOL, STORE, write_pool
from tests.support import as_toml, in_process, run_trader
from trader.errors import InputError

ROWS = {
    "name": ["007", "b"],
    "# owner": ["Any text", 5],
    "site": ["home.toml"] * 2,
    "first_day": ["", "2025-06-03"],
    "pv.peak_kw": [7.5, None],
    "batteries.0.capacity_kwh": [10, 20],
}


def with_table(folder, name):
    (folder / "home.toml").write_text(as_toml({"name": "home"} | HOME))
    (folder / "pool.toml").write_text(as_toml(POOL | {"members_table": name}))
    return pt.load_site(folder / "pool.toml")


@pytest.mark.parametrize("form", ["plain", "German", "workbook"])
def test_a_table_makes_members_of_one_site_file(tmp_path, form):
    table, name = pd.DataFrame(ROWS), "members.xlsx" if form == "workbook" else "members.csv"
    if form == "workbook":
        table.to_excel(tmp_path / name, index=False)
    else:
        options = {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"} if form == "German" else {}
        table.to_csv(tmp_path / name, index=False, **options)
    pool = with_table(tmp_path, name)
    sites = {name: own[0].settings for name, own in pool.members.items()}
    sizes = {name: (s.pv.peak_kw, s.batteries[0].capacity_kwh) for name, s in sites.items()}
    assert sizes == {"007": (7.5, 10), "b": (30, 20)}
    assert pool.periods["b"][0].first_day == date(2025, 6, 3)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("name,site\na,home.toml\na,home.toml\n", "line 2 and .*line 3.*'a' is listed twice"),
        ("site,firstday\nhome.toml,2025-06-01\n", "did you mean first_day"),
        ("site,address\nhome.toml,here\n", "head it #address"),
        ("name,site,pv.peek_kw\na,home.toml,5\n", "line 2.*peek_kw"),
        ("name,site,pv.peak_kw\na,home.toml,5\nb,home.toml,-5\n", "line 3.*peak_kw"),
        ("name,site\na,gone.toml\n", "line 2.*gone.toml"),
        ("site,last_day\nhome.toml,7/6/2025\n", "line 2.*last_day.*as in 2025-06-30"),
        ("name,site\n\u00fc,home.toml\nu\u0308,home.toml\n", "'\u00fc' is listed twice"),
        ("name,file\na,home.toml\n", "no column site"),
        ("name,site\na/#,home.toml\n", "line 2.*name"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, text, problem):
    (tmp_path / "members.csv").write_text(text)
    with pytest.raises(InputError, match=problem):
        with_table(tmp_path, "members.csv")


@pytest.mark.parametrize(
    ("members", "changes", "problem"),
    [
        (MEMBERS, {"pv": {"peak_kw": 5}}, "pv: is no setting of a pool"),
        ({"test": STORE}, {}, "is the pool's"),
        ({"a": STORE | {"timezone": "Europe/Helsinki"}}, {}, "its days must be the pool's"),
        ({"a": STORE | {"currency": "SEK"}}, {}, "use one currency"),
        ({"a": HOME | {"batteries": []}}, {"market": {"reserves": {"fcr": {}}}}, "hold reserves"),
        ({}, {}, "list a member"),
        ({}, {"bidding": {"members_table": "a.csv"}}, "move it to the top"),
    ],
)
def test_a_pool_that_cannot_work_is_refused(tmp_path, members, changes, problem):
    with pytest.raises(InputError, match=problem):
        pt.load_site(write_pool(tmp_path, members, **changes))


def test_a_home_without_market_access_can_join_and_keeps_its_tariff(tmp_path):
    pool = pt.load_site(write_pool(tmp_path, {"home": HOME | {"market": {"access": False}}}))
    home = pool.members["home"][0].settings
    assert (home.market.access, home.tariff.import_eur_mwh) == (True, 150)


def test_the_pools_login_is_not_sent_to_a_members_own_broker(tmp_path):
    mqtt = {"url": "mqtt://127.0.0.1:1", "username": "pool"}
    members = {"near": STORE, "far": STORE | {"mqtt": {"url": "mqtt://127.0.0.1:2"}}}
    pool = pt.load_site(write_pool(tmp_path, members, mqtt=mqtt))
    logins = {name: own[0].settings.mqtt.username for name, own in pool.members.items()}
    assert logins == {"near": "pool", "far": None}


def test_init_writes_a_pool_that_can_be_traded_and_overwrites_nothing(tmp_path):
    assert run_trader("init", "--kind", "pool", cwd=tmp_path).returncode == 0
    days = "--from", "2025-06-02", "--to", "2025-06-02"
    summary = in_process("backtest", tmp_path / "pool.toml", "--data", "synthetic", *days)
    assert summary["realized_cost_eur"] < summary["idle_cost_eur"]
    (tmp_path / "members.csv").write_text("mine")
    assert run_trader("init", "other.toml", "--kind", "pool", cwd=tmp_path).returncode == 2
    assert (tmp_path / "members.csv").read_text() == "mine"


def test_the_demo_has_a_pool(tmp_path):
    files = "--ledger", tmp_path / "ledger.db", "--html", tmp_path / "report.html"
    assert in_process("demo", "--pool", "--days", 1, *files)["realized"]["fcr_eur"] < 0
    assert len(in_process("statement", tmp_path / "ledger.db")["members"]) == 6


def test_a_token_in_a_common_site_file_opens_no_member(tmp_path):
    listed = {"home": [{"name": "a"}, {"name": "b"}, {"changes": {"http.token.env": "OWN"}}]}
    home = HOME | {"http": {"token": {"env": "COMMON"}}}
    pool = pt.load_site(write_pool(tmp_path, {"home": home}, listed))
    assert pool.shared_tokens.keys() == {"a", "b"}


def test_a_backtest_on_made_up_data_says_that_it_leaves_the_meters_unused(tmp_path):
    pool = pt.load_site(write_pool(tmp_path, {"store": STORE}, {"store": {"data": ["a.csv"]}}))
    notes = pt.backtest(pool, "synthetic", "2025-06-02", "2025-06-02").summary["notes"]
    assert any("the members' own are not used" in note for note in notes)

"""A pool's backtest, judged by arithmetic on the tables that it writes."""

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import plant_trader as pt
from tests.pool.pools import (
    HOME,
    MARKET,
    MEMBERS,
    STORE,
    WORKS,
    meters,
    prices,
    trade_pool,
    write_pool,
    write_with_data,
)
from tests.support import BATTERY, FIRST_DAY, in_process, make_site, repeated_days, run_days
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.pool.member import MemberAgent

OWN = ["fuel_eur", "starts_eur", "wear_eur", "tariff_eur", "demand_eur"]
STORES = {"a": STORE, "b": STORE, "c": STORE}


def summed(result, column):
    return result.member_intervals.groupby(level=0)[column].sum()


def by_member(result, column):
    return result.member_intervals.pivot(columns="site", values=column)


def reserves(**tables):
    return MARKET | {"reserves": tables}


def test_the_pool_trades_whole_lots_and_its_members_add_up_to_it(traded):
    pool = traded.intervals
    assert (pool.position_kw % 10 == 0).all()
    assert pool.position_kw.nunique() > 5
    for column in ("position_kw", "grid_kw", "imbalance_kw", "day_ahead_eur", *OWN):
        assert summed(traded, column).to_numpy() == pytest.approx(pool[column], abs=1e-4), column


def test_the_pool_pays_its_trades_its_net_error_and_its_members_own_items(traded):
    pool = traded.intervals
    price, error_kw = pool.da_price_eur_mwh, pool.grid_kw - pool.position_kw
    spread = np.maximum(0.2 * price.abs(), 40)
    party_eur = (pool.grid_kw * price + error_kw.abs() * spread).sum() / 1000
    own_eur = traded.member_intervals[OWN].sum().sum()
    assert traded.summary["realized_cost_eur"] == pytest.approx(party_eur + own_eur, abs=1e-3)


def test_together_they_cost_less_and_err_less_than_alone(traded):
    alone = []
    for name, settings in MEMBERS.items():
        site = make_site(**{"pv": None, "engines": [], "batteries": []} | settings, market=MARKET)
        table = prices().join(meters().get(name, pd.DataFrame(index=prices().index)))
        alone.append(run_days(site, table).summary)

    def worth_eur(summary):
        return summary["realized_cost_eur"] - summary["stored_energy_value_eur"]

    assert worth_eur(traded.summary) < sum(map(worth_eur, alone))
    assert traded.summary["imbalance_mwh"] < sum(one["imbalance_mwh"] for one in alone)
    idle_eur = sum(one["idle_cost_eur"] for one in alone)
    assert traded.summary["idle_cost_eur"] == pytest.approx(idle_eur, abs=0.01)


def surprised(folder, **surprises_kw):
    """Two loads that have always been 50 kW, and are off by so much at noon. Prices are flat."""
    load, site = {"grid": STORE["grid"]}, make_site()
    members = {"east": load, "west": load, "cheap": STORE}
    members["dear"] = STORE | {"tariff": {"import_eur_mwh": 150}}
    given = {name: repeated_days(site, 1, load_kw=50) for name in ("east", "west")}
    noon = given["east"].index[-12]
    for name, kw in surprises_kw.items():
        given[name].loc[noon, "load_kw"] += kw

    pool, flat = (
        pt.load_site(write_pool(folder, members)),
        repeated_days(site, 1, da_price_eur_mwh=80),
    )
    result = pt.backtest(pool, flat, FIRST_DAY, FIRST_DAY, member_data=given)
    return result.intervals.loc[noon], by_member(result, "correction_kw").loc[noon].to_dict()


def test_errors_that_cancel_are_not_corrected(tmp_path):
    pool, called_kw = surprised(tmp_path, east=20, west=-20)
    assert pool.imbalance_kw == pytest.approx(0, abs=1e-3)
    assert called_kw == pytest.approx(dict.fromkeys(called_kw, 0), abs=1e-3)


def test_the_net_error_is_corrected_by_the_cheapest_member(tmp_path):
    pool, called_kw = surprised(tmp_path, east=-20, west=5)
    assert pool.imbalance_kw == pytest.approx(0, abs=1e-3)
    assert called_kw == pytest.approx({"cheap": 15, "dear": 0, "east": 0, "west": 0}, abs=1e-3)


def test_batteries_deliver_the_rounding_and_a_load_keeps_its_own_volume(tmp_path):
    site, members = make_site(), {"load": {"grid": STORE["grid"]}, "store": STORE}

    given = {"load": repeated_days(site, 1, load_kw=53)}
    flat = repeated_days(site, 1, da_price_eur_mwh=80)
    pool = pt.load_site(write_pool(tmp_path, members))
    result = pt.backtest(pool, flat, FIRST_DAY, FIRST_DAY, member_data=given)
    assert by_member(result, "position_kw")["load"].to_numpy() == pytest.approx(53)
    assert result.summary["imbalance_mwh"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("margin", [0, 1])
def test_reserves_are_stacked_into_lots_that_no_member_could_offer(tmp_path, margin):
    market, rules = reserves(fcr={"lot_kw": 70}), {"reserve_margin": margin}
    result = trade_pool(tmp_path, STORES, market=market, pool=rules)
    sold_kw, held_kw = result.intervals.fcr_kw, by_member(result, "fcr_kw")
    assert (sold_kw % 70 == 0).all()
    assert sold_kw.max() >= 70 > held_kw.max().max()
    sure_kw = held_kw.sum(axis=1) - margin * held_kw.max(axis=1)
    assert sure_kw.to_numpy() == pytest.approx(sold_kw, abs=0.01)
    paid_eur = result.summary["realized"]["fcr_eur"]
    assert summed(result, "fcr_eur").sum() == pytest.approx(paid_eur, abs=0.01)
    assert paid_eur < 0


def test_a_member_that_crashes_stops_nobody_and_its_reserve_is_moved(tmp_path, monkeypatch):
    take, noon = MemberAgent.take, make_site().calendar.start_of(FIRST_DAY) + DAY / 2

    async def crash(agent, post):
        if agent.site.name == "a" and agent.ports.clock.now() >= noon:
            raise ZeroDivisionError("made up")
        await take(agent, post)

    monkeypatch.setattr(MemberAgent, "take", crash)
    market = reserves(fcr={"lot_kw": 70, "max_kw": 70})
    result = trade_pool(tmp_path, STORES, market=market)
    later = slice(noon + DAY / 24, noon + 11 * DAY / 24)
    sold_kw, held_kw = result.intervals.fcr_kw, by_member(result, "fcr_kw")
    assert len(sold_kw) == 48
    assert sold_kw[later].max() == 70
    assert held_kw.a[:noon].max() > 0
    assert held_kw[["b", "c"]].sum(axis=1)[later].to_numpy() == pytest.approx(
        sold_kw[later], abs=0.01
    )
    assert "a: its agent has failed (ZeroDivisionError: made up)" in set(result.events.message)
    lacking_kw = (sold_kw - held_kw.sum(axis=1))[later.start :]
    told = result.events.message.str.contains("the others have too little room")
    assert told.any() == (lacking_kw > 0.01).any()


def test_a_pool_trades_in_every_market(tmp_path):
    intraday = {"auctions": ["ida1", "ida2", "ida3"], "continuous": True}
    market = reserves(fcr={"lot_kw": 20}, afrr={"lot_kw": 20}) | {"intraday": intraday}
    result = trade_pool(tmp_path, market=market)
    pool = result.intervals
    for name in ("da", "ida1", "ida2", "ida3", "continuous", "afrr_up", "afrr_down", "fcr"):
        assert summed(result, f"{name}_kw").to_numpy() == pytest.approx(
            pool[f"{name}_kw"], abs=1e-3
        )
    assert pool.continuous_kw.any()
    assert pool.ida1_kw.any()
    assert pool.afrr_up_kw.any()
    assert summed(result, "activated_kw").to_numpy() == pytest.approx(pool.activated_kw, abs=1e-3)
    assert result.summary["alarms"] == 0


def test_members_join_leave_and_change_on_their_dates(tmp_path):
    days = [str(FIRST_DAY + n * DAY) for n in range(3)]
    dearer = {"first_day": days[1], "changes": {"tariff.import_eur_mwh": 200}}
    listed = {
        "works": {"first_day": days[1]},
        "store": {"last_day": days[1]},
        "home": [{"last_day": days[0]}, dearer],
    }
    result = trade_pool(tmp_path, days=3, listed=listed)
    grid_kw = by_member(result, "grid_kw")
    is_member = grid_kw.notna().to_numpy().reshape(3, 24, 3).sum(axis=1) / 24
    assert is_member.tolist() == [[1, 1, 0], [1, 1, 1], [1, 0, 1]]
    assert summed(result, "position_kw").to_numpy() == pytest.approx(
        result.intervals.position_kw, abs=1e-4
    )
    rates = 1000 * by_member(result, "tariff_eur").home / grid_kw.home.where(grid_kw.home > 1)
    assert (set(rates[:24].dropna().round()), set(rates[24:].dropna().round())) == ({150}, {200})
    assert result.summary["provisional_intervals"] == 0


def test_a_cluster_gives_the_result_of_one_process(tmp_path, traded):
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        spread = trade_pool(tmp_path, options={"scheduler": cluster.scheduler_address})
    pd.testing.assert_frame_equal(
        spread.member_intervals, traded.member_intervals, check_exact=True
    )
    pd.testing.assert_frame_equal(spread.intervals, traded.intervals, check_exact=True)


def test_the_command_reads_the_members_files_and_writes_their_intervals(tmp_path, traded):
    pool, data = write_with_data(tmp_path)
    summary = in_process(
        "backtest", pool, "--data", *data, "--member-intervals", tmp_path / "m.csv"
    )
    assert summary["realized_cost_eur"] == pytest.approx(traded.summary["realized_cost_eur"])
    written = pd.read_csv(tmp_path / "m.csv")
    assert written.site.value_counts().to_dict() == dict.fromkeys(MEMBERS, 48)
    assert written.grid_kw.to_numpy() == pytest.approx(traded.member_intervals.grid_kw)
    assert traded.member("home").intervals.bess_kw.any()


def test_a_later_day_changes_nothing_before_it(tmp_path, traded):
    changed = {name: table.copy() for name, table in meters().items()}
    for table in changed.values():
        table.iloc[-24:] *= 0.5
    result = trade_pool(tmp_path, options={"member_data": changed})
    assert result.intervals.position_kw.equals(traded.intervals.position_kw)
    assert result.intervals[:24].equals(traded.intervals[:24])
    assert not result.intervals.grid_kw.equals(traded.intervals.grid_kw)


def test_every_member_without_its_data_is_named(tmp_path):
    with pytest.raises(InputError, match=r"(?s)member home: it has no data.*member works: "):
        trade_pool(tmp_path, {"home": HOME, "works": WORKS}, options={"member_data": {}})


@pytest.mark.parametrize(
    ("changes", "lot"),
    [
        ({"bidding": {"lot_kw": 1000}}, "1,000 kW"),
        ({"market": reserves(fcr={"lot_kw": 500})}, "500 kW"),
    ],
)
def test_a_site_whose_lot_is_too_large_is_told_so(changes, lot):
    site = make_site(**STORE | {"pv": None, "engines": []} | changes)
    notes = run_days(site, prices(1), days=1).summary["notes"]
    assert [note for note in notes if lot in note and "pool" in note]


@pytest.mark.parametrize("new", [{}, {"batteries.0.name": "new"}])
def test_a_change_on_a_date_is_bid_for_on_the_day_before(tmp_path, new):
    weaker = {"batteries.0.charge_kw": 10, "batteries.0.discharge_kw": 10} | new
    stints = [{"last_day": str(FIRST_DAY)}, {"first_day": str(FIRST_DAY + DAY), "changes": weaker}]
    result = trade_pool(tmp_path, {"store": STORE}, listed={"store": stints}, bidding={})
    most_kw = result.intervals.position_kw.abs().to_numpy().reshape(2, 24).max(axis=1)
    assert most_kw == pytest.approx([BATTERY["charge_kw"], 10])
    assert result.summary["imbalance_mwh"] == pytest.approx(0, abs=1e-4)


def test_the_rounding_gives_no_battery_more_than_its_power(traded):
    position_kw = by_member(traded, "position_kw").store
    assert 0.9 < position_kw.abs().max() / BATTERY["charge_kw"] <= 1 + 1e-6


def test_calls_do_not_take_the_charge_for_a_reserve(tmp_path):
    site, members = make_site(market={"interval_minutes": 15}), {"store": STORE}
    members["load"], load = {"grid": STORE["grid"]}, repeated_days(site, 1, load_kw=50)
    load.loc[load.index[-96:], "load_kw"] = 150
    prices = repeated_days(site, 1, da_price_eur_mwh=150.0, fcr_price_eur_mw_h=0.0)
    hour = prices.index.tz_convert(site.timezone).hour
    prices.loc[hour // 2 == 9, "da_price_eur_mwh"] = 250
    prices.loc[hour >= 20, "fcr_price_eur_mw_h"] = 900
    market = reserves(fcr={"lot_kw": 10}) | {"interval_minutes": 15}
    pool = pt.load_site(write_pool(tmp_path, members, market=market))
    result = pt.backtest(pool, prices, FIRST_DAY, FIRST_DAY, member_data={"load": load})
    store = result.member("store").intervals
    assert store.fcr_kw.iloc[-17:-15].tolist() == [0, 40]
    assert store.bess_soc_kwh.iloc[-17] == pytest.approx(20)
    assert summed(result, "fcr_kw").to_numpy() == pytest.approx(result.intervals.fcr_kw)

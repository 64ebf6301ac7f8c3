"""The whole loop in every market: what is delivered, what is held, and what is paid."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import plant_trader
from adapters.simulation.market import SimulatedExchange
from tests.support import (
    ALL_MARKETS,
    BATTERY_ALONE,
    FIRST_DAY,
    data_frame,
    make_history,
    make_site,
    trade,
)
from trader.accounting.costs import Settlement
from trader.accounting.entries import Event
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.markets.bids import Bid, BidStatus, Trade

AUCTIONS = ["ida1", "ida2", "ida3"]
FIRM = {key: ALL_MARKETS[key] for key in ("interval_minutes", "imbalance")}
INTRADAY = FIRM | {"intraday": {"auctions": AUCTIONS}}


def imbalance_kwh(ledger):
    return sum(abs(settled.imbalance_kw) for settled in ledger.of(Settlement))


@pytest.fixture(scope="module", params=[date(2025, 3, 29), date(2025, 10, 25)], ids=str)
def every_market(request):
    """Over a clock change, behind a connection that is too small. In autumn, with a fee."""
    grid = {"import_limit_kw": 130, "export_limit_kw": 70}
    tariff = {"import_eur_mwh": 30} if request.param.month == 10 else None
    site = make_site(market=ALL_MARKETS, grid=grid, tariff=tariff)
    history, period = make_history(site, days=3, first_day=request.param)
    data = data_frame(history).pipe(lambda f: f.set_index(pd.to_datetime(f.pop("time"))))
    result = plant_trader.backtest(site, data, period.first_day, period.last_day)
    return result, result.intervals, data.loc[result.intervals.index]


def test_every_market_is_traded_and_the_volumes_sum_to_the_position(every_market):
    result, rows, _ = every_market
    traded = rows[[f"{name}_kw" for name in ("da", *AUCTIONS, "continuous")]]
    assert (traded.abs().sum() > 0).all()
    assert (rows[["fcr_kw", "afrr_up_kw", "afrr_down_kw"]].sum() > 0).all()
    np.testing.assert_allclose(traded.sum(axis=1), rows.position_kw, atol=1e-6)
    assert not rows.ida3_kw[rows.index.tz_convert("Europe/Berlin").hour < 12].any()
    assert (result.summary["alarms"], result.summary["fallbacks"]) == (0, 0)


def test_each_line_of_cost_is_volume_times_price(every_market):
    result, rows, data = every_market
    spread = 5 * np.sign(rows.continuous_kw)
    by_hand = {
        "day_ahead_eur": rows.da_kw @ data.da_price_eur_mwh,
        **{f"{n}_eur": rows[f"{n}_kw"] @ data[f"{n}_price_eur_mwh"].fillna(0) for n in AUCTIONS},
        "continuous_eur": rows.continuous_kw @ (data.intraday_index_eur_mwh + spread),
        "fcr_eur": -rows.fcr_kw @ data.fcr_price_eur_mw_h,
    }
    for name in ("afrr_up", "afrr_down"):
        paid = rows[f"{name}_paid_eur_mw_h"].fillna(0)
        assert (paid <= data[f"{name}_marginal_price_eur_mw_h"] + 1e-9).all()
        by_hand[f"{name}_eur"] = -rows[f"{name}_kw"] @ paid
    lines = result.summary["realized"]
    assert {key: 1000 * lines[key] for key in by_hand} == pytest.approx(by_hand)
    assert sum(lines.values()) == pytest.approx(result.summary["realized_cost_eur"])


def test_sold_power_and_energy_stay_free_also_at_the_connection(every_market):
    _, rows, _ = every_market
    up_kw, down_kw = (1.25 * (rows.fcr_kw + rows[f"afrr_{way}_kw"]) for way in ("up", "down"))
    stored_kwh = pd.concat([rows.bess_soc_kwh, rows.bess_soc_kwh.shift(fill_value=60)], axis=1)
    spare = [
        60 - rows.bess_kw - up_kw,
        60 + rows.bess_kw - down_kw,
        70 + rows.grid_kw - up_kw,
        130 - rows.grid_kw - down_kw,
        stored_kwh.min(axis=1) - rows.fcr_kw / 2 - rows.afrr_up_kw,
        120 - stored_kwh.max(axis=1) - rows.fcr_kw / 2 - rows.afrr_down_kw,
    ]
    assert min(part.min() for part in spare) > -1e-3


def test_the_summary_prices_the_imbalance_anew_and_hindsight_is_a_bound(every_market):
    result, rows, data = every_market
    summary, mwh = result.summary, rows.imbalance_kw.abs() / 1000
    assert summary["imbalance_mwh"] == pytest.approx(mwh.sum())
    assert summary["planned_imbalance_mwh"] < summary["imbalance_mwh"]
    extra_eur = mwh @ (100 - (0.2 * data.da_price_eur_mwh.abs()).clip(40, 100))
    dearer_eur = summary["cost_at_min_spread_eur"]["100"]
    assert dearer_eur == pytest.approx(summary["realized_cost_eur"] + extra_eur)
    assert summary["hindsight_cost_eur"] < summary["realized_cost_eur"] < summary["idle_cost_eur"]


def test_every_further_order_has_a_reason(every_market):
    orders = every_market[0].orders
    assert set(orders.market) == set(every_market[0].site.venues)
    assert (orders[orders.market != "da"].reason != "").all()


@pytest.mark.parametrize("bidding", [{}, {"lot_kw": 10}], ids=["fine", "in lots"])
@pytest.mark.parametrize("market", [FIRM, INTRADAY], ids=["day-ahead", "intraday"])
def test_a_battery_delivers_all_that_it_sold(market, bidding):
    site = make_site(market=market, bidding=bidding, **BATTERY_ALONE)
    ledger = trade(*make_history(site, days=3))
    assert ledger.cost_eur < -5
    assert imbalance_kwh(ledger) < 0.01
    if bidding:
        assert {filled.volume_kw % 10 for filled in ledger.of(Trade)} == {0}


def test_without_the_setting_a_battery_still_leans_on_imbalance():
    assert imbalance_kwh(trade(*make_history(make_site(**BATTERY_ALONE), days=3))) > 10


def test_a_cancelled_auction_trades_nothing_and_is_no_alarm():
    history, period = make_history(make_site(market=INTRADAY, **BATTERY_ALONE))
    history.columns[Series.IDA1][30 * 24 : 31 * 24] = np.nan
    ledger = trade(history, period)
    cancelled = [s.bid_id for s in ledger.of(BidStatus) if s.status == "cancelled"]
    assert cancelled == [f"test@{FIRST_DAY}.ida1"]
    assert {t.bid_id for t in ledger.of(Trade) if t.market == "ida1"} == {
        f"test@{FIRST_DAY + DAY}.ida1"
    }
    assert {event.kind for event in ledger.of(Event)} == {"note"}
    assert imbalance_kwh(ledger) < 0.01


def test_a_later_auction_repairs_a_partial_fill(monkeypatch):
    in_full = SimulatedExchange.trades

    async def purchases_halved(self, bid):
        trades = await in_full(self, bid)
        if bid.market != "da" or trades is None:
            return trades
        return [replace(t, volume_kw=min(t.volume_kw, t.volume_kw / 2)) for t in trades]

    monkeypatch.setattr(SimulatedExchange, "trades", purchases_halved)
    alone, repaired = (
        imbalance_kwh(trade(*make_history(make_site(market=market, **BATTERY_ALONE))))
        for market in (FIRM, INTRADAY)
    )
    assert alone > 50
    assert repaired < 0.01


def test_continuous_trading_closes_a_load_that_nobody_foresaw():
    def left_kwh(market):
        history, period = make_history(make_site(market=market, engines=[]), days=1)
        history.columns[Series.LOAD][30 * 24 + 6 :] += 60
        ledger = trade(history, period)
        return imbalance_kwh(ledger), [b for b in ledger.of(Bid) if b.market == "continuous"]

    (without_kwh, _), (with_kwh, orders) = map(
        left_kwh, (FIRM, FIRM | {"intraday": {"continuous": {"lead_minutes": 45}}})
    )
    assert with_kwh < without_kwh / 4
    assert {(b.curves[0].start - b.made_at).total_seconds() for b in orders} == {45 * 60}


@pytest.mark.parametrize(("price", "sold_kw"), [(0.01, 0), (500.0, 48)])
def test_fcr_is_sold_only_where_it_beats_trading(price, sold_kw):
    site = make_site(market=FIRM | {"reserves": {"fcr": {}}}, **BATTERY_ALONE)
    history, period = make_history(site, days=1)
    history.columns[Series.FCR][:] = price
    ledger = trade(history, period)
    (offer,) = (bid for bid in ledger.of(Bid) if bid.market == "fcr")
    evening = offer.curves[4]
    assert (evening.start.hour, -evening.volume_at(price)) == (14, sold_kw)
    assert "other uses would earn" in evening.reason


def test_a_kept_position_honours_plain_volumes_and_names_the_settings_it_cannot_use():
    site = make_site(market=INTRADAY, bidding={"price_steps": 1, "cvar_weight": 0.5})
    ledger = trade(*make_history(site, days=1))
    assert {len(curve.volumes_kw) for bid in ledger.of(Bid) for curve in bid.curves} == {1}
    notes = [event.message for event in ledger.of(Event)]
    assert sum("cvar_weight has no effect with keep_position" in note for note in notes) == 1


def test_own_price_limits_need_a_market_that_repairs_what_they_leave_out():
    bidding = {"max_buy_price_eur_mwh": 60, "min_sell_price_eur_mwh": 130}
    with pytest.raises(ValueError, match="add an intraday market"):
        make_site(market=FIRM, bidding=bidding)
    site = make_site(market=INTRADAY, bidding=bidding, **BATTERY_ALONE)
    assert imbalance_kwh(trade(*make_history(site))) == pytest.approx(0, abs=0.1)


def test_whole_lots_leave_the_connection_its_room_for_reserves():
    grid = {"import_limit_kw": 45, "export_limit_kw": 45}
    market = FIRM | {"reserves": {"fcr": {"max_kw": 8}}}
    site = make_site(market=market, bidding={"lot_kw": 20}, grid=grid, **BATTERY_ALONE)
    history, period = make_history(site, days=3)
    history.columns[Series.FCR][:] = 500
    assert max(abs(one.position_kw) for one in trade(history, period).of(Settlement)) == 20


def test_a_reserve_that_the_sun_crowds_off_the_connection_raises_the_alarm():
    grid, pv = (
        {"import_limit_kw": 300, "export_limit_kw": 90},
        {"peak_kw": 100, "curtailable": False},
    )
    site = make_site(market=FIRM | {"reserves": {"fcr": {}}}, grid=grid, pv=pv, engines=[])
    history, period = make_history(site, days=1)
    history.columns[Series.FCR][:], history.columns[Series.PV][:] = 500, 0
    history.columns[Series.LOAD][:], history.columns[Series.PV][30 * 24 + 12] = 0, 100
    alarms = [e.message for e in trade(history, period).of(Event) if e.kind == "alarm"]
    assert [message.partition(":")[0] for message in alarms] == ["the grid connection has no room"]

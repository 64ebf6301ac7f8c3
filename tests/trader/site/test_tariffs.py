"""Site options, as bid, recourse, settlement and hindsight each honour them."""

from datetime import date

import numpy as np
import pytest

from strategies.forecasting.scenarios import make_scenarios
from strategies.hindsight.bound import hindsight_cost_eur
from strategies.hindsight.runs import hindsight_cost
from strategies.model.blocks import FUEL_TANGENTS
from strategies.orders.bidders import stochastic_bid
from tests.support import (
    BATTERY,
    ENGINE,
    FIRST_DAY,
    bid_request,
    make_history,
    make_site,
    one_scenario,
    trade,
)
from trader.accounting.costs import Expectation, Settlement, add_costs
from trader.accounting.entries import Event
from trader.inputs.timeline import Series
from trader.markets.bids import Bid
from trader.site.readings import Reading
from trader.site.state import PlantState

RETAIL = {"access": False, "interval_minutes": 60}
DAY_BAND = {
    "start": "08:00",
    "end": "19:00",
    "days": ["mon", "tue", "wed", "thu", "fri"],
    "import_eur_mwh": 300,
}
TARIFF = {"import_eur_mwh": 120, "export_eur_mwh": 30, "bands": [DAY_BAND]}
WIDE = {"import_limit_kw": 300, "export_limit_kw": 300}


def traded(first_day=FIRST_DAY, days=2, **changes):
    site = make_site(**{"engines": []} | changes)
    history, period = make_history(site, days=days, first_day=first_day)
    ledger = trade(history, period)
    assert not ledger.of(Event)
    assert not any("held to" in getattr(entry, "reason", "") for entry in ledger)
    assert hindsight_cost(history, period, ledger.closing.soc) <= ledger.cost_eur + 1e-3
    readings = ledger.of(Reading)
    ledger.kw = {
        name: np.array([r.assets[name].power_kw for r in readings]) for name in site.metered_names
    }
    ledger.costs = add_costs(settled.costs for settled in ledger.of(Settlement))
    ledger.history = history
    return ledger


def test_a_site_without_market_access_pays_its_tariff_and_bids_nothing():
    ledger = traded(date(2025, 6, 1), market=RETAIL, tariff=TARIFF, pv={"peak_kw": 40})
    paid = np.array([120] * 32 + [300] * 11 + [120] * 5)  # a Sunday, then a Monday
    grid_kw = ledger.kw["grid"]
    assert ledger.costs.tariff_eur == pytest.approx(
        np.where(grid_kw > 0, paid, 30) @ grid_kw / 1000
    )
    assert ledger.costs.day_ahead_eur == ledger.costs.imbalance_eur == 0
    assert (len(ledger.of(Bid)), len(ledger.of(Expectation))) == (0, 2)
    assert ledger.kw["bess"][32:43].sum() > 100


def test_fees_keep_the_battery_from_trading_through_the_meter_and_the_customer_pays():
    free, charged = traded(), traded(tariff={"import_eur_mwh": 400, "customer_eur_mwh": 190})
    assert charged.kw["grid"].clip(0).sum() < 0.5 * free.kw["grid"].clip(0).sum()
    assert charged.costs.customer_eur == pytest.approx(-0.19 * charged.kw["load"].sum())
    expected = add_costs(costs for day in charged.of(Expectation) for costs in day.intervals)
    assert expected.customer_eur == pytest.approx(charged.costs.customer_eur, rel=0.15)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_no_export_and_no_charging_from_the_grid(method):
    grid = WIDE | {"export_limit_kw": 0, "charging_from_grid": False}
    kw = traded(grid=grid, pv={"peak_kw": 150}, recourse={"method": method}).kw
    assert kw["grid"].min() > -1e-5
    assert kw["bess"].min() < -10
    assert kw["grid"][kw["bess"] < -1e-5].max() < 1e-5


def test_the_day_ends_within_its_band():
    ledger = traded(batteries=[BATTERY | {"day_end_min_soc": 0.6, "day_end_max_soc": 0.7}])
    for reading in ledger.of(Reading)[23::24]:
        assert 0.6 - 1e-6 <= reading.assets["bess"].soc <= 0.7 + 1e-6


def test_a_demand_charge_is_paid_once_for_each_months_peak_and_shaves_it():
    days = {"first_day": date(2025, 6, 29), "days": 4, "market": RETAIL, "pv": None}
    charge = {"eur_kw": 9, "peak_kw": 0, "peak_day": "2025-06-28"}
    ledger = traded(tariff={"import_eur_mwh": 150, "demand_charges": [charge]}, **days)
    june_kw, july_kw = ledger.kw["grid"].reshape(2, -1).max(axis=1)
    assert ledger.costs.demand_eur == pytest.approx(9 * (june_kw + july_kw))
    assert july_kw < ledger.kw["load"][48:].max() - 5


def test_a_quadratic_fuel_curve_is_settled_exactly_and_planned_within_its_stated_error():
    engine = ENGINE | {
        "fuel_per_kwh": 1.0,
        "fuel_per_kw2": 0.04,
        "start_cost_eur": 0,
        "idle_fuel_kw": 0,
    }
    site = make_site(batteries=[], engines=[engine], pv=None)
    best_kw = (150 / 40 - 1.0) / (2 * 0.04)
    best_eur = (40 * (best_kw + 0.04 * best_kw**2) - 150 * best_kw) / 1000
    error_eur = 40 * 0.04 * (30 / (FUEL_TANGENTS - 1) / 2) ** 2 / 1000
    bound_eur = hindsight_cost_eur(site, one_scenario([150]), PlantState.initial(site), None)
    assert best_eur - error_eur <= bound_eur <= best_eur

    ledger = traded(engines=[engine], gas={"price_eur_mwh": 40})
    power_kw = ledger.kw["genset"]
    assert ((power_kw > 21) & (power_kw < 49)).any()
    assert ledger.costs.fuel_eur == pytest.approx(0.04 * (power_kw + 0.04 * power_kw**2).sum())


def test_wind_is_bid_and_vehicles_go_short_only_when_power_costs_more_than_that():
    ledger = traded(batteries=[], wind={"peak_kw": 80}, ev={"max_kw": 90, "shortfall_eur_mwh": 100})
    asked_kw, price = (ledger.history.columns[s][-48:] for s in (Series.EV, Series.PRICE))
    short_kw = asked_kw + ledger.kw["ev"]
    assert ledger.costs.shortfall_eur == pytest.approx(0.1 * short_kw.sum())
    np.testing.assert_allclose(short_kw[price > 126], asked_kw[price > 126], atol=1e-5)
    np.testing.assert_allclose(short_kw[price < 83], 0, atol=1e-5)
    assert (price > 126).any()
    assert ledger.kw["wind"].max() > 10
    np.testing.assert_allclose(sum(ledger.kw.values()), 2 * ledger.kw["load"], atol=1e-5)


@pytest.mark.parametrize(
    ("firm", "share"),
    [
        ({}, 0.5),
        ({"firm": "chance", "firm_probability": 0.9}, 0.9),
        ({"firm": "robust", "firm_radius": 2.5}, 0.99),
    ],
)
def test_a_firm_bid_covers_the_net_load_as_often_as_asked(firm, share):
    site = make_site(
        batteries=[],
        engines=[],
        pv={"peak_kw": 100, "curtailable": False},
        bidding=firm | {"price_steps": 1},
    )
    request = bid_request(make_history(site, past_days=80)[0])
    net_load_kw = make_scenarios(site, request.knowledge, FIRST_DAY).outlook.net_load_kw
    position_kw = [curve.volumes_kw[0] for curve in stochastic_bid(request).curves]
    assert (net_load_kw <= position_kw).mean() == pytest.approx(share, abs=0.07 if firm else 0.15)


def test_markov_scenarios_follow_the_kind_of_day():
    site = make_site(bidding={"generator": "markov"}, markov={"weather_classes": 2})
    sunny_shares = []
    for past_days in (53, 58):  # today lies within a sunny spell, and then within a dull one
        history = make_history(site, past_days=past_days)[0]
        days = history.columns[Series.PV].reshape(-1, 24)
        days[:] = days.mean(axis=0) * np.where(np.arange(len(days)) % 10 < 5, 1.0, 0.2)[:, None]
        pv_kw = make_scenarios(site, bid_request(history).knowledge, FIRST_DAY).outlook.pv_kw
        assert len(np.unique(pv_kw[:, 13])) == 2
        sunny_shares.append((pv_kw[:, 13] > days[:, 13].mean()).mean())
    assert sunny_shares[0] > 0.6 > 0.4 > sunny_shares[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market": RETAIL}, "add \\[tariff\\]"),
        ({"tariff": {"bands": [DAY_BAND | {"start": "08:30"}]}}, "splits an interval"),
        ({"wind": {"peak_kw": 1}, "batteries": [BATTERY | {"name": "wind"}]}, "is reserved"),
    ],
)
def test_what_cannot_be_planned_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        make_site(**changes)


def test_hedging_against_forecast_errors_pays_under_a_demand_charge():
    tariff = {"import_eur_mwh": 150, "demand_eur_kw_month": 9}
    hedged, plain = (
        trade(
            *make_history(make_site(engines=[], market=RETAIL, tariff=tariff, recourse=r), days=20)
        )
        for r in ({}, {"hedge": False})
    )
    assert hedged.cost_eur < plain.cost_eur - 50

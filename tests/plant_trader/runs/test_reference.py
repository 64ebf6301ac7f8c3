"""Against figures that were worked out independently, on real data."""

from datetime import date, timedelta

import pytest

from adapters.files.data_file import load_history
from adapters.files.site_file import load_toml
from plant_trader import backtest
from strategies.catalogue import IDLE
from strategies.hindsight.runs import hindsight_cost
from tests.support import trade
from trader.accounting.entries import Event
from trader.accounting.settlement import Prices, settle
from trader.inputs.market_time import Period
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.readings import Metered, Reading

MARKETS = {"de": ("de-2024", 2024), "it-north": ("it-north-2019", 2019)}


def reference(shared, market, last_day=(12, 30), more=()):
    data, year = MARKETS[market]
    period = Period(date(year, 2, 1), date(year, *last_day))
    site = load_toml(shared / "sites" / f"{market}.toml", Site)
    return load_history(site, [shared / "data" / f"{n}.csv" for n in (data, *more)], period), period


@pytest.mark.parametrize(("market", "cost_eur"), [("de", 398.46), ("it-north", -3379.15)])
def test_settling_the_true_net_load(shared, market, cost_eur):
    history, period = reference(shared, market)
    site = history.site.without_control()
    start, end = site.calendar.start_of(period.first_day), site.calendar.end_of(period.last_day)
    price, load, pv = (
        history.between(s, start, end) for s in (Series.PRICE, Series.LOAD, Series.PV)
    )
    total_eur = 0.0
    for price_eur_mwh, net_kw in zip(price, load - pv, strict=True):
        prices = Prices(price_eur_mwh, *site.market.imbalance.spread_prices(price_eur_mwh), 0.0)
        reading = Reading(start, {"grid": Metered(net_kw)})
        total_eur += settle(site, prices, net_kw, reading).costs.total_eur
    assert total_eur == pytest.approx(cost_eur, abs=0.005)


@pytest.mark.parametrize(("market", "cost_eur"), [("de", -9267.43), ("it-north", -4213.98)])
def test_the_lower_bound(shared, market, cost_eur):
    assert hindsight_cost(*reference(shared, market), {"bess": 0.5}) == pytest.approx(
        cost_eur, abs=0.01
    )


def test_two_real_weeks_lie_between_idle_and_hindsight(shared):
    history, period = reference(shared, "de", (2, 14), more=["de-2024-pv-forecast"])
    ledger = trade(history, period)
    (note,) = {event.message for event in ledger.of(Event)}  # that forecast is issued at 18:00
    assert "pv_forecast_kw came after its bid" in note
    bound_eur = hindsight_cost(history, period, ledger.closing.soc)
    assert bound_eur < ledger.cost_eur < trade(history, period, IDLE).cost_eur


@pytest.mark.parametrize(
    ("site", "data", "first_day", "days", "saved_eur"),
    [
        ("de", ["de-2024"], date(2024, 9, 2), 7, 414.13),
        ("it-north", ["it-north-2019"], date(2019, 9, 2), 7, 21.16),
        ("chp", ["de-2024", "heat-2024"], date(2024, 4, 8), 3, 470.4),
        (
            "battery-fcr",
            ["de-spot-2024-2026", "de-reserves-2024-2025"],
            date(2025, 3, 3),
            5,
            2091.81,
        ),
    ],
)
def test_the_default_strategy_keeps_what_it_saves(shared, site, data, first_day, days, saved_eur):
    """Unlike the figures above, these are its own. A gain raises them, and a loss is a fault."""
    files = [shared / "data" / f"{name}.csv" for name in data]
    last_day = first_day + timedelta(days=days - 1)
    summary = backtest(shared / "sites" / f"{site}.toml", files, first_day, last_day).summary
    kept_eur = summary["idle_cost_eur"] - summary["realized_cost_eur"]
    assert kept_eur == pytest.approx(saved_eur, rel=0.005)

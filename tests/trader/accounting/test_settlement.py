from datetime import UTC, datetime

import pytest

from strategies.catalogue import IDLE
from tests.support import ENGINE, make_history, make_site, trade
from trader.accounting.costs import Settlement
from trader.accounting.settlement import Prices, settle
from trader.inputs.timeline import Series
from trader.markets.bids import Curve
from trader.site.readings import Metered, Reading

START = datetime(2025, 6, 1, 10, tzinfo=UTC)


def test_each_item_by_hand():
    site = make_site(market={"interval_minutes": 15})
    assets = {
        "grid": Metered(-60.0),
        "bess": Metered(40.0),
        "genset": Metered(30.0, on=True, running_share=1.0, starts=1),
    }
    settled = settle(site, Prices(100.0, 120.0, 80.0, 40.0), -80.0, Reading(START, assets))
    assert settled.imbalance_kw == 20
    assert settled.costs == pytest.approx((-2.0, 0.6, 0.79, 1.0, 0.1, 0, 0, 0, 0))


def test_quadratic_fuel_is_priced_at_the_power_while_running():
    site = make_site(engines=[ENGINE | {"fuel_per_kw2": 0.01}])
    reading = Reading(START, {"genset": Metered(20.0, running_share=0.5)})
    fuel_kwh = 0.5 * (10 + 2.3 * 40 + 0.01 * 40**2)
    assert settle(site, Prices(0, 0, 0, 100.0), 0, reading).costs.fuel_eur == pytest.approx(
        fuel_kwh / 10
    )


@pytest.mark.parametrize(("grid_kw", "tariff_eur"), [(-20, -1), (30, 3), (60, 7), (100, 19)])
def test_each_tier_adds_its_surcharge_on_the_import_above_it(grid_kw, tariff_eur):
    tiers = [{"above_kw": 40, "surcharge_eur_mwh": 50}, {"above_kw": 80, "surcharge_eur_mwh": 300}]
    site, prices = make_site(tariff={"tiers": tiers}), Prices(0, 0, 0, 0, 100.0, 50.0)
    settled = settle(site, prices, 0, Reading(START, {"grid": Metered(grid_kw)}))
    assert settled.costs.tariff_eur == pytest.approx(tariff_eur)


@pytest.mark.parametrize(("price", "short", "long"), [(100, 120, 80), (-100, -80, -120), (0, 0, 0)])
def test_the_spread_is_a_penalty_at_any_price(price, short, long):
    assert make_site().market.imbalance.spread_prices(price) == pytest.approx((short, long))


@pytest.mark.parametrize("dual", [False, True])
def test_recorded_imbalance_prices(dual):
    site = make_site(market={"interval_minutes": 60, "imbalance": {"rule": "recorded"}})
    history, period = make_history(site, days=1)
    recorded = history.columns[Series.IMBALANCE]
    if dual:
        history.columns[Series.IMBALANCE_SHORT] = recorded + 7
        history.columns[Series.IMBALANCE_LONG] = history.columns.pop(Series.IMBALANCE) - 7
    settlements = trade(history, period, IDLE).of(Settlement)
    assert {s.imbalance_kw > 0 for s in settlements} == {True, False}
    for settled, price in zip(settlements, recorded[-24:], strict=True):
        expected = settled.imbalance_kw * price + 7 * dual * abs(settled.imbalance_kw)
        assert settled.costs.imbalance_eur == pytest.approx(expected / 1000)


def test_a_curve_clears_on_the_step_that_holds_the_price():
    curve = Curve(START, (-600.0, 0.0, 90.0), (50.0, 10.0, -40.0))
    assert [curve.volume_at(p) for p in (-900, -0.01, 0, 89.99, 90, 5000)] == [
        50,
        50,
        10,
        10,
        -40,
        -40,
    ]


@pytest.mark.parametrize(
    ("prices", "volumes"),
    [((0.0, 1.0), (1.0, 2.0)), ((1.0, 1.0), (2.0, 1.0)), ((0.0,), (float("nan"),)), ((), ())],
)
def test_a_malformed_curve_cannot_exist(prices, volumes):
    with pytest.raises(ValueError, match="curve"):
        Curve(START, prices, volumes)

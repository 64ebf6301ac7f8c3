"""An analyst's own forecasts: as points, quantiles or scenarios, in any market, and compared."""

import numpy as np
import pandas as pd
import pytest

import plant_trader
from tests.support import (
    ALL_MARKETS,
    BATTERY_ALONE,
    FIRST_DAY,
    data_frame,
    in_process,
    make_history,
    make_site,
    run_days,
    write_data,
    write_site,
)
from trader.accounting.forecast_worth import forecast_worth
from trader.inputs.market_time import DAY

PRICE, FORECAST = "da_price_eur_mwh", "da_price_forecast_eur_mwh"
KEEPING = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
AS_GIVEN = {"forecasts": {"as_given": True}}


def made_up(site, days=2):
    table = data_frame(make_history(site, days)[0]).set_index("time")
    return table.set_axis(pd.to_datetime(table.index))


def issued(table, clock="07:00"):
    """On the day before."""
    eves = table.index.tz_convert("Europe/Berlin").normalize() - pd.Timedelta(days=1)
    return table.assign(issued_at=eves + pd.Timedelta(f"{clock}:00"))


def spread(column, heading, kind, offsets):
    return issued(
        pd.concat((column + x).to_frame(heading).assign(**{kind: k}) for k, x in offsets.items())
    )


def stated(site, data, series=PRICE):
    bid = plant_trader.bid(site, data, FIRST_DAY)
    own = bid.forecasts[[series, f"low_{series}", f"high_{series}"]]
    return own.set_axis(["mean", "low", "high"], axis=1), own.index


@pytest.mark.parametrize("kind", ["point", "scenario", "quantile"])
@pytest.mark.parametrize(
    ("series", "heading"), [(PRICE, FORECAST), ("load_kw", "load_forecast_kw")]
)
def test_a_forecast_as_given_is_stated_unchanged_and_a_blended_one_loses_its_bias(
    kind, series, heading
):
    site = make_site(**AS_GIVEN)
    table = made_up(site)
    given = table[series] + 30 + np.random.default_rng(0).normal(0, 20, len(table))
    offsets = {"scenario": {"low": -9, "high": 9}, "quantile": {0.1: -9, 0.5: 0, 0.9: 9}}
    own = (
        issued(given.to_frame(heading))
        if kind == "point"
        else spread(given, heading, kind, offsets[kind])
    )
    forecast, index = stated(site, [table, own], series)
    assert forecast["mean"].to_numpy() == pytest.approx(given[index], abs=0.05)
    if kind != "point":
        assert (forecast.high - forecast.low).to_numpy() == pytest.approx(18, abs=0.3)
    blended, _ = stated(make_site(), [table, own], series)
    assert abs((blended["mean"] - table[series][index]).mean()) < 15


def test_scenarios_that_several_series_share_stay_together_and_a_strategy_sees_them():
    site, seen = make_site(**AS_GIVEN), []
    table = made_up(site)
    own = spread(table[PRICE], FORECAST, "scenario", {n: 10 * n for n in range(5)})
    own["load_forecast_kw"] = 60.0 + own.scenario % 2
    strategy = plant_trader.make_strategy("mine", bid=lambda inputs: seen.append(inputs) or 0)
    plant_trader.bid(site, [table, own], FIRST_DAY, strategy)
    scenarios, outside = seen[0].scenarios, seen[0].outside
    steps = ((scenarios[PRICE] - table[PRICE][scenarios.index]) / 10).round(6)
    assert sorted(steps.unique()) == [0, 1, 2, 3, 4]
    assert scenarios.load_kw.to_numpy() == pytest.approx(60 + steps % 2)
    assert outside.groupby("scenario").size().tolist() == [24] * 5


@pytest.mark.parametrize("as_given", [True, False])
def test_true_prices_as_forecasts_raise_what_the_further_markets_earn(as_given):
    site = make_site(**BATTERY_ALONE, market=ALL_MARKETS, forecasts={"as_given": as_given})
    table, seen = made_up(site), {}
    names = [name for name in table if name.startswith(("ida", "fcr", "afrr_up_m", "afrr_down_m"))]
    own = issued(
        table[names].rename(columns=lambda name: name.replace("_eur_", "_forecast_eur_")), "06:00"
    )

    def order(inputs):
        series = site.venues[inputs.market].series
        expected = inputs.forecast[series]
        seen.setdefault(inputs.market, []).append(
            (expected - table[series][expected.index]).abs().mean()
        )

    strategy = plant_trader.make_strategy("watching", order=order)
    without, with_them = (
        run_days(site, data, 1, strategy=strategy) for data in (table, [table, own])
    )
    assert seen.keys() == set(site.further_markets) - {"continuous"}
    assert all(informed < 1e-3 < plain for plain, informed in seen.values()), seen
    assert with_them.summary["realized_cost_eur"] < without.summary["realized_cost_eur"]
    assert with_them.summary["fallbacks"] == 0


def test_a_strategy_of_your_own_orders_intraday_and_offers_a_reserve():
    site = make_site(**BATTERY_ALONE, market=ALL_MARKETS | {"intraday": {"auctions": ["ida2"]}})

    def order(inputs):
        hours = inputs.forecast.index.tz_convert(site.timezone).hour
        return {"fcr": 10 * (hours < 6), "ida2": 5 * (hours == 13) - 4 * (hours == 19)}.get(
            inputs.market, 0
        )

    strategy = plant_trader.make_strategy("mine", bid=lambda _: 0, order=order)
    result = run_days(site, made_up(site), 1, strategy=strategy)
    table = result.intervals
    assert table.fcr_kw.tolist() == [10] * 4 + [0] * 20
    assert table.ida2_kw.iloc[[13, 19]].tolist() == [5, -4]
    assert (table.afrr_up_kw.sum(), result.summary["fallbacks"]) == (0, 0)


@pytest.mark.parametrize(("clock", "is_late"), [("11:40", False), ("11:50", True)])
def test_a_forecast_that_came_after_the_bid_gets_a_note(clock, is_late):
    site = make_site(**BATTERY_ALONE)
    table = made_up(site)
    notes = run_days(site, [table, issued(table[PRICE].to_frame(FORECAST), clock)]).summary["notes"]
    assert any("came after its bid, which is made at 11:45" in note for note in notes) == is_late


def test_a_forecast_for_other_days_gets_a_note():
    site = make_site(**BATTERY_ALONE)
    table = made_up(site)
    notes = run_days(site, [table, issued(table[PRICE].to_frame(FORECAST))[:48]]).summary["notes"]
    assert f"{FORECAST} has no value for the traded days, so no bid used it" in notes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(quantile=t["quantile"] * 100), "no fraction between 0 and 1"),
        (lambda t: t.assign(quantile=1 - t["quantile"]), "falls as its quantile rises"),
        (lambda t: t.assign(scenario=1), "has a scenario and a quantile"),
        (lambda t: t.assign(probability=t["quantile"]), "equally likely"),
        (lambda t: t.assign(quantile=0.5), "duplicate time"),
        (lambda t: t.rename(columns={FORECAST: PRICE}), "but no forecast"),
    ],
)
def test_a_spread_that_makes_no_sense_is_refused(tmp_path, change, message):
    own = spread(made_up(make_site())[PRICE][:24], FORECAST, "quantile", {0.1: -9, 0.9: 9})
    change(own).to_csv(tmp_path / "own.csv")
    with pytest.raises(plant_trader.InputError, match=message):
        plant_trader.read_data(tmp_path / "own.csv")


def test_a_spread_reads_back_as_it_was_read():
    own = spread(made_up(make_site())[PRICE][:24], FORECAST, "quantile", {0.1: -9, 0.9: 9})
    once = plant_trader.read_data(own, make_site())
    assert once.groupby("quantile", dropna=False).size().tolist() == [24] * 3
    pd.testing.assert_frame_equal(plant_trader.read_data(once, make_site()), once)


def test_a_forecast_is_worth_what_a_battery_earns_by_it():
    lossless = {"name": "b", "capacity_kwh": 100, "charge_kw": 100, "discharge_kw": 100}
    lossless |= {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}
    batteries, actual = (
        make_site(batteries=[lossless]).batteries,
        np.array([[50, 20, 90, 120, np.nan]]),
    )
    assert forecast_worth(batteries, actual + 500, actual, 1) == pytest.approx((10, 10))
    assert forecast_worth(batteries, actual[:, [1, 0, 3, 2, 4]], actual, 1) == pytest.approx(
        (4, 10)
    )


def test_noise_on_the_true_prices_lowers_the_stated_worth_as_it_lowers_the_earnings():
    site = make_site(**BATTERY_ALONE, **AS_GIVEN, market=KEEPING)
    table = made_up(site, 7)
    noise = np.random.default_rng(0).normal(size=len(table))
    summaries = [
        run_days(site, [table, issued((table[PRICE] + size * noise).to_frame(FORECAST))], 7).summary
        for size in (0, 15, 40)
    ]
    shares = [summary["price_forecast_worth"]["share"] for summary in summaries]
    assert shares[0] == pytest.approx(1, abs=1e-3)
    assert (np.diff(shares) < -0.01).all()
    assert (np.diff([summary["realized_cost_eur"] for summary in summaries]) > 0).all()


def test_runs_that_differ_in_forecast_or_settings_are_compared_under_their_labels(tmp_path):
    path = write_site(tmp_path / "site.toml", **BATTERY_ALONE, market=KEEPING)
    site = plant_trader.load_site(path)
    table = made_up(site, 21)
    data = write_data(tmp_path / "data.csv", table.reset_index())
    issued(table[PRICE].to_frame(FORECAST)).to_csv(true := tmp_path / "true.csv")
    rows = in_process(
        *("compare", path, "--data", data, "--from", FIRST_DAY, "--to", FIRST_DAY + 20 * DAY),
        *("--with", f"oracle:{true}", "--set", "oracle:forecasts.as_given=true", "--workers", 1),
        *("--set", "larger:batteries.0.capacity_kwh=240"),
    )["strategies"]
    assert list(rows) == ["stochastic", "oracle", "larger", "idle"]
    low, high = rows["oracle"]["above_first_95_eur"]
    assert low < rows["oracle"]["above_first_eur"] < high < 0
    assert rows["larger"]["saving_eur"] > rows["oracle"]["saving_eur"]
    assert rows["larger"]["capture"] < rows["oracle"]["capture"] <= 1


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_scenarios_of_one_series_leave_the_others_their_own_spread(count):
    site = make_site(**AS_GIVEN)
    table = made_up(site)
    own = spread(table[PRICE], FORECAST, "scenario", dict.fromkeys(range(count), 0))
    alone, beside = (stated(site, data, "pv_kw")[0].sum() for data in (table, [table, own]))
    assert beside.to_numpy() == pytest.approx(alone.to_numpy(), rel=0.05)

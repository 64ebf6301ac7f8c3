import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from adapters.files.data_file import load_history
from adapters.files.site_file import load_toml, read_settings, validate
from plant_trader.cli.main import app
from plant_trader.inputs.strategy_lookup import find_strategy
from strategies.catalogue import BUILT_IN
from strategies.hindsight.runs import hindsight_cost
from strategies.storage import kernel
from strategies.storage.thresholds import battery_of
from strategies.studies.profile import ProfileCase, costs_of_case
from tests.support import BATTERY, EXAMPLES, in_process, make_history, make_site, trade
from trader.accounting.costs import Expectation
from trader.accounting.entries import Event
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.site import Site
from trader.site.readings import Reading

TIERED = load_toml(EXAMPLES / "peak-shaving.toml", Site)
PEAK = {"start": "08:00", "end": "19:00", "import_eur_mwh": 350, "export_eur_mwh": 50}
TWO_BANDS = {"import_eur_mwh": 150, "export_eur_mwh": 30, "bands": [PEAK]}


def may_weekday(battery=None, profile=None, **changes):
    content = read_settings(EXAMPLES / "home-may.toml") | changes
    content["batteries"][0] |= battery or {}
    content["profile"] |= profile or {}
    return costs_of_case(validate(content, ProfileCase, "case"))


def test_the_may_weekday():
    half = may_weekday()
    assert (half["self-consumption"], half["forecast-dp"]) == pytest.approx(
        (-0.442, -0.452), abs=6e-4
    )
    assert half["forecast-dp, PV +10%"] < half["hindsight"] <= half["forecast-dp"] + 1e-6
    assert may_weekday({"initial_soc": 0.25})["self-consumption"] == pytest.approx(-0.270, abs=6e-4)
    assert may_weekday(tariff=TWO_BANDS)["forecast-dp"] == pytest.approx(-0.620, abs=6e-4)
    # The thesis's reference buys every deficit, and sells nothing.
    for tariff, cost_eur in (({"import_eur_mwh": 230}, 0.728), (TWO_BANDS, 0.476)):
        assert may_weekday(profile={"pv_kw": [0] * 144}, tariff=tariff)[
            "no battery"
        ] == pytest.approx(cost_eur, abs=6e-4)


def test_looking_ahead_pays_under_two_bands():
    costs_eur = may_weekday(
        {"initial_soc": 1}, {"pv_kw": [0] * 144, "load_kw": [0.3] * 144}, tariff=TWO_BANDS
    )
    assert (costs_eur["self-consumption"], costs_eur["forecast-dp"]) == pytest.approx(
        (1.4025, 0.9525), abs=1e-4
    )


def test_two_halves_of_a_battery_do_as_well_as_the_whole_with_hindsight():
    whole = read_settings(EXAMPLES / "home-may.toml")["batteries"][0]
    halves = [whole | {"name": name, "capacity_kwh": 1.5} for name in "ab"]
    assert may_weekday(batteries=halves)["hindsight"] == pytest.approx(may_weekday()["hindsight"])


@pytest.mark.parametrize("seed", range(3))
def test_thresholds_act_as_well_as_trying_every_move(seed):
    """Plain value iteration on a random chain, with losses, wear and a convex cost."""
    random = np.random.default_rng(seed)
    battery = BATTERY | {"capacity_kwh": 40, "charge_kw": 12, "discharge_kw": 9, "wear_eur_mwh": 20}
    m, rules = battery_of(make_site(batteries=[battery]))
    breaks_kw, prices = np.array([0.0, 15.0]), np.sort(random.uniform(20, 600, (1, 3)))
    net_kw, chain = np.sort(random.uniform(-15, 35, (1, 5))), random.dirichlet(np.ones(5), 5)
    limits_kwh = kernel.best_limits(
        m, rules, breaks_kw, prices, net_kw, np.ones((1, 1)), chain[None]
    )

    def cost_eur(net, power):
        above = np.maximum((net - power)[..., None] - breaks_kw, 0) @ np.diff(prices[0])
        return (prices[0, 0] * (net - power) + above + 20 * np.maximum(power, 0)) / 1000

    gain_kwh = np.linspace(0, 40, 161) - np.linspace(0, 40, 161)[:, None]
    power_kw = -np.where(gain_kwh > 0, gain_kwh / 0.95, gain_kwh * 0.95)
    stage = np.where(
        (power_kw >= -12) & (power_kw <= 9), cost_eur(net_kw[0, :, None, None], power_kw), np.inf
    )
    values = np.zeros((5, 161))
    for _ in range(300):
        before, values = values, (stage + (chain @ values)[:, None]).min(axis=2)

    states, draws = [0], random.random(200_000)
    for draw in draws:
        states.append(int(np.searchsorted(chain[states[-1]].cumsum()[:-1], draw)))
    path_kw = net_kw[0, states]
    moves_kw = kernel.roll_out(m, rules, breaks_kw, limits_kwh, np.array(states), path_kw, 20.0)[0]
    stationary = np.linalg.matrix_power(chain, 200)[0]
    best_saving_eur = stationary @ cost_eur(net_kw[0], np.zeros(5)) - (values - before).mean()
    saving_eur = (cost_eur(path_kw, 0 * moves_kw) - cost_eur(path_kw, moves_kw)).mean()
    assert saving_eur == pytest.approx(best_saving_eur, rel=0.03, abs=0.002)


def test_on_real_days_not_trained_on_the_methods_keep_their_order(shared):
    period = Period(date(2019, 3, 1), date(2019, 3, 21))
    history = load_history(TIERED, [shared / "data" / "it-north-2019.csv"], period)
    ledgers = [
        trade(history, period, BUILT_IN[name]) for name in ("markov-dp", "single-threshold", "idle")
    ]
    costs_eur = [hindsight_cost(history, period, None), *(ledger.cost_eur for ledger in ledgers)]
    assert costs_eur == sorted(set(costs_eur))


@pytest.mark.parametrize(
    "name", ["self-consumption", "double-threshold", "independent-dp", "forecast-dp"]
)
def test_each_policy_trades_on_the_market_too(name):
    history, period = make_history(make_site(engines=[], pv={"peak_kw": 150}))
    ledger = trade(history, period, BUILT_IN[name])
    assert not ledger.of(Event)
    assert ledger.cost_eur < trade(history, period, BUILT_IN["idle"]).cost_eur
    assert all(day.low_eur < day.high_eur for day in ledger.of(Expectation))


def test_a_plc_that_follows_the_exported_table_does_what_the_strategy_does():
    arguments = [
        "policy",
        str(EXAMPLES / "peak-shaving.toml"),
        "--data",
        "synthetic",
        "--day",
        "2025-02-12",
    ]
    table = pd.read_csv(io.StringIO(CliRunner().invoke(app, arguments).stdout))
    table = table.fillna({name: -np.inf if "above" in name else np.inf for name in table})
    history, period = make_history(TIERED, days=323, past_days=42, first_day=date(2025, 2, 12))
    readings = trade(history, Period(period.first_day, period.first_day), BUILT_IN["markov-dp"]).of(
        Reading
    )
    stored_kwh = 50.0
    for hour, reading in enumerate(readings):
        load_kw, power_kw = reading.assets["load"].power_kw, 0.0
        rows = table.query(
            f"context == 'workday {hour:02}:00' and net_load_above_kw < {load_kw} <= net_load_to_kw"
        )
        stored_kwh *= 0.99 ** (1 / 24)
        for row in rows.itertuples():
            charge_kw = min(
                (row.charge_up_to_kwh - stored_kwh) / 0.95, row.grid_to_kw - load_kw, 25
            )
            discharge_kw = min(
                (stored_kwh - row.discharge_down_to_kwh) * 0.95, load_kw - row.grid_above_kw, 25
            )
            power_kw = max([power_kw, -max(charge_kw, 0), max(discharge_kw, 0)], key=abs)
        assert reading.assets["battery"].power_kw == pytest.approx(power_kw, abs=0.01)
        stored_kwh = 100 * reading.assets["battery"].soc


def test_a_strategy_that_cannot_serve_a_site_is_refused_with_the_reason():
    site = make_site(engines=[], batteries=[BATTERY | {"name": name} for name in "abc"])
    with pytest.raises(InputError, match="a rule for one battery, and the site has 3"):
        find_strategy("self-consumption", site)


def test_compare_prints_one_row_for_each_strategy():
    days = "--data", "synthetic", "--from", "2025-06-02", "--to", "2025-06-22", "--workers", 1
    result = in_process(
        "compare", EXAMPLES / "peak-shaving.toml", *days, "--strategy", "markov-dp,single-threshold"
    )
    best, rule, idle = result["strategies"].values()
    assert result["hindsight_cost_eur"] < best["realized_cost_eur"] < rule["realized_cost_eur"]
    low_eur, high_eur = rule["above_first_95_eur"]
    assert 0 < low_eur < rule["above_first_eur"] < high_eur
    assert idle["capture"] == 0

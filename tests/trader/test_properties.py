"""Whatever the site and the prices: energy balances, limits hold, and costs add up."""

from datetime import date
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from adapters.ledger.database import open_database
from adapters.ledger.reader import RunReader
from adapters.ledger.writer import RunLabel, trial_run
from strategies.catalogue import MEAN, STOCHASTIC
from strategies.hindsight.runs import hindsight_cost
from tests.support import make_history, make_site, trade
from trader.accounting.costs import Costs
from trader.inputs.timeline import Series

TOLERANCE = 1e-4


def hundredths(low, high):
    return st.integers(low, high).map(lambda number: number / 100)


batteries = st.fixed_dictionaries(
    {
        "capacity_kwh": st.integers(5, 500),
        "charge_kw": st.integers(5, 200),
        "discharge_kw": st.integers(5, 200),
        "charge_efficiency": hundredths(70, 100),
        "discharge_efficiency": hundredths(70, 100),
        "min_soc": hundredths(0, 30),
        "max_soc": hundredths(70, 100),
        "initial_soc": hundredths(30, 70),
        "wear_eur_mwh": st.integers(0, 40),
        "self_discharge_per_day": st.sampled_from([0, 0.05]),
    }
)
ramps = st.sampled_from([None, None, None, 0.3])
engines = st.fixed_dictionaries(
    {
        "max_kw": st.integers(30, 120),
        "min_kw": st.integers(0, 30),
        "idle_fuel_kw": st.integers(0, 20),
        "fuel_per_kwh": hundredths(180, 300),
        "start_cost_eur": st.integers(0, 5),
        "min_up_minutes": st.sampled_from([0, 45, 180]),
        "min_down_minutes": st.sampled_from([0, 45, 180]),
        "ramp_up_kw_per_minute": ramps,
        "ramp_down_kw_per_minute": ramps,
    }
)


@st.composite
def sites(draw):
    def named(prefix, assets):
        listed = draw(st.lists(assets, max_size=2))
        return [asset | {"name": f"{prefix}{number}"} for number, asset in enumerate(listed)]

    pv = draw(st.sampled_from([None, {"peak_kw": 150}, {"peak_kw": 40, "curtailable": False}]))
    return make_site(
        market={
            "interval_minutes": draw(st.sampled_from([60, 30, 15])),
            "product_minutes": draw(st.sampled_from([None, 60])),
        },
        grid={
            "import_limit_kw": draw(st.integers(90, 300)),
            "export_limit_kw": draw(st.integers(100, 300)),
        },
        load={"present": draw(st.booleans())},
        pv=pv,
        batteries=named("b", batteries),
        engines=named("e", engines),
        gas=draw(st.sampled_from([None, {"price_eur_mwh": 35}])),
        tariff=draw(st.sampled_from([None, None, {"import_eur_mwh": 70, "customer_eur_mwh": 90}])),
        recourse={"hedge": False},
        bidding={"cvar_weight": draw(st.sampled_from([0, 0.5])), "scenarios": 4},
    )


def check_battery(battery, table, hours):
    power_kw, stored_kwh = table[f"{battery.name}_kw"], table[f"{battery.name}_soc_kwh"]
    before_kwh = stored_kwh.shift(fill_value=battery.initial_soc * battery.capacity_kwh)
    gain_kwh = hours * (
        (-power_kw).clip(lower=0) * battery.charge_efficiency
        - power_kw.clip(lower=0) / battery.discharge_efficiency
    )
    kept = (1 - battery.self_discharge_per_day) ** (hours / 24)
    np.testing.assert_allclose(stored_kwh, before_kwh * kept + gain_kwh, atol=TOLERANCE)
    assert power_kw.between(-battery.charge_kw, battery.discharge_kw).all()
    assert stored_kwh.between(battery.min_kwh - 1e-3, battery.max_kwh + 1e-3).all()


def check_engine(engine, power_kw, on, minutes):
    assert power_kw[on].between(engine.min_kw, engine.max_kw).all()
    assert (power_kw[~on] == 0).all()
    spells = [(state, len(list(run)) * minutes) for state, run in groupby([False, *on])]
    for state, length in spells[1:-1]:
        assert length >= (engine.min_up_minutes if state else engine.min_down_minutes)
    rise_kw = power_kw.diff().fillna(power_kw)
    switched = on != on.shift(fill_value=False)
    for ramp, step_kw in (
        (engine.ramp_up_kw_per_minute, rise_kw),
        (engine.ramp_down_kw_per_minute, -rise_kw),
    ):
        if ramp:
            assert (step_kw <= np.maximum(ramp * minutes, engine.min_kw * switched) + 1e-3).all()


@settings(
    max_examples=14,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    site=sites(),
    seed=st.integers(0, 1000),
    day=st.sampled_from([date(2025, 6, 2), date(2025, 3, 30), date(2025, 10, 25)]),
    strategy=st.sampled_from([STOCHASTIC, MEAN]),
)
def test_any_site(tmp_path_factory, site, seed, day, strategy):
    history, period = make_history(site, days=2, past_days=20, seed=seed, first_day=day)
    prices, random = history.columns[Series.PRICE], np.random.default_rng(seed)
    per_product = site.market.intervals_per_product
    prices *= random.uniform(0.3, 3)
    prices += (20 * random.standard_t(2, len(prices) // per_product) - 30).repeat(per_product)
    prices.clip(site.market.price_floor_eur_mwh, site.market.price_cap_eur_mwh, out=prices)
    ledger = trade(history, period, strategy)
    with (
        open_database(str(tmp_path_factory.mktemp("any") / "ledger.db"), create=True) as database,
        trial_run(database, RunLabel(site, "backtest", strategy.name, day)) as run,
    ):
        run.write(ledger)
        run.conclude(0.0, None)
        with database.connect() as connection:
            reader = RunReader(connection)
            summary, table = reader.summary(), pd.DataFrame(reader.intervals())
            readings = pd.read_sql("readings", connection).sort_values("start")

    assert summary.notes == {}
    assert not any("held to" in getattr(entry, "reason", "") for entry in ledger), (
        "plans are feasible"
    )
    supply_kw = table.pv_kw + sum(table[f"{name}_kw"] for name in site.machine_names)
    np.testing.assert_allclose(table.grid_kw, table.load_kw - supply_kw, atol=TOLERANCE)
    np.testing.assert_allclose(
        table.imbalance_kw, table.grid_kw - table.position_kw, atol=TOLERANCE
    )
    limits_kw = -site.grid.export_limit_kw - TOLERANCE, site.grid.import_limit_kw + TOLERANCE
    assert table.grid_kw.between(*limits_kw).all()
    assert table.position_kw.between(*limits_kw).all()
    if site.pv:
        available_kw = history.columns[Series.PV][-len(table) :]
        assert table.pv_kw.between(0 if site.pv.curtailable else available_kw, available_kw).all()
    for battery in site.batteries:
        check_battery(battery, table, site.market.interval_hours)
    for engine in site.engines:
        on = readings.on[readings.asset == engine.name].astype(bool).reset_index(drop=True)
        check_engine(engine, table[f"{engine.name}_kw"], on, site.market.interval_minutes)

    items = table[list(Costs._fields)]
    np.testing.assert_allclose(items.sum(axis=1), table.realized_cost_eur, atol=1e-9)
    assert summary.realized == pytest.approx(tuple(items.sum()))
    assert summary.expected.total_eur == pytest.approx(table.expected_cost_eur.sum())
    assert hindsight_cost(history, period, ledger.closing.soc) <= summary.realized.total_eur + 1e-3

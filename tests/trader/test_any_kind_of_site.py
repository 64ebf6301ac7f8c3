"""Reserves, contracts, heat and the machines' further limits, in any mix."""

import os
from itertools import count, islice

import numpy as np
import pytest

from tests.support import BATTERY, BOILER, CHP, data_frame, make_history, make_site, run_days
from tests.trader.site.test_heat import WINTER, assert_heat_balances
from trader.accounting.bill import OTHER


def random_site(seed):
    random = np.random.default_rng(seed)

    def some(**options):
        return {name: value for name, value in options.items() if random.random() < 0.45}

    def one(*options):
        return options[random.integers(len(options))]

    care = {"standby_kw": 0.2, "sleeps": True, "taper_from_soc": 0.7, "max_cycles_per_day": 0.6}
    batteries = [BATTERY | some(**care) | {"name": f"b{n}"} for n in range(one(0, 1, 1, 2))]
    times = {"min_up_minutes": 180, "min_down_minutes": 90, "start_cost_eur": 2}
    engines = [
        CHP | some(**times, idle_heat_kw=10) | {"name": f"e{n}"} for n in range(one(0, 1, 2))
    ]
    store = {"loss_per_day": 0.05, "reserve_soc": 0.2, "max_heat_kw": 120}
    heat = {
        "heat": some(can_dump=True),
        "engines": engines,
        "boilers": [BOILER],
        "heat_stores": [
            {"name": f"s{n}", "capacity_kwh": 400} | some(**store) for n in range(one(0, 1, 2))
        ],
        **some(heaters=[{"name": "heater", "max_kw": 40, "heat_per_kwh": one(1, 3)}]),
    }
    pv = {"peak_kw": 120} | some(curtailable=False)
    pv |= one({}, {"inverter_kw": 70, "shares_inverter_with": ["b0"]}) if batteries else {}
    tariff = {"import_eur_mwh": 90} | some(demand_eur_kw_month=6, export_eur_mwh=one(20, 120))
    market = one(
        {"access": False},
        {},
        {"imbalance": {"keep_position": True}},
        {
            "imbalance": {"keep_position": True},
            "intraday": {"auctions": ["ida1"], "continuous": True},
        },
    )
    settings = {"engines": [], "batteries": batteries, "pv": pv} | one({}, heat, heat)
    settings |= {"tariff": tariff} if "access" in market else some(tariff=tariff)
    span = {"start": "2025-02-03T09:10", "end": "2025-02-04T02:00"}
    names = [asset["name"] for asset in (*batteries, *settings["engines"])]
    outages = [{"asset": one("pv", *names), **span, **some(available_kw=55)}]
    if batteries and "imbalance" in market:
        reserves = {"fcr": {"max_kw": 12}} | some(afrr={"max_kw": 10})
        market |= {"reserves": reserves}
    market |= {"interval_minutes": one(60, 60, 30)}
    settings |= some(outages=outages)
    if "tariff" in settings:
        floors = some(min_kw=20, ratchet_share=0.8, window_minutes=60, peaks=2, start="08:00")
        fee = {"name": "levy", "import_eur_mwh": 14}
        terms = some(
            demand_charges=[{"eur_kw": 4} | floors], standing_charges=[{"eur": 9}], vat=0.2
        )
        if not settings["engines"] and random.random() < 0.5:
            terms["premium"] = {"eur_mwh": 30} | some(lost_after_hours=one(0, 2))
            fee["refunded"] = True
        settings["tariff"] = tariff | terms | some(fees=[fee])
    settings["batteries"] = [battery | some(max_cycles_per_year=200) for battery in batteries]
    return make_site(market=market, **settings)


def has_everything(site):
    return site.reserve_names and site.tariff and site.heat_stores


COUNT = int(os.environ.get("RANDOM_SITES", "6"))
FULLEST = islice((seed for seed in count(COUNT) if has_everything(random_site(seed))), 2)


@pytest.mark.parametrize("seed", [*range(COUNT), *FULLEST])
def test_every_limit_holds_and_hindsight_is_a_bound(seed):
    site = random_site(seed)
    history, _ = make_history(site, first_day=WINTER, seed=seed)
    result = run_days(site, data_frame(history), first_day=WINTER)
    summary, table, hours = result.summary, result.intervals, site.market.interval_hours
    assert summary["fallbacks"] == summary["alarms"] == summary["grid_overload_kwh"] == 0
    assert summary["hindsight_cost_eur"] <= summary["realized_cost_eur"] + 0.01
    assert OTHER not in result.statement().lines.name.tolist()
    if site.heat:
        assert summary["heat_unserved_kwh"] == 0
        assert_heat_balances(site, table)
    if site.reserve_names:
        stored_kwh = sum(table[f"{battery.name}_soc_kwh"] for battery in site.batteries)
        room_kwh = sum(battery.max_kwh for battery in site.batteries) - stored_kwh
        assert (np.minimum(stored_kwh, room_kwh) >= table.fcr_kw / 2 - 1e-3).all()
        assert table.fcr_kw.any()
    if site.shared_inverter_kw:
        assert (table.pv_kw + table.b0_kw).max() <= 70 + 1e-4
    for battery in site.batteries:
        given_kw = table[f"{battery.name}_kw"].clip(lower=0).to_numpy().reshape(2, -1)
        assert hours * given_kw.sum(axis=1).max() <= battery.max_daily_kwh + 1e-3
        assert hours * given_kw.sum() <= 2 * battery.daily_share_kwh + 1e-3
    for outage in site.outages:
        power_kw = table[f"{outage.asset}_kw"]["2025-02-03 08:00Z":"2025-02-04 00:30Z"]
        assert power_kw.abs().max() <= outage.available_kw + 0.21

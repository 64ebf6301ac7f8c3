"""One battery for one day, in the peer that is named. Runs in that peer's own environment."""

import asyncio
import json
import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

POWER_MW, CAPACITY_MWH, CHARGE_EFFICIENCY = 0.1, 0.2, 0.9
Solve = Callable[[], np.ndarray]  # the import in MW


def energypylinear(prices: np.ndarray) -> Solve:
    import energypylinear as epl

    def solve() -> np.ndarray:
        battery = epl.Battery(
            power_mw=POWER_MW, capacity_mwh=CAPACITY_MWH, efficiency_pct=CHARGE_EFFICIENCY,
            electricity_prices=prices, freq_mins=15,
        )  # fmt: skip
        results = battery.optimize(verbose=False).results
        return 4 * (results["site-import_power_mwh"] - results["site-export_power_mwh"]).to_numpy()

    return solve


def pypsa(prices: np.ndarray) -> Solve:
    from pypsa import Network

    def solve() -> np.ndarray:
        network = Network(snapshots=range(len(prices)))
        network.snapshot_weightings = network.snapshot_weightings * 0.25
        network.add("Bus", "site")
        network.add(
            "Generator", "grid", bus="site", p_nom=1, p_min_pu=-1, marginal_cost=pd.Series(prices)
        )
        network.add(
            "StorageUnit",
            "battery",
            bus="site",
            p_nom=POWER_MW,
            max_hours=CAPACITY_MWH / POWER_MW,
            efficiency_store=CHARGE_EFFICIENCY,
        )
        network.optimize(log_to_console=False)
        return network.generators_t.p["grid"].to_numpy()

    return solve


def emhass(prices: np.ndarray) -> Solve:
    from emhass import optimization, utils

    log, root = logging.getLogger("emhass"), Path(utils.__file__).parent
    paths = {
        "root_path": root,
        "data_path": root / "data",
        "associations_path": root / "data" / "associations.csv",
    }
    watts = 1e6 * POWER_MW
    config = json.loads((root / "data" / "config_defaults.json").read_text()) | {
        "optimization_time_step": 15, "number_of_deferrable_loads": 0, "lp_solver_mip_rel_gap": 0,
        "set_use_battery": True, "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 2 * watts, "maximum_power_to_grid": 2 * watts,
        "battery_charge_power_max": watts, "battery_discharge_power_max": watts,
        "battery_charge_efficiency": CHARGE_EFFICIENCY, "battery_discharge_efficiency": 1,
        "battery_nominal_energy_capacity": 1e6 * CAPACITY_MWH,
        "battery_minimum_state_of_charge": 0, "battery_maximum_state_of_charge": 1,
    }  # fmt: skip
    settings = utils.get_yaml_parse(
        asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, log)), log
    )
    model = optimization.Optimization(*settings, "buy", "sell", "profit", paths, log)
    times, nothing = (
        pd.date_range("2025-01-01", periods=len(prices), freq="15min", tz="UTC"),
        0 * prices,
    )
    table = pd.DataFrame({"buy": prices / 1000, "sell": prices / 1000}, times)

    def solve() -> np.ndarray:  # reuses its model, which is its fastest way
        result = model.perform_optimization(
            table, nothing, nothing, prices / 1000, prices / 1000, soc_init=0, soc_final=0
        )
        return result["P_grid"].to_numpy() / 1e6

    return solve


if __name__ == "__main__":
    logging.disable()
    given = np.array(json.loads(sys.argv[2]))
    run, times_s = globals()[sys.argv[1]](given), []
    cost_eur = float(run() @ given / 4)
    for _ in range(5):
        started = time.perf_counter()
        run()
        times_s.append(time.perf_counter() - started)
    print(json.dumps([cost_eur, median(times_s)]))

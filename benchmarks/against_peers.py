"""One battery for one day, against other tools, each in an environment of its own."""

import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.peer_day import CAPACITY_MWH, CHARGE_EFFICIENCY, POWER_MW
from benchmarks.timing import german_history, seconds
from strategies.hindsight import hindsight_cost_eur
from strategies.outlook import Outlook
from strategies.recourse.dynamic import solve_dynamic
from trader.inputs.timeline import Series
from trader.site.state import PlantState

PEERS = {"energypylinear": "1.4.1", "emhass": "0.18.7", "pypsa": "1.4.0"}
ENVIRONMENTS = Path(__file__).parents[1] / ".peers"
DAY = date(2024, 11, 12)  # without negative prices, at which the tools' rules differ


def ask(peer: str, prices: list[float]) -> list[float]:
    python = ENVIRONMENTS / peer / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENTS / peer], check=True)
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", f"{peer}=={PEERS[peer]}"], check=True
    )
    command = [python, "-P", Path(__file__).with_name("peer_day.py"), peer, json.dumps(prices)]
    return json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1]
    )


def main() -> None:
    battery = {"name": "bess", "capacity_kwh": 1000 * CAPACITY_MWH, "initial_soc": 0}
    battery |= {"charge_kw": 1000 * POWER_MW, "discharge_kw": 1000 * POWER_MW}
    battery |= {"charge_efficiency": CHARGE_EFFICIENCY, "discharge_efficiency": 1}
    market = {"imbalance": {"short_factor": 1, "long_factor": 1}}
    # On 81 levels, this battery's every move lands on one, so dynamic programming is exact.
    history = german_history(
        batteries=[battery], engines=[], pv=None, market=market, recourse={"charge_levels": 81}
    )
    site, state = history.site, PlantState.initial(history.site)
    prices = history.between(Series.PRICE, site.calendar.start_of(DAY), site.calendar.end_of(DAY))
    outlook = Outlook.of(site, site.calendar.start_of(DAY), {Series.PRICE: prices[None]})
    ours = {
        "dynamic programming": lambda: (
            solve_dynamic(site, outlook, 0 * prices, state, {"bess": np.zeros(1)}).grid_kw
            @ prices
            / 4000
        ),
        "linear program": lambda: hindsight_cost_eur(site, outlook, state, None),
    }
    theirs = {peer: ask(peer, prices.tolist()) for peer in PEERS}
    costs_eur = [solve() for solve in ours.values()] + [cost_eur for cost_eur, _ in theirs.values()]
    assert max(costs_eur) - min(costs_eur) < 0.005, costs_eur
    print(
        f"all find {costs_eur[0]:.2f} EUR;",
        ", ".join(f"{peer} {1000 * s:.0f} ms" for peer, (_, s) in theirs.items()),
    )
    for method, solve in ours.items():
        ours_s = seconds(solve, 50)
        print(
            f"{method}: {1000 * ours_s:.2f} ms, "
            f"{min(s for _, s in theirs.values()) / ours_s:.0f}x the fastest"
        )


if __name__ == "__main__":
    main()

"""One battery for one day, against other tools, each in an environment of its own."""

import json
import subprocess
import sys
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peer_day import CAPACITY_MWH, CHARGE_EFFICIENCY, POWER_MW
from benchmarks.timing import GERMAN_YEAR, german_history, seconds
from strategies.model.outlook import Outlook
from strategies.solving.dynamic import solve_dynamic
from strategies.solving.exact import solve_exact
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.site.state import PlantState
from trader.strategy import Plan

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
    history = german_history(batteries=[battery], engines=[], pv=None, market=market)
    site, state = history.site, PlantState.initial(history.site)
    whole_intervals = round(site.recourse.commitment_hours / site.market.interval_hours)
    methods = {
        "dynamic programming": solve_dynamic,
        "exact model": partial(solve_exact, exact_intervals=whole_intervals),
    }

    def prices_on(day: date) -> Floats:
        return history.between(Series.PRICE, site.calendar.start_of(day), site.calendar.end_of(day))

    def cost_eur(solve: Callable[..., Plan], day: date) -> float:
        prices = prices_on(day)
        outlook = Outlook.of(site, site.calendar.start_of(day), {Series.PRICE: prices[None]})
        return (
            solve(site, outlook, 0 * prices, state, {"bess": np.zeros(1)}).grid_kw @ prices / 4000
        )

    theirs = {peer: ask(peer, prices_on(DAY).tolist()) for peer in PEERS}
    optima_eur = [cost_eur(methods["exact model"], DAY), *(eur for eur, _ in theirs.values())]
    assert max(optima_eur) - min(optima_eur) < 0.005, optima_eur
    print(
        f"the optimum is {optima_eur[0]:.2f} EUR;",
        ", ".join(f"{peer} {1000 * s:.0f} ms" for peer, (_, s) in theirs.items()),
    )
    for name, solve in methods.items():
        ours_s = seconds(partial(cost_eur, solve, DAY), 50)
        print(
            f"{name}: {1000 * ours_s:.2f} ms, "
            f"{min(s for _, s in theirs.values()) / ours_s:.0f}x the fastest; "
            f"{cost_eur(solve, DAY) - optima_eur[0]:.3f} EUR above the optimum"
        )
    days = [day for day in GERMAN_YEAR.days() if prices_on(day).min() >= 0]
    fast_eur, exact_eur = np.array([[cost_eur(m, day) for day in days] for m in methods.values()])
    print(
        f"over the {len(days)} days without negative prices, dynamic programming earns "
        f"{1 - fast_eur.sum() / exact_eur.sum():.2%} less, and at most "
        f"{(fast_eur - exact_eur).max():.2f} EUR less on a day"
    )


if __name__ == "__main__":
    main()

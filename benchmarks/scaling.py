"""How much longer ten times the days, scenarios or assets take, and how soon help comes."""

import subprocess
import sys
from datetime import date
from functools import partial
from statistics import median

from benchmarks.timing import german_history, seconds
from plant_trader.runs.trials import run_trial
from strategies.orders.bidders import stochastic_bid
from trader.inputs.market_time import DAY, Period
from trader.markets.timetable import bid_time
from trader.site.state import PlantState
from trader.strategy import BidRequest

FIRST_DAY = date(2024, 9, 2)


def trading_s(days: int, **changes: object) -> float:
    period = Period(FIRST_DAY, FIRST_DAY + (days - 1) * DAY)
    return seconds(partial(run_trial, german_history(**changes), "stochastic", period))


def bid_s(**changes: object) -> float:
    """On different days, so that no forecast is remembered from the bid before."""
    history, times_s = german_history(history_days=240, **changes), []
    for day in Period(FIRST_DAY, FIRST_DAY + 4 * DAY).days():
        site, now = history.site, bid_time(history.site, day)
        knowledge = history.timeline(now).known_for_bid(now, site.history_days, day)
        times_s.append(
            seconds(
                partial(stochastic_bid, BidRequest(site, knowledge, day, PlantState.initial(site)))
            )
        )
    return median(times_s)


def fleet(count: int) -> dict[str, object]:
    sizes = {"charge_kw": 200 / count, "discharge_kw": 200 / count, "wear_eur_mwh": 20}
    return {
        "batteries": [
            sizes | {"name": f"b{n}", "capacity_kwh": (400 + 10 * n) / count} for n in range(count)
        ]
    }


def main() -> None:
    trading_s(1)
    pairs = {
        "5 and 50 days": (trading_s(5), trading_s(50)),
        "a bid of 20 and 200 scenarios": (
            bid_s(bidding={"scenarios": 20}),
            bid_s(bidding={"scenarios": 200}),
        ),
        "a day with 2 and 20 batteries": (trading_s(1, **fleet(2)), trading_s(1, **fleet(20))),
    }
    pairs["a day with 1 and 10 batteries"] = (
        pairs["5 and 50 days"][0] / 5,
        trading_s(1, **fleet(10)),
    )
    for label, (usual_s, large_s) in pairs.items():
        print(f"{label}: {usual_s:.2f} s and {large_s:.2f} s, {large_s / usual_s:.1f}x")
    print(f"a bid by the quarter-hour: {bid_s(bidding={'merge_hours': False}):.2f} s")
    command = [sys.executable, "-m", "plant_trader", "--help"]
    print(
        "--help: "
        f"{seconds(partial(subprocess.run, command, capture_output=True, check=True), 5):.2f} s"
    )


if __name__ == "__main__":
    main()

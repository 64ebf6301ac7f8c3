"""What the choice of strategy and of risk weight is worth, on real days not trained on."""

from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from adapters.files.data_file import load_history
from adapters.files.site_file import load_toml, read_settings
from adapters.processes.jobs import run_jobs
from benchmarks.reference_years import YEARS
from benchmarks.timing import SHARED
from plant_trader.runs.comparison import compare
from plant_trader.runs.trials import run_trial
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site import Site

EXPOSED = {
    "batteries": [],
    "engines": [],
    "market": {"imbalance": {"short_factor": 2, "long_factor": 0.5}},
}
POLICIES = ["markov-dp", "independent-dp", "forecast-dp", "double-threshold", "single-threshold"]


def reference(market: str, data: str, period: Period, /, **changes: object) -> History:
    site = Site.model_validate(read_settings(SHARED / "sites" / f"{market}.toml") | changes)
    return load_history(site, [SHARED / "data" / f"{data}.csv"], period)


def stochastic_against_mean() -> None:
    for market, data, year in YEARS:
        period = Period(date(year, 2, 1), date(year, 12, 30))
        compare(reference(market, data, period), ["stochastic", "mean"], period, None, False).show(
            False
        )


def storage_policies() -> None:
    tiered = load_toml(Path(__file__).parents[1] / "examples" / "peak-shaving.toml", Site)
    period = Period(date(2019, 2, 1), date(2019, 6, 30))
    history = load_history(tiered, [SHARED / "data" / "it-north-2019.csv"], period)
    compare(history, POLICIES, period, None, False).show(False)


def risk_weights(**changes: object) -> None:
    for market, data, year in YEARS:
        period = Period(date(year, 7, 1), date(year, 12, 30))
        histories = {
            w: reference(market, data, period, bidding={"cvar_weight": w}, **changes)
            for w in (0.0, 0.5)
        }
        outcomes = dict(
            run_jobs((w, partial(run_trial, h, "stochastic", period)) for w, h in histories.items())
        )
        # Most of a bad day is its season, which no bid can help. This takes that out.
        foreseen_eur = np.array([day.expected.total_eur for day in outcomes[0.0].days])
        for weight in histories:
            daily_eur = np.array(outcomes[weight].daily_eur)
            worst = (
                np.sort(eur)[-len(eur) // 5 :].mean()
                for eur in (daily_eur, daily_eur - foreseen_eur)
            )
            print(
                f"{data}, cvar_weight {weight}: mean {daily_eur.mean():.2f} EUR a day, "
                + "worst fifth {:.2f}, and {:.2f} above expectation".format(*worst)
            )


if __name__ == "__main__":
    stochastic_against_mean()
    storage_policies()
    risk_weights()
    print("with no machines, and dear imbalance:")
    risk_weights(**EXPOSED)

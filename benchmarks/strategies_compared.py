"""What the choice of strategy and of risk weight is worth, on real days not trained on."""

from datetime import date
from functools import partial
from pathlib import Path

from adapters.files.data_file import load_history
from adapters.files.site_file import load_toml
from benchmarks.reference_years import YEARS
from benchmarks.timing import SHARED, german_history
from trader.market_time import Period
from trader.site import Site
from trader_app.compare import compare
from trader_app.trials import run_trial
from trader_app.workers import run_jobs

POLICIES = ["markov-dp", "independent-dp", "forecast-dp", "double-threshold", "single-threshold"]
SECOND_HALF = Period(date(2024, 7, 1), date(2024, 12, 30))


def main() -> None:
    tiered = load_toml(Path(__file__).parents[1] / "examples" / "peak-shaving.toml", Site)
    for market, data, year in YEARS:
        period, files = (
            Period(date(year, 2, 1), date(year, 12, 30)),
            [SHARED / "data" / f"{data}.csv"],
        )
        site = load_toml(SHARED / "sites" / f"{market}.toml", Site)
        compare(
            load_history(site, files, period), ["stochastic", "mean"], period, None, False
        ).show(False)
    period = Period(period.first_day, date(year, 6, 30))
    compare(load_history(tiered, files, period), POLICIES, period, None, False).show(False)
    histories = {weight: german_history(bidding={"cvar_weight": weight}) for weight in (0.0, 1.0)}
    jobs = (
        (w, partial(run_trial, history, "stochastic", SECOND_HALF))
        for w, history in histories.items()
    )
    for weight, outcome in run_jobs(jobs):
        print(f"cvar_weight {weight}: {outcome.totals()}, worst day {max(outcome.daily_eur):.2f}")


if __name__ == "__main__":
    main()

"""Each of the two ways to bid day-ahead, under the rules that would choose the other one."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date

from adapters.files.data_file import load_history
from adapters.files.site_file import read_settings, with_changes
from benchmarks.timing import GERMAN_YEAR, SHARED
from plant_trader.runs.trials import run_trial
from strategies.catalogue import STOCHASTIC
from strategies.orders.bidders import stochastic_bid
from trader.inputs.market_time import Period
from trader.site import Site
from trader.strategy import BidRequest, Proposal

KEPT = {"market.imbalance.keep_position": True}
PRICED_OUT = {"market.imbalance.keep_position": False, "market.imbalance.min_spread_eur_mwh": 1000}
GERMAN = "de-2024", GERMAN_YEAR
ITALIAN = "it-north-2019", Period(date(2019, 2, 1), date(2019, 12, 30))
BATTERY = "de-spot-2024-2026", Period(date(2025, 11, 1), date(2026, 8, 22))
# The site, its data and days, its own rules, and those that make its bid go by the other method.
CASES = (
    ("de", *GERMAN, {}, KEPT),
    ("de", *GERMAN, KEPT, PRICED_OUT),
    ("it-north", *ITALIAN, {}, KEPT),
    ("battery-day-ahead", *BATTERY, KEPT, PRICED_OUT),
)


def measure(name: str, data: str, period: Period, own_rules: dict, other_rules: dict) -> str:
    settings = read_settings(SHARED / "sites" / f"{name}.toml")
    site, bidding_site = (
        Site.model_validate(with_changes(settings, rules, name))
        for rules in (own_rules, other_rules)
    )

    def bid(request: BidRequest) -> Proposal:
        return stochastic_bid(replace(request, site=bidding_site))

    history = load_history(site, [SHARED / "data" / f"{data}.csv"], period)
    outcome = run_trial(history, replace(STOCHASTIC, bidders=(bid,)), period)
    assert not outcome.fallbacks
    return (
        f"{name}, bid {'as a schedule' if other_rules == KEPT else 'in two stages'}: "
        f"{sum(outcome.daily_eur):,.0f} EUR, {outcome.imbalance.total_mwh:.2f} MWh of imbalance"
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        print(*pool.map(measure, *zip(*CASES, strict=True)), sep="\n")

"""Each of the two ways to bid day-ahead, on the German year under the other one's rules."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from math import fsum

from benchmarks.timing import GERMAN_YEAR, german_history
from plant_trader.runs.trials import run_trial
from strategies.catalogue import STOCHASTIC
from strategies.orders.bidders import stochastic_bid
from trader.site import Site
from trader.strategy import BidRequest, Proposal

# The site's rule for imbalance, and the one that makes its bid go by the other method.
CASES = {
    "imbalance allowed, bid as a schedule": ({}, {"keep_position": True}),
    "position kept, bid in two stages": ({"keep_position": True}, {"min_spread_eur_mwh": 1000}),
}


def under(site: Site, rule: dict) -> Site:
    imbalance = site.market.imbalance.model_copy(update=rule)
    market = site.market.model_copy(update={"imbalance": imbalance})
    return site.model_copy(update={"market": market})


def cost_eur(real_rule: dict, rule_for_the_bid: dict) -> float:
    history = german_history()
    bidding_site = under(history.site, rule_for_the_bid)

    def bid(request: BidRequest) -> Proposal:
        return stochastic_bid(replace(request, site=bidding_site))

    history = replace(history, site=under(history.site, real_rule))
    outcome = run_trial(history, replace(STOCHASTIC, bidders=(bid,)), GERMAN_YEAR)
    assert not outcome.fallbacks
    return fsum(outcome.daily_eur)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for case, eur in zip(
            CASES, pool.map(cost_eur, *zip(*CASES.values(), strict=True)), strict=True
        ):
            print(f"{case}: {eur:,.0f} EUR")

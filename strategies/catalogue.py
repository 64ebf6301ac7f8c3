"""The built-in strategies. Others come from the entry point group `plant_trader.strategies`."""

from strategies.bidding.bidders import idle_bid, mean_bid, stochastic_bid
from strategies.recourse.planner import exact_recourse, recourse
from trader.strategy import Strategy

_PLANNERS = (recourse, exact_recourse)

STOCHASTIC = Strategy("stochastic", (stochastic_bid, mean_bid, idle_bid), _PLANNERS)
MEAN = Strategy("mean", (mean_bid, idle_bid), _PLANNERS)
IDLE = Strategy("idle", (idle_bid,), ())

BUILT_IN = {strategy.name: strategy for strategy in (STOCHASTIC, MEAN, IDLE)}

"""The built-in strategies. Others come from the entry point group `plant_trader.strategies`."""

from strategies import heat_led
from strategies.bidding.bidders import idle_bid, irradiance_band_bid, mean_bid, stochastic_bid
from strategies.recourse import charging_hub
from strategies.recourse.planner import exact_recourse, recourse
from strategies.storage.policies import TRAINERS, as_strategy
from strategies.trading.traders import mean_order, stochastic_order
from trader.strategy import Strategy

_PLANNERS = (recourse, exact_recourse)
_TRADERS = (stochastic_order, mean_order)

STOCHASTIC = Strategy(
    "stochastic", (stochastic_bid, mean_bid, idle_bid), _PLANNERS, traders=_TRADERS
)
MEAN = Strategy("mean", (mean_bid, idle_bid), _PLANNERS, traders=(mean_order,))
IDLE = Strategy("idle", (idle_bid,), ())
FORECAST_DP = Strategy(
    "forecast-dp", (irradiance_band_bid, idle_bid), _PLANNERS, traders=(mean_order,)
)
TRACKING = Strategy(
    "tracking",
    (charging_hub.tracking_bid, idle_bid),
    (charging_hub.track,),
    charging_hub.refusal,
    is_fast=True,
)
HEAT_LED = Strategy(
    "heat-led", (heat_led.heat_led_bid, idle_bid), (heat_led.heat_led,), heat_led.refusal
)

_ALL = (STOCHASTIC, MEAN, IDLE, FORECAST_DP, *map(as_strategy, TRAINERS), TRACKING, HEAT_LED)
BUILT_IN = {strategy.name: strategy for strategy in _ALL}

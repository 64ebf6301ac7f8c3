"""The built-in strategies. Others come from the entry point group `plant_trader.strategies`."""

from dataclasses import replace

from strategies.orders.bidders import idle_bid, irradiance_band_bid, mean_bid, stochastic_bid
from strategies.orders.traders import mean_order, stochastic_order
from strategies.recourse.planner import exact_recourse, recourse
from strategies.rules import charging_hub, heat_led
from strategies.storage.policies import TRAINERS, as_strategy
from trader.strategy import Strategy

_PLANNERS = (recourse, exact_recourse)
_TRADERS = (stochastic_order, mean_order)

STOCHASTIC = Strategy(
    "stochastic",
    (stochastic_bid, mean_bid, idle_bid),
    _PLANNERS,
    traders=_TRADERS,
    keepers=_PLANNERS,
)
MEAN = Strategy("mean", (mean_bid, idle_bid), _PLANNERS, traders=(mean_order,), keepers=_PLANNERS)
IDLE = Strategy("idle", (idle_bid,), ())
FORECAST_DP = Strategy(
    "forecast-dp",
    (irradiance_band_bid, idle_bid),
    _PLANNERS,
    traders=(mean_order,),
    keepers=_PLANNERS,
)
TRACKING = Strategy(
    "tracking",
    (charging_hub.tracking_bid, idle_bid),
    (charging_hub.track,),
    charging_hub.refusal,
    is_fast=True,
    keepers=_PLANNERS,
)
HEAT_LED = Strategy(
    "heat-led",
    (heat_led.heat_led_bid, idle_bid),
    (heat_led.heat_led,),
    heat_led.refusal,
    keepers=_PLANNERS,
)

_POLICIES = [replace(as_strategy(name), keepers=_PLANNERS) for name in TRAINERS]
_ALL = (STOCHASTIC, MEAN, IDLE, FORECAST_DP, *_POLICIES, TRACKING, HEAT_LED)
BUILT_IN = {strategy.name: strategy for strategy in _ALL}

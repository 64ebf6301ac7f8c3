"""A policy is prepared now and then, and acts as if it had been prepared just now."""

from dataclasses import replace
from datetime import time

import numpy as np
import pytest

from strategies.catalogue import BUILT_IN, STOCHASTIC
from strategies.recourse.planner import recourse
from tests.support import ALL_MARKETS, FIRST_DAY, HEAT_NETWORK, make_history, make_site, trade
from trader.accounting.entries import Event
from trader.inputs.history import IssuedForecast
from trader.inputs.timeline import FORECAST_OF
from trader.site.readings import Intention, Setpoint
from trader.strategy import PolicyPlanner


def with_a_forecast_at(history, clock_time):
    issued_at_s = history.site.calendar.at(FIRST_DAY, clock_time).timestamp()
    series = next(iter(history.site.ambient.values()))
    values = 2 * history.columns[series]
    forecast = IssuedForecast(FORECAST_OF[series], values, np.full(history.length, issued_at_s))
    return replace(history, forecasts=[forecast])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("stochastic", {}),
        ("stochastic", {"market": ALL_MARKETS}),
        ("stochastic", {"tariff": {"demand_eur_kw_month": 8}, "local_timezone": "Europe/Lisbon"}),
        ("heat-led", HEAT_NETWORK),
        ("markov-dp", {"engines": []}),
    ],
)
def test_preparing_in_every_interval_changes_nothing(name, changes):
    history, period = make_history(make_site(**changes), days=1, past_days=10)
    history, strategy = with_a_forecast_at(history, time(7, 20)), BUILT_IN[name]

    def afresh(request):
        return strategy.planners[0](request)

    afresh.__name__ = strategy.planners[0].__name__
    own, other = (
        trade(history, period, s) for s in (strategy, replace(strategy, planners=(afresh,)))
    )
    assert own.of(Setpoint) == other.of(Setpoint)
    assert own.cost_eur == other.cost_eur


def test_it_is_prepared_at_midnight_and_at_news():
    prepared = []

    def prepare(request):
        prepared.append(request.start.astimezone(request.site.calendar.zone).hour)
        return recourse.prepare(request)

    history, period = make_history(make_site())
    strategy = replace(STOCHASTIC, planners=(PolicyPlanner("counted", prepare),))
    trade(with_a_forecast_at(history, time(7, 20)), period, strategy)
    assert prepared == [0, 8, 13, 0]


def test_a_policy_that_fails_gives_way_to_the_next_planner_and_is_then_prepared_again():
    history, period = make_history(make_site(), days=1)
    failing_at = history.site.calendar.at(FIRST_DAY, time(5))

    class Failing:
        def __init__(self, request):
            self.policy = recourse.prepare(request)

        def act(self, request):
            assert request.start != failing_at
            return self.policy.act(request)

    planners = PolicyPlanner("own", Failing), STOCHASTIC.planners[1]
    ledger = trade(history, period, replace(STOCHASTIC, planners=planners))
    assert [plan.method for plan in ledger.of(Intention)][4:7] == ["own", "exact_recourse", "own"]
    assert [event.kind for event in ledger.of(Event)] == ["fallback", "alarm", "cleared"]

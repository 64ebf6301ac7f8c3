"""The two costs that a result is judged between: doing nothing, and knowing everything."""

import logging
import math
from collections.abc import Mapping

from adapters.history import History
from strategies.catalogue import IDLE
from strategies.hindsight import hindsight_cost_eur
from strategies.model.highs import SolveError
from strategies.outlook import Outlook
from trader.market_time import Period
from trader.physics import PlantState
from trader.timeline import Series
from trader_app.trials import run_trial

log = logging.getLogger(__name__)


def idle_cost(history: History, period: Period) -> float:
    return math.fsum(run_trial(history, IDLE.name, period).daily_eur)


def actual_outlook(history: History, period: Period) -> Outlook:
    site = history.site
    start, end = (
        site.calendar.start_of(period.first_day),
        site.calendar.end_of(period.last_day or period.first_day),
    )
    paths = {
        series: history.between(series, start, end)[None]
        for series in (Series.PRICE, Series.GAS, *site.uncertain.values())
    }
    paths[Series.GAS] = paths[Series.GAS] + (site.gas.price_eur_mwh if site.gas else 0.0)
    return Outlook.of(site, start, paths)


def hindsight_cost(
    history: History, period: Period, closing_soc: Mapping[str, float] | None
) -> float | None:
    site, actual = history.site, actual_outlook(history, period)
    try:
        return hindsight_cost_eur(site, actual, PlantState.initial(site), closing_soc)
    except SolveError as error:
        log.warning(
            "no hindsight bound: the closing charge is out of reach within limits (%s)", error
        )
        return None

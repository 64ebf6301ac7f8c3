"""The two costs that a result is judged between: doing nothing, and knowing everything."""

import asyncio
import logging
from collections.abc import Mapping

from adapters.history import History
from strategies.catalogue import IDLE
from strategies.hindsight import hindsight_cost_eur
from strategies.model.highs import SolveError
from strategies.outlook import Outlook
from trader.costs import DayResult
from trader.entries import Entry
from trader.market_time import Period
from trader.physics import PlantState
from trader.timeline import Series
from trader_app.replay import replay

log = logging.getLogger(__name__)


class _Tally:
    """A ledger that keeps only the total."""

    cost_eur = 0.0

    def add(self, entry: Entry) -> None:
        if isinstance(entry, DayResult):
            self.cost_eur += entry.realized.total_eur

    async def commit(self) -> bool:
        return True


def idle_cost(history: History, period: Period) -> float:
    tally = _Tally()
    asyncio.run(replay(history, IDLE, period, tally))
    return tally.cost_eur


def hindsight_cost(
    history: History, period: Period, closing_soc: Mapping[str, float]
) -> float | None:
    site = history.site
    assert period.last_day
    start, end = site.calendar.start_of(period.first_day), site.calendar.end_of(period.last_day)
    price, pv, load, gas = (
        history.between(series, start, end)[None]
        for series in (Series.PRICE, Series.PV, Series.LOAD, Series.GAS)
    )
    actual = Outlook(price, pv, load, gas + (site.gas.price_eur_mwh if site.gas else 0.0))
    try:
        return hindsight_cost_eur(site, actual, PlantState.initial(site), closing_soc)
    except SolveError as error:
        log.warning(
            "no hindsight bound: the closing charge is out of reach within limits (%s)", error
        )
        return None

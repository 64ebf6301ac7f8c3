"""Calls on the sold reserves in a backtest, from recorded shares of what was held."""

import math
from collections.abc import Callable
from datetime import datetime

from trader.agent import Agent
from trader.arrays import clip
from trader.inputs.history import History

# The mean kW that are called upward and downward in an instant's interval. None without a record.
Calls = Callable[[datetime], tuple[float, float] | None]


def recorded_calls(history: History, agent: Agent) -> Calls | None:
    site, book = history.site, agent.book
    called = [
        (name, way, history.columns[series])
        for name in site.called_names
        for way, series in enumerate(site.venue(name).call_series)
        if series in history.columns
    ]

    def calls(instant: datetime) -> tuple[float, float] | None:
        cell, index = site.calendar.count(history.start, instant), book.locate(instant)[1]
        sold_kw, both_kw, is_known = (
            agent.answered_kw(site.calendar.day_of(instant)),
            [0.0, 0.0],
            False,
        )
        for name, way, shares in called:
            if 0 <= cell < len(shares) and not math.isnan(shares[cell]):
                kw = float(sold_kw[name][index]) if name in sold_kw else 0.0
                both_kw[way], is_known = both_kw[way] + kw * clip(float(shares[cell]), 0, 1), True
        return (both_kw[0], both_kw[1]) if is_known else None

    return calls if called else None

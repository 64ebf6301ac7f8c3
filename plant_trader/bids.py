"""Make one day's bid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from threadpoolctl import threadpool_limits

from adapters.files.gaps import DEFAULT_FILL_MINUTES
from plant_trader.inputs.arguments import (
    DataSource,
    Day,
    SiteOrPath,
    as_data,
    as_day,
    as_settings,
)
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.data_frames import curves_frame, forecasts_of_bid
from plant_trader.output.figures import day_figure
from trader.accounting.book import Book
from trader.accounting.costs import add_costs
from trader.accounting.expectation import state_expectation
from trader.accounting.totals import Outcome
from trader.control.restrictions import Restrictions
from trader.errors import InputError
from trader.fallback import RefusedError
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period, iso
from trader.inputs.site_view import as_seen_by
from trader.inputs.timeline import AMBIENT, Knowledge, Series
from trader.markets.pretrade import PreTradeCheck
from trader.markets.proposals import bid_from, check_proposal
from trader.markets.timetable import bid_time
from trader.site import Site
from trader.site.assumptions import warnings_for
from trader.site.state import PlantState
from trader.strategy import BidRequest, Strategy


@dataclass(frozen=True, eq=False)
class DayBid:
    """What `bid` returns. `curves` and `forecasts` have the columns of a `Result`'s."""

    summary: dict[str, Any]
    curves: pd.DataFrame = field(repr=False)
    forecasts: pd.DataFrame = field(repr=False)
    site: Site = field(repr=False)

    def plot(self) -> go.Figure:
        """The forecasts of price, load and PV, and the import that the bid expects."""
        label = ", on SYNTHETIC data" * self.summary["synthetic"]
        title = f"{self.site.name}: the bid for {self.summary['day']}{label}"
        return day_figure(title, self.site, self.forecasts[[]], self.forecasts)


def bid(
    site: SiteOrPath,
    data: DataSource,
    day: Day,
    strategy: str | Strategy = "stochastic",
    *,
    soc: Mapping[str, float] | None = None,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
) -> DayBid:
    """The bid for one delivery day, from what was known just before its gate. Nothing is sent.

    `data` need not reach into `day`, and whatever became known later is not used. `soc` is each
    battery's charge when the day begins, as a fraction, and by default its `initial_soc`. Engines
    start stopped. Unlike a backtest, it tries no fallback, so a strategy's error is raised.
    """
    delivery, source = as_day(day), as_data(data, fill_minutes)
    history = source.history(
        as_settings(site), Period(delivery, delivery) if source.is_made_up else None
    )
    own_site, now = history.site, bid_time(history.site, delivery)
    if not (bidders := find_strategy(strategy, own_site).bidders):
        raise InputError("this strategy makes no bid; choose another")
    timeline = history.timeline(own_site.calendar.start_of(delivery))
    knowledge = timeline.known_for_bid(now, own_site.history_days, delivery)
    ages = _notes_on_age(history, knowledge, delivery)
    book = Book(own_site, timeline, Outcome(own_site))
    limited = Restrictions(own_site, book, timeline).added_to(own_site, now)
    knowledge = as_seen_by(limited, knowledge)
    request = BidRequest(limited, knowledge, delivery, _state(own_site, soc or {}))
    with threadpool_limits(1):
        proposal = bidders[0](request)
    check_proposal(request, proposal)
    made, notes = bid_from(own_site, delivery, now, bidders[0].__name__, proposal)
    if own_site.market.access:
        try:
            made = PreTradeCheck(own_site, book, timeline, now).check(made)
        except RefusedError as error:
            notes.append(f"a run would refuse this bid, as {error}")
    expectation = state_expectation(own_site, delivery, proposal, past=())
    expected = add_costs(expectation.intervals)
    summary = {
        "site": own_site.name,
        "currency": own_site.currency,
        "day": str(delivery),
        "made_at": iso(now),
        "method": made.method,
        "synthetic": source.is_synthetic,
        "expected_cost_eur": expected.total_eur,
        "low_eur": expectation.low_eur,
        "high_eur": expectation.high_eur,
        "expected": expected.lines(),
        "notes": [*warnings_for(own_site), *history.notes, *ages, *notes],
    }
    curves = curves_frame(made.curves if own_site.market.access else ())
    return DayBid(summary, curves, forecasts_of_bid(own_site.calendar, expectation), own_site)


def _state(site: Site, soc: Mapping[str, float]) -> PlantState:
    names = [store.name for store in site.stores]
    if not isinstance(soc, Mapping) or soc.keys() - names:
        raise InputError(
            f"soc must be a dictionary by battery or store, of which the site has {names}"
        )
    for name, share in soc.items():
        if not 0 <= share <= 1:
            raise InputError(f"the soc of {name} cannot be {share}; give a fraction from 0 to 1")
    initial = PlantState.initial(site)
    return replace(initial, soc={**initial.soc, **{name: float(s) for name, s in soc.items()}})


def _notes_on_age(history: History, knowledge: Knowledge, day: date) -> list[str]:
    """Raises for a series of which nothing recent is known."""
    calendar, notes = history.site.calendar, []
    for series in (s for s in history.columns if s in (Series.PRICE, Series.GAS, *AMBIENT)):
        if not len(known := np.flatnonzero(~np.isnan(knowledge.values(series)))):
            raise InputError(
                f"the data have no {series} in the {history.site.history_days} days before the "
                f"bid for {day}; add them, or choose another day"
            )
        end = calendar.start_of(knowledge.first_day) + int(known[-1] + 1) * calendar.step
        if end < knowledge.now - DAY:
            notes.append(f"{series} is known only until {iso(end)}, so its forecast is weaker")
    return notes

"""Paper-trade history."""

import weakref
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.ledger.as_seen import history_as_seen
from adapters.ledger.database import open_database
from plant_trader.inputs.arguments import (
    DataSource,
    Day,
    PathText,
    SiteOrPath,
    as_data,
    as_period,
    as_settings,
)
from plant_trader.ledgers import Ledger
from plant_trader.results import Result
from trader.strategy import Strategy


def backtest(
    site: SiteOrPath,
    data: DataSource | Ledger,
    first_day: Day,
    last_day: Day,
    strategy: str | Strategy = "stochastic",
    *,
    ledger: PathText | None = None,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
) -> Result:
    """Paper-trades the local delivery days from `first_day` to `last_day`, both included.

    `data` is a path, a DataFrame, a list of either, or `"synthetic"`. Earlier rows are history to
    learn from. Given a live run's `Ledger`, it trades on the inputs as they arrived there.
    `ledger` is a path or database URL to add the run to. Without it, the run lasts only as long
    as the result. `fill_minutes` is the longest gap in meter data to fill.
    """
    own_site, period, is_synthetic = as_settings(site), as_period(first_day, last_day), False
    if isinstance(data, Ledger):
        with data._open() as database:
            history = history_as_seen(database, own_site.site, period, fill_minutes)
    else:
        source = as_data(data, fill_minutes)
        history, is_synthetic = source.history(own_site, period), source.is_synthetic
    # The optimiser takes seconds to load, so a wrong argument is reported before.
    from plant_trader.inputs.strategy_lookup import find_strategy
    from plant_trader.runs.backtest import backtest as trade_into

    chosen = find_strategy(strategy, history.site)
    with ExitStack() as scratch:
        location = ledger or f"{scratch.enter_context(TemporaryDirectory())}/ledger.db"
        with open_database(str(location), create=True) as database:
            run_id = trade_into(database, history, chosen, period, synthetic=is_synthetic)
        result = Result(database, run_id, is_kept=bool(ledger))
        weakref.finalize(result, scratch.pop_all().close)
    return result

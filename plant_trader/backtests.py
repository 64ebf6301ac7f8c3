"""Paper-trade history."""

import weakref
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from tempfile import TemporaryDirectory

import sqlalchemy as sa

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
from plant_trader.inputs.pool_data import PoolData
from plant_trader.inputs.pool_file import Pool
from plant_trader.ledgers import Ledger
from plant_trader.results import Result
from trader.errors import InputError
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
    member_data: Mapping[str, DataSource] | None = None,
    scheduler: str | None = None,
) -> Result:
    """Paper-trades the local delivery days from `first_day` to `last_day`, both included.

    `data` is a path, a DataFrame, a list of either, or `"synthetic"`. Earlier rows are history to
    learn from. Given a live run's `Ledger`, it trades on the inputs as they arrived there.
    `ledger` is a path or database URL to add the run to. Without it, the run lasts only as long
    as the result. `fill_minutes` is the longest gap in meter data to fill.

    For a pool, `data` is what is common. `member_data` has members' own data by their names, in
    place of the files that the pool file lists. `scheduler` is the address of a Dask cluster.
    """
    own_site, period = as_settings(site), as_period(first_day, last_day)
    if isinstance(own_site, Pool):
        if isinstance(data, Ledger):
            raise InputError("a pool cannot be traded on a ledger's inputs; give data files")
        given = {name: as_data(own, fill_minutes) for name, own in (member_data or {}).items()}
        pooled = PoolData.read(own_site, as_data(data, fill_minutes), period, given)

        # The optimiser takes seconds to load, so a wrong argument is reported before.
        from plant_trader.runs.pool_backtest import backtest_pool

        return _into(ledger, lambda to: backtest_pool(to, own_site, pooled, strategy, scheduler))
    if member_data or scheduler:
        raise InputError(f"{own_site.name} is one site; a scheduler and member data are for a pool")
    if isinstance(data, Ledger):
        with data._open() as database:
            history = history_as_seen(database, own_site.site, period, fill_minutes)
        is_synthetic = False
    else:
        source = as_data(data, fill_minutes)
        history, is_synthetic = source.history(own_site, period), source.is_synthetic

    from plant_trader.inputs.strategy_lookup import find_strategy
    from plant_trader.runs.backtest import backtest as trade_into

    chosen = find_strategy(strategy, history.site)
    return _into(ledger, lambda to: trade_into(to, history, chosen, period, synthetic=is_synthetic))


def _into(ledger: PathText | None, trade: Callable[[sa.Engine], int]) -> Result:
    with ExitStack() as scratch:
        location = ledger or f"{scratch.enter_context(TemporaryDirectory())}/ledger.db"
        with open_database(str(location), create=True) as database:
            run_id = trade(database)
        result = Result(database, run_id, is_kept=bool(ledger))
        weakref.finalize(result, scratch.pop_all().close)
    return result

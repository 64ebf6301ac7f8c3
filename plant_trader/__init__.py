"""Backtest, compare and size a plant, make a day's bid, and read ledgers. See `docs/python.md`.

The names in `__all__` are the interface to build on. The modules beneath are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from trader.errors import InputError

if TYPE_CHECKING:
    from plant_trader.backtests import backtest
    from plant_trader.bids import DayBid, bid
    from plant_trader.business_cases import BusinessCase, business_case
    from plant_trader.ledgers import Ledger, open_ledger
    from plant_trader.own_strategy import make_strategy
    from plant_trader.results import Result
    from plant_trader.sites import build_site, change_site, load_site
    from plant_trader.statements import Statement
    from plant_trader.strategy_inputs import StrategyInputs
    from plant_trader.studies import Comparison, Sizing, compare, size
    from plant_trader.tables import read_data
    from trader.site import Site
    from trader.strategy import Strategy
else:

    def __getattr__(name: str) -> object:
        """Loads each name at its first use, so that `trader --help` comes at once."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


_HOMES = {
    "plant_trader.backtests": ("backtest",),
    "plant_trader.bids": ("DayBid", "bid"),
    "plant_trader.business_cases": ("BusinessCase", "business_case"),
    "plant_trader.ledgers": ("Ledger", "open_ledger"),
    "plant_trader.own_strategy": ("make_strategy",),
    "plant_trader.strategy_inputs": ("StrategyInputs",),
    "plant_trader.results": ("Result",),
    "plant_trader.sites": ("build_site", "change_site", "load_site"),
    "plant_trader.statements": ("Statement",),
    "plant_trader.studies": ("Comparison", "Sizing", "compare", "size"),
    "plant_trader.tables": ("read_data",),
    "trader.site": ("Site",),
    "trader.strategy": ("Strategy",),
}

__all__ = [
    "BusinessCase",
    "Comparison",
    "DayBid",
    "InputError",
    "Ledger",
    "Result",
    "Site",
    "Sizing",
    "Statement",
    "Strategy",
    "StrategyInputs",
    "backtest",
    "bid",
    "build_site",
    "business_case",
    "change_site",
    "compare",
    "load_site",
    "make_strategy",
    "open_ledger",
    "read_data",
    "size",
]

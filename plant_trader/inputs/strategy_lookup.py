"""Finds a strategy by name, among the built-in ones and those of other packages."""

from importlib.metadata import entry_points

from strategies.catalogue import BUILT_IN
from trader.errors import InputError
from trader.site import Site
from trader.strategy import Strategy

ENTRY_POINT_GROUP = "plant_trader.strategies"


def find_strategy(name: str | Strategy, site: Site | None = None) -> Strategy:
    """Refuses one that cannot serve the site."""
    strategy = name if isinstance(name, Strategy) else _look_up(name)
    if site and strategy.refusal and (reason := strategy.refusal(site)):
        raise InputError(
            f"--strategy: {strategy.name} cannot serve {site.name}: {reason}; choose another"
        )
    return strategy


def _look_up(name: str) -> Strategy:
    if not isinstance(name, str):
        raise InputError(f"{name!r} is no strategy; give a name, or wrap it with make_strategy")
    if name in BUILT_IN:
        return BUILT_IN[name]
    outside = entry_points(group=ENTRY_POINT_GROUP)
    if name not in outside.names:
        choices = ", ".join([*BUILT_IN, *sorted(outside.names)])
        raise InputError(f"--strategy: there is no strategy {name!r}; choose from {choices}")
    try:
        strategy = outside[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"--strategy: {outside[name].value} cannot be loaded ({error}); correct its entry point"
        ) from None
    if not isinstance(strategy, Strategy):
        raise InputError(f"--strategy: {outside[name].value} is not a plant_trader.Strategy")
    return strategy

"""A site: its assets and their physics, its grid connection and its tariff."""

from trader.site.names import RESERVED_NAMES
from trader.site.site import Gas, Site
from trader.site.trading_settings import Control, Limits

__all__ = ["RESERVED_NAMES", "Control", "Gas", "Limits", "Site"]

"""The core: site, market time, bids, settlement, the agent and its ports."""

from trader.alias_finder import AliasFinder

AliasFinder.install()

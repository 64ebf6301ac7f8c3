"""Forecasts, the optimisation model, bidding and recourse. No I/O and no clock."""

import trader  # noqa: F401 - makes the former paths in `trader.aliases` importable

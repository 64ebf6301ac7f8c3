"""Builds the outlook that a solver sees: forecasts, obligations and steering prices."""

"""Forecasts, the optimisation model, bidding and recourse. No I/O and no clock."""

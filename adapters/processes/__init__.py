"""Work in other processes: a service's solves, and backtests side by side."""

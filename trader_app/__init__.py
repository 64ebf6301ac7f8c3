"""The former name of `plant_trader`. Its modules are listed in `trader.aliases`."""

import trader  # noqa: F401 - makes the former paths importable

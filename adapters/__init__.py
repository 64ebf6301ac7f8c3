"""Everything that touches files, networks, databases and clocks."""

import trader  # noqa: F401 - makes the former paths in `trader.aliases` importable

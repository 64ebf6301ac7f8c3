"""The names of the assets that a site has at most one of."""

LOAD = "load"
PV = "pv"
GRID = "grid"
WIND = "wind"
EV = "ev"
HEAT = "heat"

# Each would collide with a topic or with a column of the intervals table.
RESERVED_NAMES = frozenset({LOAD, PV, GRID, "agent", "market", "position", "imbalance"})

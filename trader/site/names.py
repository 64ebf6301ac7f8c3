"""The names of the assets that a site has at most one of."""

LOAD = "load"
PV = "pv"
GRID = "grid"
WIND = "wind"
EV = "ev"

"""Limits that come as columns of a data file or a feed, such as `grid_import_available_kw`."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from trader.arrays import Floats, Ints
from trader.settings import derived
from trader.site import Site
from trader.site.names import GRID
from trader.site.outages import Outage


class LimitColumn(NamedTuple):
    asset: str
    setting: str  # of an outage
    usual: float
    direction: str | None = None

    def narrows(self, values: Floats) -> Any:  # noqa: ANN401
        """An empty cell does not, and nor does the site file's own limit."""
        return values > self.usual if self.setting == "min_soc" else values < self.usual

    def outages(self, starts_s: Ints, ends_s: Ints, values: Floats) -> Iterator[Outage]:
        """One for each run of a value."""
        starts_s, ends_s, values = (a[self.narrows(values)] for a in (starts_s, ends_s, values))
        breaks = np.flatnonzero((starts_s[1:] != ends_s[:-1]) | (np.diff(values) != 0)) + 1
        for first, end in zip([0, *breaks], [*breaks, len(values)], strict=True):
            if end:
                times_s = {"start": starts_s[first], "end": ends_s[end - 1]}
                yield Outage.model_validate(
                    {name: datetime.fromtimestamp(int(s), UTC) for name, s in times_s.items()}
                    | {"asset": self.asset, "direction": self.direction}
                    | {self.setting: float(values[first])}
                )


@derived
def limit_columns(site: Site) -> dict[str, LimitColumn]:
    """By heading."""
    grid = {"import": site.grid.import_limit_kw, "export": site.grid.export_limit_kw}
    ways_kw = {b.name: {"charge": b.charge_kw, "discharge": b.discharge_kw} for b in site.batteries}
    columns = {}
    for name in site.outage_names:
        rating_kw = max(grid.values()) if name == GRID else site.rating_kw(name)
        columns[f"{name}_available_kw"] = LimitColumn(name, "available_kw", rating_kw)
        for way, kw in (grid if name == GRID else ways_kw.get(name, {})).items():
            columns[f"{name}_{way}_available_kw"] = LimitColumn(name, "available_kw", kw, way)
    for battery in site.batteries:
        for setting in ("min_soc", "max_soc"):
            usual = getattr(battery, setting)
            columns[f"{battery.name}_{setting}"] = LimitColumn(battery.name, setting, usual)
    return columns

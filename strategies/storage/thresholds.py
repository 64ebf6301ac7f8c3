"""The one form of every storage policy, which is also what a PLC is given.

The grid's power is cut into segments. While it lies in one, the battery charges up to one
threshold or discharges down to another. The thresholds may depend on a context, such as the time
of day, and on the net load's bin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise, product
from typing import Literal

import numpy as np

from strategies.solving.dynamic import machines
from strategies.solving.kernel import Machines
from strategies.storage import kernel
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.site import Site

Context = Literal["time", "band"] | None


def context_names(site: Site, context: Context) -> list[str]:
    if context == "time":
        minutes = range(0, 1440, site.market.interval_minutes)
        return [
            f"{kind} {m // 60:02}:{m % 60:02}" for kind in ("workday", "weekend") for m in minutes
        ]
    if context == "band" and site.tariff:
        return [
            f"import {paid:g}, export {received:g}" for paid, received in site.tariff.distinct_rates
        ]
    return ["always"]


def contexts_from(site: Site, context: Context, start: datetime, count: int) -> Ints:
    calendar = site.calendar
    if context == "time":
        first = calendar.day_of(start)
        days = (
            first + number * DAY
            for number in range(count * calendar.step // timedelta(hours=23) + 2)
        )
        slots = [
            calendar.clock_slots(day) + DAY // calendar.step * (day.weekday() > 4) for day in days
        ]
        return np.concatenate(slots)[calendar.count(calendar.start_of(first), start) :][:count]
    if context == "band" and site.tariff:
        rates = site.contract.band_rates(start, count).T
        return np.asarray(
            (rates[:, None] == np.array(site.tariff.distinct_rates)).all(axis=2).argmax(axis=1)
        )
    return np.zeros(count, dtype=np.int64)


def battery_of(site: Site) -> tuple[Machines, tuple[bool, bool]]:
    """For the kernels: the battery, and whether it is kept to the site's own surplus and demand."""
    m = machines(site.batteries[0], None, site.grid, site.market.interval_minutes)
    return m, (not site.grid.charging_from_grid, not site.grid.discharging_to_grid)


@dataclass(frozen=True)
class Thresholds:
    breaks_kw: Floats
    limits_kwh: Floats  # [context and bin, segment, charge up to or discharge down to]
    bin_edges_kw: Floats
    context: Context = None

    def roll_out(
        self, site: Site, start: datetime, net_load_kw: Floats, stored_kwh: float
    ) -> Floats:
        """The battery's power and closing charge in each interval."""
        contexts = contexts_from(site, self.context, start, len(net_load_kw))
        states = contexts * (len(self.bin_edges_kw) + 1) + np.searchsorted(
            self.bin_edges_kw, net_load_kw
        )
        return kernel.roll_out(
            *battery_of(site),
            self.breaks_kw,
            self.limits_kwh,
            states,
            np.array(net_load_kw),
            stored_kwh,
        )

    def rows(self, site: Site) -> Iterator[dict[str, object]]:
        def spans(edges_kw: Floats) -> list[tuple[float | None, float | None]]:
            return list(pairwise([None, *edges_kw.round(3).tolist(), None]))

        cells = product(
            context_names(site, self.context), spans(self.bin_edges_kw), spans(self.breaks_kw)
        )
        for (name, load, grid), limits in zip(
            cells, self.limits_kwh.reshape(-1, 2).round(3).tolist(), strict=True
        ):
            yield dict(zip(_HEADINGS, (name, *load, *grid, *limits), strict=True))


_HEADINGS = (
    "context", "net_load_above_kw", "net_load_to_kw", "grid_above_kw", "grid_to_kw",
    "charge_up_to_kwh", "discharge_down_to_kwh",
)  # fmt: skip


def band_rule(site: Site, low_kw: float, high_kw: float) -> Thresholds:
    """Charges while the grid's power is below one level, and discharges while above the other."""
    empty, full = site.batteries[0].min_kwh, site.batteries[0].max_kwh
    limits_kwh = np.array([[[full, full], [empty, full], [empty, empty]]], dtype=float)
    return Thresholds(np.array([low_kw, high_kw], dtype=float), limits_kwh, np.zeros(0))

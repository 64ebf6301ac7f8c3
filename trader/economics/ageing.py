"""How a battery's capacity fades with its use.

The model is that of Naumann et al. for an LFP cell: J. Energy Storage 17, 153 for time, and
J. Power Sources 451, 227666 for cycles. Each loss grows with a square root, so under a changing
stress their squares add up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import rainflow

from trader.accounting.frame import Frame
from trader.arrays import Bools, Floats
from trader.site.battery import Battery
from trader.site.finance import Finance

END_OF_LIFE = 0.7  # of the capacity, unless a replacement says otherwise
_YEAR_S = 365 * 86_400
_ACTIVATION_K = 17_126 / 8.31446


class Use(NamedTuple):
    """Of a new battery in its first year."""

    cycles: float
    calendar_loss: float
    cycle_loss: float


def calendar_loss(soc: Floats, temperature_c: Floats | float, seconds: Floats | float) -> Floats:
    warmth = np.exp(-_ACTIVATION_K * (1 / (temperature_c + 273.15) - 1 / 298.15))
    return np.asarray(1.2571e-5 * warmth * (2.8575 * (soc - 0.5) ** 3 + 0.60225) * np.sqrt(seconds))


def cycle_loss(c_rate: float, depth: Floats, full_cycles: Floats) -> Floats:
    stress = (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923)
    return np.asarray(stress * np.sqrt(full_cycles) / 100)


def yearly_use(battery: Battery, frames: Sequence[Frame]) -> Use:
    """Cycles are counted by the rainflow method, and their rate is the mean by energy."""
    paths = [frame[f"{battery.name}.soc"][frame.is_settled] for frame in frames]
    hours, soc = frames[0].site.market.interval_hours, np.concatenate(paths)
    per_year = _YEAR_S / (3600 * hours * len(soc))
    moves = np.abs(np.concatenate([np.diff(path) for path in paths]))
    c_rate = float(moves @ moves / max(moves.sum(), 1e-12)) / hours
    counted = [cycle[:3:2] for path in paths for cycle in rainflow.extract_cycles(path.tolist())]
    depth, count = np.reshape(counted, (-1, 2)).T
    discharged_kwh = sum(frame.discharged_kwh(battery) for frame in frames)
    return Use(
        battery.cycles(discharged_kwh) * per_year,
        float(np.linalg.norm(calendar_loss(soc, battery.temperature_c, _YEAR_S / len(soc)))),
        float(np.linalg.norm(cycle_loss(c_rate, depth, depth * count * per_year))),
    )


def capacity_left(battery: Battery, use: Use, years: Floats) -> Floats:
    """As a share, after so many years. With both of a supplier's tables, the lower one holds."""
    if battery.fade_per_year is not None:
        shares = [1 - battery.fade_per_year * years]
    elif battery.capacity_by_year or battery.capacity_by_cycles:
        by_year = tuple(enumerate(battery.capacity_by_year, 1))
        tables = (by_year, years), (battery.capacity_by_cycles, use.cycles * years)
        shares = [_looked_up(table, at) for table, at in tables if table]
    else:
        shares = [1 - (use.calendar_loss + use.cycle_loss) * np.sqrt(years)]
    return np.asarray(np.min(shares, axis=0).clip(0))


def lost_by_use(battery: Battery, use: Use, years: float) -> float:
    """The share of capacity that cycles cost, or all of its fade where they are not told apart."""
    ages = np.array([years])
    lost = 1 - capacity_left(battery, use, ages).item()
    unused = 1 - capacity_left(battery, Use(0.0, use.calendar_loss, 0.0), ages).item()
    return lost - unused or lost


def capacities_kwh(
    batteries: Sequence[Battery], uses: Sequence[Use], finance: Finance
) -> tuple[Floats, Bools]:
    """As [battery, year]: at the year's start. Also the years at whose end all are replaced."""
    ages = np.arange(finance.years, dtype=float)
    pairs = zip(batteries, uses, strict=True)
    fresh_kwh = np.reshape(
        [b.capacity_kwh * capacity_left(b, u, ages) for b, u in pairs], (-1, len(ages))
    )
    life = finance.years
    if replacement := finance.replacement:
        total_kwh = fresh_kwh.sum(axis=0)
        is_fit = total_kwh >= (replacement.below_capacity or 0.0) * total_kwh[0]
        life = min(int(is_fit.sum()), replacement.after_years or life)
    age = np.arange(finance.years) % life
    return fresh_kwh[:, age], np.append(age[1:] == 0, False)


def _looked_up(table: Sequence[tuple[float, float]], at: Floats) -> Floats:
    """From new at zero. Beyond the table's end, its last slope goes on."""
    points, shares = np.array([(0.0, 1.0), *table]).T
    slope = (shares[-1] - shares[-2]) / (points[-1] - points[-2])
    return np.asarray(np.interp(at, points, shares) + slope * (at - points[-1]).clip(0))

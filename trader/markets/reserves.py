"""What sold reserves oblige the batteries and the grid connection to keep free."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trader.site import Site

# A reserve is available while it could be given in full for this long.
LEAST_HOURS = 0.25


class Holdback(NamedTuple):
    """Each is a number, an array over intervals, or an expression in a model."""

    up_kw: Any
    down_kw: Any
    stored_kwh: Any
    free_kwh: Any


def holdback(site: Site, sold_kw: Mapping[str, Any], least: bool = False) -> Holdback:
    """With `least`, without the margins that are there to be used while reserves are called."""
    up_kw = down_kw = stored_kwh = free_kwh = 0.0
    for name, kw in sold_kw.items():
        venue = site.venue(name)
        power_kw = kw * (1.0 if least else venue.power_factor)
        energy_kwh = kw * (min(venue.energy_hours, LEAST_HOURS) if least else venue.energy_hours)
        if venue.is_up:
            up_kw, stored_kwh = up_kw + power_kw, stored_kwh + energy_kwh
        if venue.is_down:
            down_kw, free_kwh = down_kw + power_kw, free_kwh + energy_kwh
    return Holdback(up_kw, down_kw, stored_kwh, free_kwh)


def reserve_shares(site: Site) -> dict[str, float]:
    """Each battery's part of every reserve: by its power, or its energy if that is scarcer."""
    sizes = {
        b.name: min((b.charge_kw + b.discharge_kw) / 2, b.max_kwh - b.min_kwh)
        for b in site.batteries
    }
    return {name: size / sum(sizes.values()) for name, size in sizes.items()}


def ratings(site: Site) -> tuple[float, float, float]:
    """The largest holdback of upward power, downward power and energy that the batteries take."""
    each = [
        (b.discharge_kw / share, b.charge_kw / share, (b.max_kwh - b.min_kwh) / share)
        for b, share in zip(site.batteries, reserve_shares(site).values(), strict=True)
    ]
    up_kw, down_kw, kwh = map(min, zip(*each or [(0.0, 0.0, 0.0)], strict=True))
    return up_kw, down_kw, kwh


def _needs(held: Holdback) -> tuple[float, float, float]:
    return held.up_kw, held.down_kw, held.stored_kwh + held.free_kwh


def share_within_ratings(site: Site, held: Holdback) -> float:
    """How much of a holdback the batteries are large enough for, from 0 to 1."""
    pairs = zip(ratings(site), _needs(held), strict=True)
    return min([1.0, *(has / need for has, need in pairs if need > has + 1e-6)])


def most_reserve_kw(site: Site, market: str, others_kw: Mapping[str, float]) -> float:
    """The most that can be sold in a market beside the other reserves."""
    used, per_kw = _needs(holdback(site, others_kw)), _needs(holdback(site, {market: 1.0}))
    rooms = zip(ratings(site), used, per_kw, strict=True)
    most_kw = min((has - taken) / need for has, taken, need in rooms if need)
    return max(0.0, min(most_kw, site.venue(market).max_kw))

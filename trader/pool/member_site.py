"""What becomes of a site's settings when a pool trades for it."""

from collections.abc import Iterator
from typing import TypeVar

from trader.markets.venue_settings import Reserves
from trader.markets.zones import find_zone
from trader.site import Site
from trader.site.checks import check_site

AnySite = TypeVar("AnySite", bound=Site)
_RESERVE_LOT_KW = 0.1


def as_member(own: AnySite, pool: Site) -> AnySite:
    """With the pool's markets, in any lot. Raises `ValueError` if the two do not fit."""
    for problem in _misfits(own, pool):
        raise ValueError(problem)
    any_lot, intraday = {"lot_kw": None}, pool.market.intraday
    tables = {name: table for name, table in intraday if hasattr(table, "lot_kw")}
    changes = {
        "intraday": intraday.model_copy(
            update={name: table.model_copy(update=any_lot) for name, table in tables.items()}
        ),
        "reserves": _reserves(own, pool),
    }
    stated = {name: getattr(own.bidding, name) for name in own.bidding.model_fields_set}
    member = own.model_copy(
        update={
            "member_of": pool.name,
            "market": pool.market.model_copy(update=changes),
            "bidding": pool.bidding.model_copy(
                update=stated | any_lot | {"lead_minutes": pool.bidding.lead_minutes}
            ),
            "limits": own.limits.model_copy(
                update={"from_history": own.limits.from_history and pool.limits.from_history}
            ),
        }
    )
    check_site(member)
    return member


def _misfits(own: Site, pool: Site) -> Iterator[str]:
    if own.name == pool.name:
        yield f"the name {own.name!r} is the pool's; choose another"
    if own.timezone != pool.timezone:
        yield (
            f'its days must be the pool\'s; set timezone = "{pool.timezone}", and '
            f'local_timezone = "{own.timezone}" for its tariff'
        )
    if own.currency != pool.currency:
        yield f"it counts in {own.currency} and the pool in {pool.currency}; use one currency"
    zones = own.market.zone, pool.market.zone
    if all(zones) and len({find_zone(name) or name for name in zones}) > 1:
        yield f"it lies in {zones[0]} and the pool trades in {zones[1]}; a pool has one zone"


def _reserves(own: Site, pool: Site) -> Reserves:
    """Its own tables can only limit what it holds."""
    if not (own.batteries and own.grid.charging_from_grid and own.grid.discharging_to_grid):
        return Reserves()
    tables = {}
    for name, table in pool.market.reserves:
        stated = getattr(own.market.reserves, name)
        most_kw = stated.max_kw if stated else None
        if table and most_kw != 0:
            tables[name] = table.model_copy(update={"lot_kw": _RESERVE_LOT_KW, "max_kw": most_kw})
    return Reserves(**tables)

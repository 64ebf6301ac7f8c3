"""The room that reserves need in the batteries and at the grid connection, in one interval."""

import pyomo.environ as pyo

from strategies.model.blocks import Block, Past, given
from trader.markets.reserves import Holdback, holdback, reserve_shares
from trader.site import Site
from trader.site.battery import Battery

# Per kW or kWh, and interval. A reserve comes before the position, but after the grid's limits.
LACKING_EUR = 100.0
# Using a margin costs more than trading gains, and less than leaving the position.
_BORROWED_EUR_KWH = 0.1
_BUFFER_EUR_KWH = 0.5


def reserve_block(
    b: Block, past: Past, site: Site, plant: Block, grid_kw: Block, hours: float, has_margins: bool
) -> None:
    """With `has_margins`, what lies above the least holdback may be used, at a price."""
    names = site.reserve_names
    b.fixed_kw, b.price_eur_mw_h = (
        pyo.Param(names, mutable=True, initialize=0.0) for _ in range(2)
    )
    b.sold_kw = pyo.Var(names, bounds=lambda _, name: (b.fixed_kw[name], b.fixed_kw[name]))
    sold_kw = {name: b.sold_kw[name] for name in names}
    held, least = holdback(site, sold_kw), holdback(site, sold_kw, least=True)
    cost_eur = -sum(b.price_eur_mw_h[name] * sold_kw[name] for name in names) * hours / 1000
    if has_margins:
        b.borrowed = pyo.Var(Holdback._fields, bounds=(0, None))
        b.margins = pyo.ConstraintList()
        for part, most, fewest in zip(Holdback._fields, held, least, strict=True):
            b.margins.add(b.borrowed[part] <= most - fewest)
            price_eur = _BORROWED_EUR_KWH * hours if part.endswith("kw") else _BUFFER_EUR_KWH
            cost_eur += price_eur * b.borrowed[part]
        held = Holdback(*(most - b.borrowed[part] for part, most in held._asdict().items()))

    b.battery = pyo.Block(range(len(site.batteries)))
    for number, share in enumerate(reserve_shares(site).values()):
        own = Holdback(*(share * part for part in held))
        _room(b.battery[number], past, site.batteries[number], plant.battery[number], own)
        if hasattr(plant, "limits"):
            _room_within_limits(b.battery[number], plant.battery[number], plant.limits[number], own)
        cost_eur += b.battery[number].cost_eur
    # The load may turn out higher or lower than planned, by these.
    b.more_load_kw, b.less_load_kw, b.lacking_kw = given(), given(), pyo.Var(bounds=(0, None))
    grid = site.grid
    b.import_room = pyo.Constraint(
        expr=grid_kw + b.more_load_kw + held.down_kw - b.lacking_kw <= grid.import_limit_kw
    )
    b.export_room = pyo.Constraint(
        expr=b.less_load_kw - grid_kw + held.up_kw - b.lacking_kw <= grid.export_limit_kw
    )
    b.cost_eur = pyo.Expression(expr=cost_eur + LACKING_EUR * b.lacking_kw)


def _room(b: Block, past: Past, battery: Battery, used: Block, held: Holdback) -> None:
    b.lacking_kw, b.lacking_kwh, b.opening_lacking_kwh = (
        pyo.Var(bounds=(0, None)) for _ in range(3)
    )
    b.room = pyo.ConstraintList()
    # Each way by itself, so that the reserve would also be there if the battery rested.
    b.room.add(used.discharge_kw + held.up_kw - b.lacking_kw <= battery.discharge_kw)
    b.room.add(used.charge_kw + held.down_kw - b.lacking_kw <= battery.charge_kw)
    for stored_kwh, lacking_kwh in (
        (used.within_kwh, b.lacking_kwh),
        (past(used.within_kwh, 1), b.opening_lacking_kwh),
    ):
        b.room.add(stored_kwh - held.stored_kwh + lacking_kwh >= battery.min_kwh)
        b.room.add(stored_kwh + held.free_kwh - lacking_kwh <= battery.max_kwh)
    if slope := battery.taper_kw_per_kwh:
        tapered_kw = battery.charge_kw_when_full + slope * (battery.capacity_kwh - used.within_kwh)
        b.room.add(used.charge_kw + held.down_kw - b.lacking_kw <= tapered_kw)
    b.cost_eur = pyo.Expression(
        expr=LACKING_EUR * (b.lacking_kw + b.lacking_kwh + b.opening_lacking_kwh)
    )


def _room_within_limits(b: Block, used: Block, limits: Block, held: Holdback) -> None:
    b.room.add(used.supply_kw + held.up_kw - b.lacking_kw <= limits.highest_kw)
    b.room.add(used.supply_kw - held.down_kw + b.lacking_kw >= limits.lowest_kw)

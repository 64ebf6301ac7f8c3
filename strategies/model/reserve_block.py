"""The room that reserves need in the batteries and at the grid connection, in one interval."""

from collections.abc import Mapping

import pyomo.core as pyo

from strategies.model.blocks import Block, Past, bound_block, given, slack
from strategies.model.penalties import (
    LACKING_RESERVE_EUR,
    RESERVE_BUFFER_EUR_KWH,
    RESERVE_HEADROOM_EUR_KWH,
)
from strategies.model.program import Program
from strategies.model.stencil import SLACK
from trader.arrays import Floats, Ints
from trader.markets.reserves import Holdback, holdback, reserve_shares
from trader.site import Site
from trader.site.battery import Battery


def place_blocks(
    program: Program, lengths: Mapping[str, Ints], most_kw: Mapping[str, Floats | float]
) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """A volume for each product, whose `lengths` are in intervals. Also gives them by interval."""
    blocks = {
        name: program.add_columns((len(n),), 0.0, most_kw[name]) for name, n in lengths.items()
    }
    shared = {
        f"reserve.sold_kw[{name}]": blocks[name].repeat(n)[None] for name, n in lengths.items()
    }
    return blocks, shared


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
    paid_eur = sum(b.price_eur_mw_h[name] * sold_kw[name] for name in names) * hours / 1000
    penalty_eur = 0.0
    if has_margins:
        b.borrowed = pyo.Var(Holdback._fields, bounds=(0, None), doc=SLACK)
        b.margins = pyo.ConstraintList()
        for part, most, fewest in zip(Holdback._fields, held, least, strict=True):
            b.margins.add(b.borrowed[part] <= most - fewest)
        penalty_eur += (
            RESERVE_HEADROOM_EUR_KWH * hours * (b.borrowed["up_kw"] + b.borrowed["down_kw"])
        )
        penalty_eur += RESERVE_BUFFER_EUR_KWH * (b.borrowed["stored_kwh"] + b.borrowed["free_kwh"])
        held = Holdback(*(most - b.borrowed[part] for part, most in held._asdict().items()))

    b.battery = pyo.Block(range(len(site.batteries)))
    for number, share in enumerate(reserve_shares(site).values()):
        own = Holdback(*(share * part for part in held))
        _room(b.battery[number], past, site.batteries[number], plant.battery[number], own)
        if hasattr(plant, "limits"):
            _room_within_limits(b.battery[number], plant.battery[number], plant.limits[number], own)
        penalty_eur += LACKING_RESERVE_EUR * b.battery[number].lacking
    # The load may turn out higher or lower than planned, by these.
    b.more_load_kw, b.less_load_kw, b.lacking_kw = given(), given(), slack()
    grid = plant.market
    b.import_room = pyo.Constraint(
        expr=grid_kw + b.more_load_kw + held.down_kw - b.lacking_kw <= grid.import_limit_kw
    )
    b.export_room = pyo.Constraint(
        expr=b.less_load_kw - grid_kw + held.up_kw - b.lacking_kw <= grid.export_limit_kw
    )
    penalty_eur += LACKING_RESERVE_EUR * b.lacking_kw
    b.cost_eur = pyo.Expression(expr=site.money_scale * penalty_eur - paid_eur)


def _room(b: Block, past: Past, battery: Battery, used: Block, held: Holdback) -> None:
    b.lacking_kw, b.room, b.bound = slack(), pyo.ConstraintList(), pyo.Block(range(2))
    # Each way by itself, so that the reserve would also be there if the battery rested.
    b.room.add(used.discharge_kw + held.up_kw - b.lacking_kw <= battery.discharge_kw)
    b.room.add(used.charge_kw + held.down_kw - b.lacking_kw <= battery.charge_kw)
    lacking_kwh = sum(  # as the interval ends, and as it begins
        bound_block(part, battery, past(used.within_kwh, lag), held.stored_kwh, held.free_kwh)
        for lag, part in b.bound.items()
    )
    if slope := battery.taper_kw_per_kwh:
        tapered_kw = battery.charge_kw_when_full + slope * (battery.capacity_kwh - used.within_kwh)
        b.room.add(used.charge_kw + held.down_kw - b.lacking_kw <= tapered_kw)
    b.lacking = pyo.Expression(expr=b.lacking_kw + lacking_kwh)


def _room_within_limits(b: Block, used: Block, limits: Block, held: Holdback) -> None:
    b.room.add(used.supply_kw + held.up_kw - b.lacking_kw <= limits.highest_kw)
    b.room.add(used.supply_kw - held.down_kw + b.lacking_kw >= limits.lowest_kw)

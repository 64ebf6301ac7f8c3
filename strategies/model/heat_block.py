"""The heat network in one interval. It has a balance of its own, apart from the electrical one."""

import pyomo.core as pyo

from strategies.model.blocks import Block, Past, bound_block, decision, given, slack
from strategies.model.penalties import BACKUP_EUR_KWH_HOUR, UNBALANCED_HEAT_EUR_KWH
from trader.site import Site
from trader.site.heat import Heater, HeatStore


def heater_block(b: Block, heater: Heater) -> None:
    b.drawn_kw = decision(heater.max_kw)
    b.supply_kw = pyo.Expression(expr=-b.drawn_kw)
    b.cost_eur = pyo.Expression(expr=0.0)


def heat_block(b: Block, past: Past, site: Site, plant: Block, hours: float) -> None:
    assert site.heat
    b.demand_kw = given()
    b.unserved_kw, b.excess_kw = slack(), slack()
    b.boiler, b.store = pyo.Block(range(len(site.boilers))), pyo.Block(range(len(site.heat_stores)))
    cost_eur = site.money_scale * UNBALANCED_HEAT_EUR_KWH * hours * (b.unserved_kw + b.excess_kw)
    for part, boiler in zip(b.boiler.values(), site.boilers, strict=True):
        part.most_kw = given()
        part.heat_kw = pyo.Var(bounds=(0, part.most_kw))
        cost_eur += boiler.fuel_eur(part.heat_kw, plant.gas_eur_mwh, hours)
    for part, store in zip(b.store.values(), site.heat_stores, strict=True):
        _store_block(part, past, store, hours)
        if store.backup_kwh:
            lacking_kwh = bound_block(part, store, part.within_kwh, store.backup_kwh, 0.0)
            cost_eur += site.money_scale * BACKUP_EUR_KWH_HOUR * hours * lacking_kwh

    engines_kw = sum(
        engine.heat_kw(part.on, part.supply_kw)
        for part, engine in zip(plant.engine.values(), site.engines, strict=True)
    )
    heaters_kw = sum(
        heater.heat_kw(0.0, part.supply_kw)
        for part, heater in zip(plant.heater.values(), site.heaters, strict=True)
    )
    boilers_kw = sum(part.heat_kw for part in b.boiler.values())
    stores_kw = sum(part.heat_kw for part in b.store.values())
    lost_kw = b.excess_kw
    if site.heat.can_dump and any(engine.makes_heat for engine in site.engines):
        b.dumped_kw = pyo.Var(bounds=(0, None))
        b.cooler = pyo.Constraint(expr=b.dumped_kw <= engines_kw)
        lost_kw += b.dumped_kw
    b.balance = pyo.Constraint(
        expr=engines_kw + heaters_kw + boilers_kw + stores_kw + b.unserved_kw - lost_kw
        == b.demand_kw
    )
    if site.boilers and site.heat_stores:  # a thermostat fires for the demand, and not for later
        b.refill_kw = given()
        b.thermostat = pyo.Constraint(expr=boilers_kw <= b.demand_kw + b.refill_kw)
    b.cost_eur = pyo.Expression(expr=cost_eur)


def _store_block(b: Block, past: Past, store: HeatStore, hours: float) -> None:
    b.within_kwh = pyo.Var(bounds=(0, store.capacity_kwh))
    b.heat_kw = pyo.Expression(
        expr=(store.retention(hours) * past(b.within_kwh, 1) - b.within_kwh) / hours
    )
    if store.max_heat_kw:
        b.rate = pyo.Constraint(expr=(-store.max_heat_kw, b.heat_kw, store.max_heat_kw))

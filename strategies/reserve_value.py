"""What reserves are expected to earn, and what that makes of the charge at midnight."""

from datetime import date

import numpy as np

from strategies.forecasting.reserves import best_ask, reserve_prices
from strategies.model.outlook import EndValues, Outlook
from strategies.model.reserve_program import reserve_program
from trader.arrays import Floats, Ints
from trader.inputs.timeline import Knowledge
from trader.markets.reserves import most_reserve_kw
from trader.markets.venues import Venue
from trader.memo import remember
from trader.site import Site
from trader.site.flows import Load
from trader.site.state import PlantState

_SLICES = 10


def block_lengths(site: Site, venue: Venue, day: date) -> Ints:
    """In intervals."""
    minutes = [product.minutes for product in venue.products(site.calendar, day)]
    return np.asarray(np.array(minutes) // site.market.interval_minutes)


def block_cases(site: Site, knowledge: Knowledge, venue: Venue, day: date) -> Floats | None:
    """Equally likely prices as [block, case]. None without any history."""
    return reserve_prices(site, knowledge, venue, (day - knowledge.first_day).days)


def expected_prices(venue: Venue, cases: Floats, forgone: float) -> Floats:
    """By block: what a MW set aside for this market earns in an hour, whether or not it is sold."""
    asks = (best_ask(venue, block, forgone) for block in cases)
    return np.array([gain + (forgone if chance > 0.1 else 0.0) for _, chance, gain in asks])


def charge_values_beside_reserves(
    site: Site, knowledge: Knowledge, day: date, prices_eur_mwh: Floats
) -> EndValues:
    """For the midnight before `day`, whose trading and reserves are all still open."""
    by_hour = np.zeros((len(site.reserve_names), 24))
    for row, name in zip(by_hour, site.reserve_names, strict=True):
        if (cases := block_cases(site, knowledge, site.venue(name), day)) is not None:
            row[:] = expected_prices(site.venue(name), cases, 0.0).repeat(24 // len(cases))
    return _charge_values(site, prices_eur_mwh.reshape(24, -1).mean(axis=1), by_hour)


@remember
def _charge_values(site: Site, prices_eur_mwh: Floats, reserves_eur_mw_h: Floats) -> EndValues:
    """The batteries alone, by the hour, all at the same share of their range."""
    market = site.market.model_copy(update={"interval_minutes": 60, "product_minutes": 60})
    alone = {"pv": None, "wind": None, "ev": None, "tariff": None, "load": Load(present=False)}
    site = site.without_heat().with_machines(site.batteries)
    site = site.model_copy(update={"market": market, **alone})
    hours = {name: site.venue(name).product_minutes // 60 for name in site.reserve_names}
    typical_eur_mwh, zero = float(np.median(prices_eur_mwh)), np.zeros((1, 24))
    solver, plant, blocks = reserve_program(
        site,
        Outlook(prices_eur_mwh[None], zero, zero, zero),
        PlantState({b.name: (b.min_soc + b.max_soc) / 2 for b in site.batteries}, {}),
        {
            b.name: np.array([b.stored_value_eur_mwh(typical_eur_mwh) / 1000])
            for b in site.batteries
        },
        {name: np.full(24 // length, length) for name, length in hours.items()},
        {name: most_reserve_kw(site, name, {}) for name in hours},
        opens_anywhere=True,
    )
    for (name, length), prices in zip(hours.items(), reserves_eur_mw_h, strict=True):
        solver.price(blocks[name], -prices[::length] * length / 1000)
    opening = np.array(
        [
            plant.placement.before[f"battery[{n}].within_kwh"].item()
            for n in range(len(site.batteries))
        ]
    )
    least_kwh, most_kwh = np.array([(b.min_kwh, b.max_kwh) for b in site.batteries]).T
    costs_eur = []
    for charges_kwh in np.linspace(least_kwh, most_kwh, _SLICES + 1):
        solver.bound(opening, charges_kwh, charges_kwh)
        costs_eur.append(solver.solve().cost_eur)
    values = np.sort(-np.diff(costs_eur) * _SLICES / (most_kwh - least_kwh).sum())[::-1]
    return {battery.name: values for battery in site.batteries}

"""What the markets beyond day-ahead add to the hindsight bound."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from strategies.model.outlook import Outlook
from strategies.model.program import Program
from strategies.model.reserve_block import place_blocks
from trader.arrays import Floats, Ints, clip
from trader.inputs.market_time import Period
from trader.markets.reserves import most_reserve_kw
from trader.markets.venues import Venue
from trader.site import Site


class FurtherPrices(NamedTuple):
    start: datetime
    by_market: dict[str, Floats]  # as published, and NaN where an auction was not held


def across_markets(
    site: Site, actual: Outlook, further: FurtherPrices | None
) -> tuple[Floats | None, Floats]:
    """Each interval's last price, if that is not day-ahead's, and the gain on the way to it.

    Between two markets, the position is whichever end of the plant's power pays. The continuous
    market's spread is left out, which keeps this a bound.
    """
    prices, gains_eur = None, np.zeros(actual.shape[1])
    ends_kw = _position_range_kw(site, actual)
    for name, published in further.by_market.items() if further else ():
        if not site.venue(name).is_reserve:
            before = actual.price_eur_mwh[0] if prices is None else prices
            prices = np.where(np.isnan(published), before, published)
            gains_eur += np.min([kw * (before - prices) for kw in ends_kw], axis=0)
    return prices, gains_eur * site.market.interval_hours / 1000


def _position_range_kw(site: Site, actual: Outlook) -> list[float]:
    """A position is made on a forecast, so any load and sun that the period saw may be in it."""
    supply_kw = sum(machine.supply_limit_kw for machine in site.machines)
    intake_kw = sum(machine.intake_limit_kw for machine in site.machines)
    net_kw = actual.net_load_kw
    ends_kw = net_kw.min() - supply_kw, (net_kw + actual.curtailable_kw(site)).max() + intake_kw
    return [clip(float(kw), *site.volume_range_kw) for kw in ends_kw]


def last_market_inputs(site: Site, actual: Outlook, prices: Floats) -> dict[str, Floats | float]:
    """Imbalance is never cheaper than the last market, since nobody may bet on it."""
    short, long = site.market.imbalance.spread_prices(actual.price_eur_mwh)
    return {
        "market.price_eur_mwh": prices,
        "market.short_eur_mwh": np.maximum(short, prices),
        "market.long_eur_mwh": np.minimum(long, prices),
    }


def place_reserves(
    program: Program, site: Site, further: FurtherPrices | None
) -> tuple[dict[str, Ints], dict[str, Floats | float]]:
    """A volume for each block, paid the most that any offer was."""
    if not (further and site.batteries):
        return {}, {}
    prices = {name: further.by_market[name] for name in site.reserve_names}
    lengths = {
        name: _lengths(site, site.venue(name), further.start, len(p)) for name, p in prices.items()
    }
    _, shared = place_blocks(program, lengths, {n: most_reserve_kw(site, n, {}) for n in prices})
    return shared, {f"reserve.price_eur_mw_h[{n}]": np.nan_to_num(p) for n, p in prices.items()}


def _lengths(site: Site, venue: Venue, start: datetime, count: int) -> Ints:
    calendar = site.calendar
    days = Period(calendar.day_of(start), calendar.day_of(start + (count - 1) * calendar.step))
    firsts = [
        calendar.count(start, p.start) for day in days.days() for p in venue.products(calendar, day)
    ]
    return np.diff(np.unique(np.clip([*firsts, count], 0, count)))

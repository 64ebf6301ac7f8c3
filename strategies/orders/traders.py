"""The built-in ways to trade in the auctions beyond day-ahead."""

from dataclasses import replace

import numpy as np

from strategies.forecasting.auctions import forecast_auction
from strategies.forecasting.days import layout_for
from strategies.forecasting.prices import prices_following
from strategies.horizon.builder import horizon_of, outlook_for_order
from strategies.model.outlook import Outlook
from strategies.orders.curves import no_order
from strategies.orders.energy import energy_order
from strategies.orders.offers import reserve_offer
from trader.inputs.timeline import Series
from trader.markets.bids import Curve
from trader.strategy import BidRequest


def stochastic_order(request: BidRequest) -> tuple[Curve, ...]:
    """With limit prices wherever the plant or a later market can make good what they change."""
    return _order(request, with_steps=request.site.bidding.price_steps > 1)


def mean_order(request: BidRequest) -> tuple[Curve, ...]:
    """Energy at any price."""
    return _order(request, with_steps=False)


def _order(request: BidRequest, with_steps: bool) -> tuple[Curve, ...]:
    if request.venue.is_reserve:
        return reserve_offer(request)
    if np.isnan(request.knowledge.values(Series.PRICE)).all():
        return no_order(request)
    return energy_order(request, expected_outlook(request), with_steps)


def expected_outlook(request: BidRequest) -> Outlook:
    """At the prices that are expected of an intraday auction."""
    site, knowledge, count = request.site, request.knowledge, len(request.position_kw)
    layout, row = layout_for(knowledge, Series.PRICE), (request.day - knowledge.first_day).days
    by_slot = forecast_auction(site, knowledge, request.market, row).values[row]
    prices = layout.unfold(by_slot, row)[knowledge.index(request.start) - layout.starts[row] :]
    if count > len(prices):  # the next day already has reserves to hold
        following = prices_following(knowledge, row + 1, by_slot)
        prices = np.append(prices, layout.unfold(following, row + 1))
    horizon = horizon_of(request)
    horizon = replace(horizon, prices={**horizon.prices, Series.PRICE: prices})
    return outlook_for_order(request, *horizon.forecast(knowledge, request.start, count, {}))

"""The built-in ways to trade in the auctions beyond day-ahead."""

import numpy as np

from strategies.forecasting.auctions import forecast_auction
from strategies.forecasting.days import layout_for
from strategies.forecasting.intraday import forecast_ahead
from strategies.forecasting.prices import gas_ahead, prices_ahead, prices_following
from strategies.horizon.deviations import with_heat_margin, with_margin
from strategies.model.outlook import Outlook
from strategies.orders.energy import energy_order
from strategies.orders.offers import reserve_offer
from strategies.valuation.peaks import with_peak_prices
from trader.inputs.timeline import Series
from trader.markets.bids import Curve
from trader.strategy import OrderRequest


def stochastic_order(request: OrderRequest) -> tuple[Curve, ...]:
    """With limit prices wherever the plant or a later market can make good what they change."""
    return _order(request, with_steps=request.site.bidding.price_steps > 1)


def mean_order(request: OrderRequest) -> tuple[Curve, ...]:
    """Energy at any price."""
    return _order(request, with_steps=False)


def _order(request: OrderRequest, with_steps: bool) -> tuple[Curve, ...]:
    site, knowledge, venue = request.site, request.knowledge, request.site.venue(request.market)
    if venue.is_reserve:
        return reserve_offer(request)
    if np.isnan(knowledge.values(Series.PRICE)).all():
        products = venue.products(site.calendar, site.calendar.day_of(request.start))
        return tuple(Curve(start, (venue.price_floor_eur_mwh,), (0.0,)) for start, _ in products)
    return energy_order(request, _expected(request), with_steps)


def _expected(request: OrderRequest) -> Outlook:
    site, knowledge, layout = (
        request.site,
        request.knowledge,
        layout_for(request.knowledge, Series.PRICE),
    )
    first, count, now = (
        knowledge.index(request.start),
        len(request.position_kw),
        knowledge.index(knowledge.now),
    )
    row = (site.calendar.day_of(request.start) - knowledge.first_day).days
    by_slot = forecast_auction(site, knowledge, request.market, row).values[row]
    prices = layout.unfold(by_slot, row)[first - layout.starts[row] :]
    if count > len(prices):  # the next day already has reserves to hold
        following = prices_following(knowledge, row + 1, by_slot)
        prices = np.append(prices, layout.unfold(following, row + 1))
    paths = {Series.PRICE: prices[None], Series.GAS: gas_ahead(site, knowledge, first, count)[None]}
    paths |= {s: prices_ahead(knowledge, first, count, s)[None] for s in site.contract.own_series}
    variance = np.zeros(count)
    for series in site.uncertain.values():
        forecast_kw, error_kw = forecast_ahead(knowledge, series, now, first - now + count, None)
        paths[series], variance = forecast_kw[None, -count:], variance + error_kw[-count:] ** 2
    for flow in site.flows:
        paths[flow.series] = np.minimum(paths[flow.series], flow.rating_kw)
    heat_error_kw = np.zeros(count)
    if site.heat:
        heat_kw, error_kw = forecast_ahead(knowledge, Series.HEAT, now, first - now + count, None)
        paths[Series.HEAT], heat_error_kw = heat_kw[None, -count:], error_kw[-count:]
    outlook = Outlook.of(site, request.start, paths).with_reserves(request.sold_kw)
    outlook = with_peak_prices(site, knowledge, request.start, outlook)
    return with_heat_margin(site, with_margin(site, outlook, np.sqrt(variance)), heat_error_kw)

"""Tells of the outside forecasts that came too late for the order that they were meant for."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from trader.inputs.timeline import FORECAST_OF, Series, Timeline
from trader.markets.venues import DAY_AHEAD
from trader.site import Site

_OF_THE_BID = (Series.PRICE, Series.IMPORT_PRICE, Series.EXPORT_PRICE, Series.TEMPERATURE)


def late_forecasts(site: Site, timeline: Timeline, day: date) -> Iterator[str]:
    """Once the day has ended. Each note reads the same on every day, so that they are counted."""
    if not (site.market.access and timeline.forecasts):
        return
    calendar, end = site.calendar, site.calendar.end_of(day)
    markets = {FORECAST_OF[v.series]: v for v in site.venues.values() if v.is_auction}
    for_the_bid = {FORECAST_OF[series] for series in (*site.ambient.values(), *_OF_THE_BID)}
    for series in timeline.forecasts:
        if series in FORECAST_OF.values() and series not in {*markets, *for_the_bid}:
            continue
        venue = markets.get(series, site.venues[DAY_AHEAD])
        start = venue.opening(calendar, day)
        made_at = venue.order_time(calendar, start)
        then, finally_ = (
            np.count_nonzero(
                ~np.isnan(timeline.read(series, start, calendar.count(start, end), at))
            )
            for at in (made_at, end)
        )
        if 2 * then < finally_:
            is_bid = venue.name == DAY_AHEAD
            order, table = ("bid", "bidding") if is_bid else (f"{venue.name} order", venue.name)
            yield (
                f"a day's {series.heading} came after its {order}, which is made at "
                f"{made_at.astimezone(calendar.zone):%H:%M} and so did without; issue it earlier, "
                f"or shorten lead_minutes for {table}"
            )

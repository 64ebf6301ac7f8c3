"""What an open order may still add to the trades that are confirmed."""

import math
from datetime import datetime
from statistics import fmean
from typing import NamedTuple

import numpy as np

from trader.accounting.day_record import DayRecord
from trader.arrays import Floats
from trader.inputs.timeline import Timeline
from trader.markets.bids import Bid
from trader.site import Site

_ROUNDING_KW, _ROUNDING_SHARE = 1.0, 0.005


class Unfilled(NamedTuple):
    """By interval of the order's day, if it has arrived. The two meet once the price is known."""

    lowest_kw: Floats
    highest_kw: Floats

    @property
    def firm_kw(self) -> Floats:
        """What is traded at any price that is still possible."""
        return np.asarray(np.clip(0.0, self.lowest_kw, self.highest_kw))

    @property
    def is_nothing(self) -> bool:
        return not (self.lowest_kw.any() or self.highest_kw.any())


def rounding_kw(site: Site) -> float:
    """By how much a party may round a volume."""
    connection_kw = max(site.grid.import_limit_kw, site.grid.export_limit_kw)
    return min(_ROUNDING_KW, _ROUNDING_SHARE * connection_kw)


def unfilled(
    site: Site, timeline: Timeline, record: DayRecord, bid: Bid, now: datetime
) -> Unfilled:
    calendar, venue = site.calendar, site.venue(bid.market)
    midnight, filled_kw = calendar.start_of(bid.day), record.volume_kw(bid.market)
    published = timeline.read(venue.series, midnight, len(filled_kw), now).tolist()
    paid = record.last_prices_eur_mwh.get(bid.market) if venue.pricing == "cleared" else None
    ends_kw = np.zeros((2, len(filled_kw)))
    for curve in bid.curves:
        first = calendar.count(midnight, curve.start)
        own = slice(first, first + bid.minutes_of(curve) // site.market.interval_minutes)
        prices = (round(fmean(published[own]), 8), math.nan if paid is None else float(paid[first]))
        # A party's price may hold a fee, so a fill that suits either price is whole.
        due_kw = [curve.volume_at(price) for price in prices if not math.isnan(price)]
        misses_kw = [abs(kw - filled_kw[first]) for kw in due_kw]
        if due_kw:
            ends_kw[:, own] = due_kw[misses_kw.index(min(misses_kw))]
        else:
            ends_kw[0, own], ends_kw[1, own] = curve.volumes_kw[-1], curve.volumes_kw[0]
    left_kw = np.clip(ends_kw - filled_kw, ends_kw.clip(max=0), ends_kw.clip(0))
    return Unfilled(*left_kw * (np.abs(left_kw) > rounding_kw(site) * (filled_kw != 0) + 1e-9))

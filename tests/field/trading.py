"""A site with ten steady days behind it, whose auctions close within the next half hour."""

from datetime import time

import numpy as np

from plant_trader.service.modes import Choices
from tests.field.bench import Bench
from tests.field.party import Party
from tests.support import BATTERY
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import Bid, BidStatus, Curve, Trade

BID_ID, LOAD_KW, NEED_KWH = "test@2025-06-03", 50.0, 1200
PAST = 10 * 96
BIG_BATTERY = BATTERY | {"capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}
KEEPING = {"imbalance": {"keep_position": True}}
# In seconds from the start, the gates are at 120, 480 and 840, and the results two minutes later.
DAY_AHEAD = KEEPING | {"results_time": "12:02"}
AUCTIONS = DAY_AHEAD | {
    "intraday": {
        "auctions": ["ida1", "ida2"],
        "ida1": {"gate_time": "12:06", "results_time": "12:08", "lead_minutes": 2},
        "ida2": {"gate_time": "12:12", "results_time": "12:14", "lead_minutes": 2},
    }
}
_CELLS = np.arange(PAST + 192)
PRICES = (80 + 30 * np.sin(_CELLS * np.pi / 48) + _CELLS // 96 / 10).round(2)


def trading(
    folder, market=AUCTIONS, start=time(11, 58), behaviour=None, past=None, kind=Bench, **changes
):
    """`past` has further series, or other values, for the ten days."""
    settings = {
        "market": market,
        "bidding": {"lead_minutes": 1},
        "handover": {"via": "mqtt"},
        "batteries": [BIG_BATTERY],
        "engines": [],
        "pv": None,
    }
    bench = kind(folder, start, behaviour, **settings | changes)
    bench.choices = Choices("mqtt", real_bids=True, broker="memory")
    bench.load_kw = bench.position_kw = LOAD_KW
    bench.prices_eur_mwh = PRICES[PAST:]
    known = {venue.series: PRICES[: PAST + 96] for venue in bench.site.venues.values()}
    known |= {Series.LOAD: np.full(PAST, LOAD_KW)} | (past or {})
    first, before = bench.midnight - 10 * DAY, bench.midnight - DAY / 2
    bench.arrivals = [
        Arrival(s, first, tuple(v.tolist()), before, "bench") for s, v in known.items()
    ]
    return bench


def party_of(bench, **options):
    return Party(bench, dict.fromkeys(bench.site.venues, PRICES[PAST:]), **options)


def tomorrows_kwh(volumes_kw):
    return volumes_kw[-96:].sum() / 4


def sell_reserve(bench, sold_kw, market="fcr", hour=20):
    """For one block of four hours."""
    start, before = bench.midnight + hour * DAY / 24, bench.midnight - DAY / 2
    day, curves = bench.site.calendar.day_of(start), (Curve(start, (0.0,), (-sold_kw,)),)
    offer = Bid(f"test@{day}.{market}", day, before, "bench", 240, curves, market)
    sale = Trade("1", offer.id, start, 240, -sold_kw, 15.0, before, market)
    for entry in (offer, sale, BidStatus(offer.id, "cleared", before)):
        bench.agent.book.enter(entry)

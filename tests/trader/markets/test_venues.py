"""Timetables, products and holdbacks, against values worked out by hand."""

from datetime import date, timedelta

import pytest

from adapters.files.site_file import validate
from tests.support import ALL_MARKETS, BATTERY, SITE, make_site
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.markets.reserves import holdback, most_reserve_kw, reserve_shares
from trader.markets.timetable import auction_faults
from trader.site import Site

MARKET = ALL_MARKETS | {
    "interval_minutes": 15,
    "reserves": {"fcr": {}, "afrr": {"energy_hours": 1}},
}


def test_the_gates_of_a_summer_day():
    site = make_site(market=MARKET)
    calendar, day = site.calendar, date(2025, 6, 2)
    gates = {n: iso(v.gate(calendar, v.opening(calendar, day))) for n, v in site.venues.items()}
    assert list(gates.items()) == [
        ("fcr", "2025-06-01T06:00:00Z"),
        ("afrr_up", "2025-06-01T07:00:00Z"),
        ("afrr_down", "2025-06-01T07:00:00Z"),
        ("da", "2025-06-01T10:00:00Z"),
        ("ida1", "2025-06-01T13:00:00Z"),
        ("ida2", "2025-06-01T20:00:00Z"),
        ("ida3", "2025-06-02T08:00:00Z"),
        ("continuous", "2025-06-01T21:55:00Z"),
    ]


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2025, 3, 30), 3), (date(2025, 6, 2), 4), (date(2025, 10, 26), 5)]
)
def test_the_first_block_takes_up_a_clock_change(day, hours):
    site = make_site(market=MARKET)
    products = {name: venue.products(site.calendar, day) for name, venue in site.venues.items()}
    assert [block.minutes for block in products["fcr"]] == [60 * hours] + [240] * 5
    assert (len(products["ida1"]), len(products["ida3"])) == (4 * (hours + 20), 48)


def test_a_rule_can_be_overridden_and_the_rest_stay():
    own = {"gate_time": "07:00", "product_minutes": 1440, "lot_kw": 100, "pricing": "as-bid"}
    site = make_site(market=MARKET | {"reserves": {"fcr": own}})
    venue = site.venues["fcr"]
    assert [p.minutes for p in venue.products(site.calendar, date(2025, 10, 26))] == [1500]
    assert (venue.gate_time.hour, venue.lot_kw, venue.pricing) == (7, 100, "as-bid")
    assert (venue.results_time.hour, venue.power_factor) == (8, 1.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"intraday": {"auctions": ["ida4"]}}, "ida1"),
        ({"intraday": {"ida2": {"lot_kw": 100}}}, 'add "ida2" to auctions'),
        ({"reserves": {"fcr": {"gate_time": "09:00"}}}, "results come before its gate"),
        ({"reserves": {"fcr": {"gate_time": "14:00", "results_time": "15:00"}}}, "must close"),
        ({"reserves": {"afrr": {"power_factor": 0.5}}}, "power_factor"),
        ({"reserves": {"fcr": {"results_time": "12:30"}}}, "before da closes"),
        ({"access": False}, "access"),
    ],
)
def test_rules_that_cannot_be_followed_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        validate(SITE | {"market": MARKET | change}, Site, "site")


@pytest.mark.parametrize(("zone", "minutes"), [("DE-LU", 5), ("IE", 60), ("IT-NORD", 60)])
def test_continuous_orders_leave_before_their_zones_gate(zone, minutes):
    site = make_site(market={"zone": zone, "intraday": {"continuous": True}})
    venue, start = site.venues["continuous"], site.calendar.start_of(date(2025, 6, 2))
    assert start - venue.gate(site.calendar, start) == timedelta(minutes=minutes)
    assert venue.order_time(site.calendar, start) < venue.gate(site.calendar, start)


def test_ireland_is_not_in_the_intraday_auctions():
    market = {"zone": "IE", "intraday": {"auctions": ["ida1"]}}
    faults = auction_faults(make_site(market=market, timezone="Europe/Dublin"))
    assert "IE is not in the coupled auction ida1" in faults[-1]


def test_what_sold_reserves_keep_free():
    site, sold_kw = make_site(market=MARKET), {"fcr": 16, "afrr_up": 10, "afrr_down": 4}
    assert holdback(site, sold_kw) == (20 + 10, 20 + 4, 8 + 10, 8 + 4)
    assert holdback(site, sold_kw, least=True) == (26, 20, 26 / 4, 20 / 4)
    assert most_reserve_kw(site, "fcr", {}) == 60 / 1.25
    assert most_reserve_kw(site, "afrr_up", {"fcr": 16}) == 60 - 20


def test_a_battery_with_little_energy_holds_little_reserve():
    small = BATTERY | {"name": "small", "capacity_kwh": 20}
    site = make_site(market=MARKET, batteries=[BATTERY, small])
    assert reserve_shares(site) == {"bess": 0.75, "small": 0.25}
    assert most_reserve_kw(site, "fcr", {"afrr_up": 30}) == 40

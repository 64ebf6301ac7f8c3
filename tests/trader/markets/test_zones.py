"""Each zone's own gate, clock and products."""

from datetime import date

import pytest

from adapters.files.site_file import validate
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.check import check
from plant_trader.service.modes import Choices
from tests.support import SITE, make_history, make_site, trade
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.markets.bids import Bid
from trader.markets.timetable import auction_faults, bid_time
from trader.markets.zones import ZONES
from trader.site import Site


def test_switzerland_bids_hours_before_its_own_gate():
    site = make_site(market={"zone": "CH"}, engines=[])
    assert iso(bid_time(site, date(2025, 6, 2))) == "2025-06-01T08:45:00Z"
    (bid,) = trade(*make_history(site, days=1)).of(Bid)
    assert len(bid.curves) == 24


@pytest.mark.parametrize("zone", [zone.name for zone in ZONES])
def test_every_zones_defaults_meet_its_auction(zone):
    site = make_site(market={"zone": zone})
    assert not auction_faults(site)
    assert Site.model_validate_json(site.model_dump_json()) == site


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timezone": "Europe/Lisbon", "market": {"zone": "PT"}}, "would bid at 12:45 Central"),
        ({"timezone": "Europe/Helsinki", "market": {"zone": "FI"}}, "are not the auction's"),
        ({"market": {"zone": "CH", "gate_time": "12:00"}}, "closes at 11:00"),
        ({"market": {"zone": "AT", "gate_time": "12:10"}}, "later than AT's"),
        ({"market": {"zone": "IE", "product_minutes": 15}}, "products of 30 minutes"),
        ({"market": {"zone": "GB"}}, "bids in GBP"),
    ],
)
async def test_check_refuses_a_site_that_would_miss_its_auction(tmp_path, changes, message):
    settings = validate(SITE | changes, SiteFile, "site")
    results = [result async for result in check(settings, None, str(tmp_path / "ledger.db"), 0)]
    assert message in next(result.detail for result in results if result.verdict == "FAILED")


def test_real_bids_are_refused_for_such_a_site():
    settings = validate(
        SITE | {"timezone": "Europe/Lisbon", "market": {"zone": "PT"}}, SiteFile, "s"
    )
    with pytest.raises(InputError, match='set timezone = "Europe/Berlin" and local_timezone'):
        Choices("mqtt", real_bids=True, broker="mqtt://127.0.0.1:1").check(settings)

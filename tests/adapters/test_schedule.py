"""A day's position as CSV and as an ENTSO-E document."""

from dataclasses import replace
from datetime import date, time, timedelta

import pytest
from defusedxml import ElementTree

from adapters.handover.schedule import schedule_of
from adapters.handover.settings import ScheduleSettings
from tests.support import ALL_MARKETS, make_site
from trader.markets.bids import Trade

SITE = make_site(market=ALL_MARKETS)
LONG_DAY = date(2025, 10, 26)
MIDNIGHT, HOUR = SITE.calendar.start_of(LONG_DAY), timedelta(hours=1)
NOON = SITE.calendar.at(date(2025, 10, 25), time(12))
TRADES = [
    Trade("1", "a", MIDNIGHT, 300, -10.0, 9.0, NOON - 3 * HOUR, "fcr"),
    Trade("1", "b", MIDNIGHT, 120, 50.0, 80.0, NOON + HOUR),
    Trade("1", "c", MIDNIGHT + HOUR, 60, -70.4, 90.0, NOON + 4 * HOUR, "ida1"),
]
CODES = {
    "sender": "11XMADE-UP-SITE1",
    "party": "11XMADE-UP-PARTY",
    "receiver": "10XMADE-UP-TSO-1",
    "area": "10YMADE-UP-AREA1",
}


def test_the_csv_sums_the_energy_markets_and_lists_the_reserves():
    schedule = schedule_of(SITE, LONG_DAY, TRADES, ScheduleSettings())
    lines = schedule.text.splitlines()
    assert lines[:3] == [
        "start,minutes,position_kw,fcr_kw,afrr_up_kw,afrr_down_kw",
        "2025-10-25T22:00:00Z,60,50.0,10.0,0.0,0.0",
        "2025-10-25T23:00:00Z,60,-20.4,10.0,0.0,0.0",
    ]
    assert (len(lines), schedule.version) == (26, 3)
    assert schedule_of(SITE, LONG_DAY, [], ScheduleSettings()) is None


def test_the_document_has_megawatts_by_the_quarter_hour_in_each_direction():
    text = schedule_of(SITE, LONG_DAY, TRADES, ScheduleSettings(format="entsoe", **CODES)).text
    root = ElementTree.fromstring(text)
    assert root.find("{*}ScheduleTimeInterval").get("v") == "2025-10-25T22:00Z/2025-10-26T23:00Z"
    bought_by = {
        series.find("{*}InParty").get("v"): [q.get("v") for q in series.findall(".//{*}Qty")]
        for series in root.findall("{*}ScheduleTimeSeries")
    }
    assert bought_by == {
        CODES["sender"]: ["0.050"] * 4 + ["0.000"] * 96,
        CODES["party"]: ["0.000"] * 4 + ["0.020"] * 4 + ["0.000"] * 92,
    }


def test_a_document_needs_its_codes():
    with pytest.raises(ValueError, match="needs the EIC code of party, receiver, area"):
        ScheduleSettings(format="entsoe", sender=CODES["sender"])


@pytest.mark.parametrize(("ess_version", "kind"), [("4.1", "Document"), ("2.3", "Message")])
def test_each_series_has_the_version_in_which_it_last_changed(ess_version, kind):
    more = Trade("1", "d", MIDNIGHT, 60, 5.0, 90.0, NOON + 5 * HOUR, "ida2")
    settings = ScheduleSettings(format="entsoe", ess_version=ess_version, **CODES)
    root = ElementTree.fromstring(schedule_of(SITE, LONG_DAY, [*TRADES, more], settings).text)
    assert root.tag.endswith(f"Schedule{kind}")
    assert root.get("DtdRelease") == ("3" if ess_version == "2.3" else None)
    assert root.find(f"{{*}}{kind}Version").get("v") == "4"
    assert [one.get("v") for one in root.findall(".//{*}SendersTimeSeriesVersion")] == ["4", "3"]


def test_a_position_that_rounding_swallows_gets_a_note():
    settings, small = ScheduleSettings(format="entsoe", **CODES), replace(TRADES[1], volume_kw=0.4)
    (note,) = schedule_of(SITE, LONG_DAY, [small], settings).notes
    assert "off by 0.8 kWh" in note
    assert schedule_of(SITE, LONG_DAY, TRADES[:2], settings).notes == ()

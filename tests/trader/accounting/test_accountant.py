"""Late facts correct the intervals that they concern, and no others."""

import asyncio
from datetime import date, time, timedelta

import pytest

from adapters.clocks import ReplayClock
from adapters.processes.solvers import InlineSolver
from strategies.catalogue import IDLE
from tests.support import BATTERY, ListLedger, make_history, make_site, trade
from trader.accounting.accountant import Accountant
from trader.accounting.book import Book
from trader.accounting.costs import DayResult, Settlement
from trader.accounting.entries import Event
from trader.agent import Agent
from trader.alarms import Alarms
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series, Timeline
from trader.ports import Ports
from trader.site.readings import Metered, Reading

SITE = make_site(
    market={"access": False, "interval_minutes": 60},
    tariff={"import_eur_mwh": 100, "demand_eur_kw_month": 10},
    pv=None,
    batteries=[],
    engines=[],
)
NEW_YEAR = SITE.calendar.start_of(date(2025, 1, 1))
HOUR = timedelta(hours=1)


class Books:
    """An agent that has settled these hourly imports, from the start of the year."""

    def __init__(self, imports_kw):
        self.imports_kw, self.ledger = imports_kw, ListLedger()
        self.now = NEW_YEAR + len(imports_kw) * HOUR
        clock, timeline = ReplayClock(self.now), Timeline(SITE.calendar)
        solvers = InlineSolver(), InlineSolver()
        ports = Ports(clock, timeline, None, self, self.ledger, Alarms(clock.now), *solvers)
        self.agent = Agent(SITE, IDLE, ports, Book(SITE, timeline, self.ledger))
        asyncio.run(self._settle(Accountant(SITE, ports, self.agent.book)))
        self.ledger.clear()

    streams = False

    async def meter(self, start):
        return Reading(start, {"grid": Metered(self.imports_kw[(start - NEW_YEAR) // HOUR])})

    async def _settle(self, accountant):
        for hour in range(len(self.imports_kw)):
            await accountant.close_interval(NEW_YEAR + hour * HOUR, {})

    def bill(self, first_hour, values):
        arrival = Arrival(Series.GRID, NEW_YEAR + first_hour * HOUR, values, self.now, "bill")
        asyncio.run(self.agent.learn([arrival]))

    def demand_eur(self, month):
        records = (record for day, record in self.agent.book.pages.items() if day.month == month)
        return sum(s.costs.demand_eur for record in records for s in record.settlements.values())


def until_20_april():
    hours = SITE.calendar.count(NEW_YEAR, SITE.calendar.at(date(2025, 4, 20), time()))
    imports_kw = [55.0] * hours
    imports_kw[3 * 24] = 100.0
    return Books(imports_kw)


def test_a_quarters_unchanged_meter_file_changes_nothing():
    books = until_20_april()
    books.bill(0, tuple(books.imports_kw[: 90 * 24]))
    assert not books.ledger.of(Settlement)
    assert books.demand_eur(1) == 1000


def test_a_correction_late_in_a_month_still_knows_that_months_early_peak():
    books = until_20_april()
    books.bill(25 * 24, (80.0,))
    (corrected,) = books.ledger.of(Settlement)
    assert (corrected.revision, corrected.costs.demand_eur, corrected.costs.tariff_eur) == (1, 0, 8)


@pytest.mark.parametrize(("billed_kw", "first_eur", "later_eur"), [(90, 700, 0), (30, 100, 400)])
def test_a_corrected_peak_changes_what_later_peaks_add(billed_kw, first_eur, later_eur):
    imports_kw = [20.0] * (33 * 24)
    imports_kw[5], imports_kw[50], imports_kw[32 * 24] = 50.0, 70.0, 40.0
    books = Books(imports_kw)
    books.bill(5, (float(billed_kw),))
    revised = {
        (s.start - NEW_YEAR) // HOUR: s.costs.demand_eur for s in books.ledger.of(Settlement)
    }
    assert revised == {5: first_eur, 50: later_eur}
    days = {result.day: result.realized.demand_eur for result in books.ledger.of(DayResult)}
    assert days == {date(2025, 1, 1): 200 + first_eur, date(2025, 1, 1) + 2 * DAY: later_eur}
    assert books.demand_eur(2) == 400


def test_a_bill_that_reaches_past_what_is_settled_corrects_only_that():
    books = Books([20.0] * 3)
    books.bill(2, (10.0, 10.0, 10.0))
    assert [(s.start, s.grid_kw) for s in books.ledger.of(Settlement)] == [
        (NEW_YEAR + 2 * HOUR, 10)
    ]


def test_a_day_that_ends_outside_a_batterys_band_is_noted():
    site = make_site(batteries=[BATTERY | {"day_end_min_soc": 0.6}])
    notes = [event.message for event in trade(*make_history(site, days=1), IDLE).of(Event)]
    assert notes == ["bess ended a day outside its band of charge"]

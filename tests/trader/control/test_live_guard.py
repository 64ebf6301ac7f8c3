"""The real-time guard's parts, with figures worked by hand."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support import BATTERY, ENGINE, ListLedger, make_site
from trader.accounting.book import Book
from trader.accounting.entries import Switch
from trader.alarms import Alarms
from trader.control.guard import resting_targets
from trader.control.live.balance import Balance
from trader.control.live.charge import ChargeGauge
from trader.control.live.engines import EngineKeeper
from trader.control.live.grid_limits import GridLimits
from trader.control.live.guard import LiveGuard
from trader.inputs.timeline import Timeline
from trader.ports import Contact
from trader.site.engine import EngineRange
from trader.site.readings import Sample, Target
from trader.site.state import PlantState

START = datetime(2025, 6, 2, 10, tzinfo=UTC)
SITE = make_site(
    grid={"import_limit_kw": 100, "export_limit_kw": 50},
    batteries=[BATTERY],
    ev={"max_kw": 40, "shortfall_eur_mwh": 500},
)
NAMES = ("pv", "bess", "genset", "ev")


def held(way, load_kw, wanted_kw, seen_kw, manual=(), may_rest=True):
    """Powers are of PV (of 30 kW on offer), battery, engine and chargers (asking for 40 kW)."""
    targets = {name: Target(kw) for name, kw in zip(NAMES, wanted_kw, strict=True)}
    targets["genset"] = Target(wanted_kw[2], wanted_kw[2] > 0)
    outputs_kw = dict(zip(NAMES, seen_kw, strict=True))
    balance = Balance(load_kw, outputs_kw, {"pv": 30, "ev": 40}, frozenset(), load_kw, 0.0)
    ranges = {"bess": (-60, 60)}, {"genset": EngineRange(True, may_rest, 20, 50)}
    limits = GridLimits(SITE, balance, targets, *ranges, ["genset"] * bool(seen_kw[2]), manual)
    limits.hold_import(100) if way == "import" else limits.hold_export(50)
    return tuple(targets[name].power_kw for name in NAMES)


@pytest.mark.parametrize(
    ("load_kw", "seen_kw", "given_kw"),
    [
        (80, (0, 0, 20, -40), (0, 0, 20, -40)),
        (100, (20, 0, 20, -40), (20, 0, 20, -40)),
        (150, (30, 40, 20, -40), (70, 40, 20, -40)),
        (190, (30, 60, 40, -40), (100, 60, 40, -40)),
        (225, (30, 60, 50, -15), (100, 60, 50, -15)),
        # Until the battery is seen to answer, the engine and the chargers cover for it.
        (150, (30, 0, 20, -40), (70, 40, 50, 0)),
    ],
)
def test_the_import_limit_calls_on_pv_battery_engine_and_chargers(load_kw, seen_kw, given_kw):
    assert held("import", load_kw, (0, 0, 20, -40), seen_kw) == given_kw


def test_what_is_set_by_hand_gives_way_last():
    assert held("import", 165, (100, 0, 20, 0), (30, 0, 35, 0), ["bess"]) == (100, 0, 35, 0)
    assert held("import", 165, (100, 0, 0, 0), (30, 0, 35, 0), ["genset"]) == (100, 35, 0, 0)


@pytest.mark.parametrize(
    ("load_kw", "seen_kw", "given_kw"),
    [
        (100, (30, 60, 50, 0), (40, 60, 50, 0)),
        (70, (30, 60, 50, -20), (30, 60, 50, -20)),
        (10, (30, 20, 50, -40), (30, 20, 50, -40)),
        (-25, (30, 0, 35, -40), (30, 0, 35, -40)),
        (-60, (10, 0, 20, -40), (10, 0, 20, -40)),
        (-100, (0, -30, 20, -40), (0, -30, 20, -40)),
        (-145, (0, -60, 20, -40), (0, -60, 0, -40)),
    ],
)
def test_the_export_limit_calls_on_chargers_battery_engine_and_pv(load_kw, seen_kw, given_kw):
    assert held("export", load_kw, (100, 60, 50, 0), seen_kw) == given_kw


def test_the_export_limit_does_not_cut_a_minimum_up_time_short():
    assert held("export", -145, (100, 60, 50, 0), (0, -60, 20, -40), may_rest=False)[2] == 20


class Kept:
    """An engine whose setpoints get through, unless it is told otherwise."""

    def __init__(self, *recalled, **limits):
        site, self.ledger = make_site(engines=[ENGINE | limits]), ListLedger()
        book = Book(site, Timeline(site.calendar), self.ledger)
        list(map(book.recall, recalled))
        self.keeper, self.contact = EngineKeeper(site.engines[0], site.control, book), None

    def at(self, second, seen_kw=None, order_kw=None, arrives=True):
        now = START + timedelta(seconds=second)
        sample = None if seen_kw is None else Sample(seen_kw, on=seen_kw > 0, seen_at=now)
        self.has_tripped = self.keeper.observe(sample, self.contact, now)
        allowed = self.keeper.allowed(now)
        if order_kw is not None:
            self.keeper.ordered(Target(order_kw, order_kw > 0), now)
            self.contact = Contact(START, now) if arrives else self.contact
        return allowed


def test_a_ramp_counts_the_time_since_the_last_setpoint_that_got_through():
    kept = Kept(ramp_up_kw_per_minute=6, ramp_down_kw_per_minute=12)
    assert kept.at(0, 0, 20)[2:] == (20, 20)
    assert kept.at(5, 20)[2:] == (20, 20)  # the time that it took to start does not count
    assert kept.at(10, 20, 30)[2:] == (20, 20.5)
    assert kept.at(15, 30, 30) == (True, False, 29, 30.5)
    assert kept.at(55, 30, 30, arrives=False)[2:] == pytest.approx((26, 32))
    assert kept.at(60, 30)[2:] == (30, 30)


def test_a_trip_must_be_reported_twice_and_then_starts_the_rest():
    kept = Kept(min_down_minutes=1)
    kept.at(0, 0, 40)
    kept.at(10, 40, 40)
    assert kept.at(20, 0, 40).may_run
    assert not kept.at(30, 0, 0).may_run
    assert kept.has_tripped
    assert not kept.keeper.may_be_cooling(START + timedelta(seconds=40))
    assert [kept.at(second, 0, 0).may_run for second in (60, 89, 90)] == [False, False, True]
    assert [(s.time.second, s.on) for s in kept.ledger] == [(10, True), (30, False)]


def test_a_start_that_was_ordered_is_not_called_off_within_the_minimum_up_time():
    kept = Kept(min_up_minutes=1)
    kept.at(0, 0, 40)
    assert [kept.at(second, 0, 40).may_rest for second in (30, 59, 60)] == [False, False, True]


@pytest.mark.parametrize(("was_on", "may_run"), [(False, True), (True, False)])
def test_after_a_restart_an_unseen_stop_counts_from_now(was_on, may_run):
    kept = Kept(Switch(START - timedelta(hours=1), "genset", was_on), min_down_minutes=30)
    assert kept.at(0, 0).may_run == may_run


def test_setting_the_clock_shortens_no_minimum_time():
    kept = Kept(Switch(START, "genset", False), min_down_minutes=30)
    kept.at(0, 0, 0)
    kept.keeper.shift(timedelta(hours=1))
    assert [kept.at(3600 + second, 0).may_run for second in (1799, 1800)] == [False, True]
    assert kept.ledger == [Switch(START + timedelta(hours=1), "genset", False)]


def test_setting_the_clock_does_not_shorten_the_time_since_an_order():
    kept = Kept(min_up_minutes=1)
    kept.at(0, 0, 40)
    kept.keeper.shift(timedelta(seconds=30))
    kept.contact = Contact(START, START + timedelta(seconds=30))
    assert [kept.at(second, 0).may_rest for second in (89, 90)] == [False, True]


@pytest.mark.parametrize(
    ("load_kw", "available_kw", "battery_kw", "starts"),
    [
        (160.4, None, 60, False),
        (160.6, None, 60, True),
        (140, 30, 30, True),
        (140, 90, 40.5, False),
    ],
)
def test_an_engine_starts_when_the_battery_leaves_more_than_noise(
    load_kw, available_kw, battery_kw, starts
):
    site = make_site(grid={"import_limit_kw": 100, "export_limit_kw": 50})
    live = LiveGuard(site, Book(site, Timeline(site.calendar), ListLedger()), Alarms(lambda: START))
    telemetry = {"grid": Sample(load_kw), "load": Sample(load_kw), "pv": Sample(0.0)}
    telemetry |= {"bess": Sample(0.0, 0.5, None, available_kw), "genset": Sample(0.0, on=False)}
    live.observe(telemetry, {"genset": None}, START)
    targets = live.guard(site, PlantState.initial(site), resting_targets(site, ""), 0.25, START)
    assert (targets["bess"].power_kw, targets["genset"].on) == (battery_kw, starts)


@pytest.mark.parametrize(
    ("reports", "soc"), [((0.02, 0.01), 0.015), ((0.01, 0), 0), ((0.99, 1), 1)]
)
def test_the_charge_is_counted_within_a_step_but_empty_and_full_are_believed(reports, soc):
    gauge = ChargeGauge(SITE.batteries[0])
    assert [gauge.soc(Sample(0.0, soc), START) for soc in reports][-1] == pytest.approx(soc)

"""Programs that were written against the former layout keep working."""

import pickle
import subprocess
import sys
from importlib import import_module
from unittest.mock import patch

import pytest

from plant_trader.service import wiring
from tests.support import BATTERY
from trader.aliases import MODULES, NAMES
from trader.markets.auctions import AuctionTrader
from trader.site.battery import Battery


def test_every_entry_of_the_table_leads_somewhere():
    for former in MODULES | NAMES:
        module = import_module(former)
        assert all(hasattr(module, name) for name in NAMES.get(former, ()))
        assert not hasattr(module, "nothing")


@pytest.mark.parametrize(
    "statement",
    [
        "from trader.desk import Desk as found",
        "import trader.desk; found = trader.desk.Desk",
        "from trader import desk; found = desk.Desk",
        "from trader.desk import *; found = Desk; bid_time",
        "import strategies.sizing.study, trader.desk; found = trader.desk.Desk",
        "from adapters import history; from trader.desk import Desk as found",
        "from trader_app import cli; cli.main; from trader.desk import Desk as found",
    ],
)
def test_a_former_path_works_as_a_programs_first_import(statement):
    program = f"{statement}; print(found.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == [
        AuctionTrader.__name__
    ]


def test_a_pickle_that_names_a_former_path_loads():
    battery = Battery(**BATTERY)
    former = pickle.dumps(battery, protocol=0).replace(b"trader.site.battery", b"trader.assets")
    assert b"trader.assets" in former
    assert pickle.loads(former) == battery


def test_a_patch_by_the_former_path_reaches_the_code():
    original = wiring.BrokerLink
    with patch("trader_app.wiring.BrokerLink", "patched"):
        assert wiring.BrokerLink == "patched"
    assert wiring.BrokerLink is original


def test_what_never_existed_is_still_an_import_error():
    with pytest.raises(ImportError):
        from trader.desk import Chair  # noqa: F401
    with pytest.raises(ImportError):
        import_module("trader_app.nothing")


def test_the_former_module_still_runs_the_command():
    assert b"backtest" in subprocess.check_output([sys.executable, "-m", "trader_app", "--help"])

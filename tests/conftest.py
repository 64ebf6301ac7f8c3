import gc
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.servers import Mosquitto, Postgres

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # as the command does

SHARED = Path(__file__).parents[2] / "shared"
CORES = min(4, os.cpu_count() or 1)
# These wait for real servers and clocks much of the time, and must not be held up when they wake.
# The first wait for other processes, and the rest run the service themselves.
WITH_PROCESSES = (
    "tests/plant_trader/service/test_replay_service.py",
    "tests/plant_trader/runs/test_sweep.py",
    "tests/project/",
)
ON_REAL_CLOCKS = (
    *WITH_PROCESSES,
    "tests/plant_trader/service/",
    "tests/adapters/test_dashboard.py",
    "tests/adapters/test_processes.py",
    "tests/adapters/mqtt/",
    "tests/adapters/ledger/test_durable_ledger.py",
)
# What `--quick` leaves out besides those: the whole service, commands, and days of trading.
SLOW = (
    "tests/devices/",
    "tests/field/",
    "tests/plant_trader/",
    "tests/pool/",
    "tests/trader/site/",
    "tests/trader/test_any_kind_of_site.py",
    "tests/trader/test_look_ahead.py",
    "tests/trader/test_properties.py",
    "tests/strategies/test_storage_policies.py",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the quick tests")
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption(
        "--without-reference-data", action="store_true", help="except one that reads ../shared"
    )


def is_on_a_real_clock(item):
    return "broker" in item.fixturenames or item.nodeid.startswith(ON_REAL_CLOCKS)


def pytest_xdist_auto_num_workers(config):
    return CORES if config.getoption("--quick") else CORES + 2


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The tests on real clocks begin at once, on two workers of their own."""
    if config.getoption("--quick"):
        items[:] = [i for i in items if not (is_on_a_real_clock(i) or i.nodeid.startswith(SLOW))]
    items.sort(key=lambda item: not is_on_a_real_clock(item))
    for item in items:
        clock = "processes" if item.nodeid.startswith(WITH_PROCESSES) else "clock"
        item.add_marker(
            pytest.mark.xdist_group(clock if is_on_a_real_clock(item) else item.path.stem)
        )


def pytest_runtest_setup(item):
    """All other tests use the processor time that those leave."""
    if hasattr(item.config, "workerinput") and not is_on_a_real_clock(item):
        os.nice(max(0, 10 - os.nice(0)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    option = item.config.getoption
    is_excused = option("--without-reference-data") and "shared" in item.fixturenames
    if report.skipped and option("--no-skips") and not is_excused:
        report.outcome = "failed"
        report.longrepr = f"skipped, which --no-skips forbids: {report.longrepr[-1]}"
    return report


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the reference data in ../shared")
    return SHARED


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture(scope="session")
def postgres():
    with TemporaryDirectory() as folder:
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.stop()


@pytest.fixture
async def rig(tmp_path, broker):
    from plant_trader.service.warm_up import warm_up
    from tests.rig import Rig

    warm_up(None)  # compiling in a thread would stall the rig's quick clocks
    return Rig(tmp_path, broker)


@pytest.fixture(scope="session")
def running_browser():
    from tests.browser import chromium

    with chromium() as running:
        yield running


@pytest.fixture
def browser(running_browser):
    running_browser.errors()
    yield running_browser
    running_browser.forget()

import gc
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.servers import Mosquitto, Postgres

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # as the command does

SHARED = Path(__file__).parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption(
        "--without-reference-data", action="store_true", help="except one that reads ../shared"
    )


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

import pytest

from tests.adapters.test_feeds import NOW
from tests.services import SECRET, Services


@pytest.fixture
async def services(monkeypatch):
    for name in ("ENTSOE_TOKEN", "GME_LOGIN", "GME_PASSWORD"):
        monkeypatch.setenv(name, SECRET)
    async with Services(lambda: NOW).running() as running:
        running.files["data"] = b"time,load_forecast_kw\n2025-10-26T10:00Z,7\n2025-10-26T11:00Z,8"
        yield running

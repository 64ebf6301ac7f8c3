import pytest

from adapters.feeds import pacing
from tests.adapters.test_feeds import NOW
from tests.services import SECRET, Services


@pytest.fixture
async def services(monkeypatch):
    for name in ("ENTSOE_TOKEN", "GME_LOGIN", "GME_PASSWORD"):
        monkeypatch.setenv(name, SECRET)
    async with Services(lambda: NOW).running() as running:
        running.files["data"] = b"time,load_forecast_kw\n2025-10-26T10:00Z,7\n2025-10-26T11:00Z,8"
        yield running


@pytest.fixture
def skip_time(monkeypatch):
    """Moves on the clock by which both the feeds and the services count requests."""
    real_s, skipped_s = pacing.now_s, []
    monkeypatch.setattr(pacing, "now_s", lambda: real_s() + sum(skipped_s))
    return skipped_s.append

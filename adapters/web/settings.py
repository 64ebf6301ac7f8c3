"""The `[http]` and `[alarms]` tables."""

from adapters.settings import Secret
from trader.settings import Settings


class Http(Settings):
    listen: str | None = None
    token: Secret | None = None


class AlarmRouting(Settings):
    webhook_url: Secret | None = None  # such an address is its own password

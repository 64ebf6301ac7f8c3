"""Who may look, and who may act."""

import hmac
from dataclasses import dataclass
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web


def is_loopback(address: str) -> bool:
    """For a HOST:PORT."""
    try:
        host = urlsplit(f"//{address}").hostname or ""
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    """The token comes only as a header, which a page on another site cannot make a browser send."""

    token: str | None
    listen: str

    def allow_action(self, request: web.Request) -> None:
        if not self.token:
            raise web.HTTPForbidden(text="this is off until the site file sets [http] token")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {self.token}".encode()):
            raise web.HTTPUnauthorized(text="send the header Authorization: Bearer <token>")

    def allow_reading(self, request: web.Request) -> None:
        # Another name in Host means a proxy, or a foreign name that was pointed at loopback.
        if not (is_loopback(self.listen) and is_loopback(request.host)):
            self.allow_action(request)

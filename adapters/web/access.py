"""Who may look, and who may act."""

import hmac
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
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


def bearer(request: web.Request) -> str:
    return request.headers.get("Authorization", "").removeprefix("Bearer ")


class Owners:
    """The tokens of a pool's members. One owner may have several sites."""

    def __init__(self) -> None:
        self._sites: dict[bytes, list[str]] = {}

    def know(self, tokens: Iterable[tuple[str, str | None]]) -> None:
        self._sites = {}
        for site, token in tokens:
            if token:
                self._sites.setdefault(_digest(token), []).append(site)

    def sites_of(self, request: web.Request) -> list[str]:
        return self._sites.get(_digest(bearer(request)), [])


def _digest(token: str) -> bytes:
    """So that the time that a look-up takes tells nothing of a token."""
    return sha256(token.encode(errors="replace")).digest()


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

"""The one way in which feeds reach the web. No error of it holds an address or a secret."""

import asyncio
import json
import logging
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
from tenacity import (
    AsyncRetrying,
    retry_if_exception_type,
    stop_after_attempt,
    wait_exponential,
    wait_random,
)

from adapters.feeds.pacing import Allowance, Pacer, seconds_until
from adapters.feeds.settings import Requests
from adapters.formats.document import Document
from adapters.formats.hints import Hints
from adapters.formats.limits import MEGABYTE
from adapters.formats.recognise import read_content
from adapters.formats.replies import error_message
from trader.errors import InputError

log = logging.getLogger(__name__)

MAX_REPLY_BYTES = 64 * MEGABYTE
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_LONGEST_BACK_OFF_S = 60
_WORTH_MENTIONING_S = 5
_LONGEST_OUTAGE_HOLD_S = 300.0  # a service may be back long before it said it would
_NOTHING_MATCHES = "no matching data"  # ENTSO-E says so with any status


class FeedError(InputError):
    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class _PassingError(FeedError):
    """Worth another attempt."""


class NotNowError(FeedError):
    """The service's rate limit allows no request just now."""


def is_outage(error: InputError) -> bool:
    """Whether a request for other days would fare no better."""
    status = error.status if isinstance(error, FeedError) else None
    # A service answers 500 also when it stumbles over one day's data.
    is_down = isinstance(error, _PassingError) and status != 500
    return is_down or status in (401, 403, 404) or isinstance(error, NotNowError)


class Limits(NamedTuple):
    allowances: tuple[Allowance, ...] = ()
    penalty_s: float = 0.0  # after a 429 that does not say how long to wait


@dataclass
class Web:
    """What all feeds share. `patience_s` is the longest that one will wait for its turn."""

    session: aiohttp.ClientSession
    patience_s: float
    pacers: dict[str, Pacer] = field(default_factory=dict)


class Client:
    def __init__(self, web: Web, settings: Requests, limits: Limits, account: str) -> None:
        """Clients with the same `account` count their requests together."""
        self._web, self._settings, self._penalty_s = web, settings, limits.penalty_s
        per_minute = settings.requests_per_minute
        allowances = [Allowance(per_minute, 60)] if per_minute else limits.allowances
        self._pacer = web.pacers.setdefault(account, Pacer(allowances))
        self._secrets: set[str] = set()

    def hide(self, secret: str) -> str:
        """Keeps it out of errors, even where a service quotes the request."""
        self._secrets |= {secret, quote(secret, safe="")}
        return secret

    def scrub(self, text: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    async def document(
        self,
        url: str,
        hints: Hints,
        query: Mapping[str, str | float] | None = None,
        *,
        post: object = None,
        token: str | None = None,
        no_data: Collection[int] = (),
    ) -> Document:
        """`no_data` are the statuses by which this service says that it has nothing."""
        body = await self.request(url, query, post=post, token=token, no_data=no_data)
        if body is None:
            return Document("nothing")
        try:
            return await asyncio.to_thread(read_content, body, hints)
        except InputError as error:
            if self._secrets:  # read again without them, since a message may quote only a part
                await asyncio.to_thread(read_content, self._scrub_bytes(body), hints)
            error.args = (self.scrub(str(error)),)
            raise error from None

    async def request(
        self,
        url: str,
        query: Mapping[str, str | float] | None = None,
        *,
        post: object = None,
        token: str | None = None,
        no_data: Collection[int] = (),
    ) -> bytes | None:
        """The body, or None for "no content"."""
        first_s = self._settings.retry_seconds
        retrying = AsyncRetrying(
            retry=retry_if_exception_type(_PassingError),
            stop=stop_after_attempt(self._settings.attempts),
            wait=wait_exponential(first_s, _LONGEST_BACK_OFF_S) + wait_random(0, first_s),
            reraise=True,
        )
        headers = {"User-Agent": "plant-trader"}
        headers |= {"Authorization": f"Bearer {self.hide(token)}"} if token else {}
        options = {"params": query, "json": post, "headers": headers, "proxy": _proxy_for(url)}
        failures: list[FeedError] = []

        async def attempt() -> bytes | None:
            try:
                await self._take_turn()
            except NotNowError as wait:
                if not failures:
                    raise
                raise NotNowError(f"{failures[-1]}, and {wait}", failures[-1].status) from None
            try:
                return await self._send("GET" if post is None else "POST", url, options)
            except FeedError as error:
                if error.status in no_data or _NOTHING_MATCHES in str(error).lower():
                    return None
                self._pacer.refund()
                failures.append(error)
                raise

        return await retrying(attempt)

    async def _send(self, method: str, url: str, options: dict[str, Any]) -> bytes | None:
        timeout = aiohttp.ClientTimeout(total=self._settings.timeout_seconds)
        try:
            # A POST holds a password, which must not follow a redirect to another host.
            async with self._web.session.request(
                method, url, timeout=timeout, allow_redirects=method == "GET", **options
            ) as reply:
                body = await _read(reply)
        except TimeoutError:
            raise _PassingError(f"no full reply within {timeout.total:g} s") from None
        except aiohttp.ClientPayloadError:
            raise _PassingError("the reply was cut off") from None
        except (aiohttp.ClientError, ValueError) as error:
            raise _PassingError(f"it cannot be reached ({type(error).__name__})") from None
        if reply.status >= 300:
            raise self._refusal(reply, self._scrub_bytes(body).decode(errors="replace"))
        if reply.status != 204 and not body.strip():
            raise _PassingError("the reply was empty")
        if body.lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
            raise _PassingError("the reply was a web page, and not data")
        return body or None

    async def _take_turn(self) -> None:
        while wait_s := self._pacer.wait_s():
            if wait_s > self._web.patience_s:
                raise NotNowError(f"its rate limit allows no request for another {wait_s:.0f} s")
            if wait_s > _WORTH_MENTIONING_S:
                log.info("waiting %.0f s for a service's rate limit", wait_s)
            await asyncio.sleep(wait_s)
        self._pacer.count()

    def _refusal(self, reply: aiohttp.ClientResponse, text: str) -> FeedError:
        status, in_body = reply.status, re.search(r'"retry-at"\s*:\s*"([^"]+)"', text)
        asked_s = seconds_until(
            reply.headers.get("Retry-After") or (in_body[1] if in_body else None)
        )
        if status == 429:
            self._pacer.hold(self._penalty_s if asked_s is None else asked_s)
        elif asked_s is not None:
            self._pacer.hold(min(asked_s, _LONGEST_OUTAGE_HOLD_S))
        remedy = "; check its token or login" if status in (401, 403) else ""
        kind = _PassingError if status in (408, 429) or status >= 500 else FeedError
        return kind(f"HTTP {status}{_explanation(text)}{remedy}", status)

    def _scrub_bytes(self, body: bytes) -> bytes:
        return self.scrub(body.decode(errors="surrogateescape")).encode(errors="surrogateescape")


async def _read(reply: aiohttp.ClientResponse) -> bytes:
    body = bytearray()
    too_large = (reply.content_length or 0) > MAX_REPLY_BYTES
    while not too_large and (chunk := await reply.content.readany()):
        body += chunk
        too_large = len(body) > MAX_REPLY_BYTES
    if too_large:
        raise FeedError(f"the reply is larger than {MAX_REPLY_BYTES // MEGABYTE} MB")
    return bytes(body)


def _explanation(text: str) -> str:
    """Only a service's own message, since the rest of a reply can hold a street address."""
    in_xml = re.search(r"<text>([^<]{1,200})", text)
    message = in_xml[1] if in_xml else None
    with suppress(ValueError, AttributeError, RecursionError):
        message = error_message(json.loads(text))
    return f" ({' '.join(message.split())})" if message else ""


def _proxy_for(url: str) -> str | None:
    parts = urlsplit(url)
    direct = parts.hostname in _LOOPBACK or proxy_bypass(parts.hostname or "")
    return None if direct else getproxies().get(parts.scheme)

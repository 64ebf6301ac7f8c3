"""Posts JSON to a webhook. Errors leave out the address, which often holds a secret."""

import asyncio
import json
import logging
from urllib.parse import quote

import aiohttp
from tenacity import AsyncRetrying, RetryError, stop_after_delay, wait_exponential

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=10)
_GIVE_UP_S = 3600
_MAX_WAITING = 1000


async def post_json(
    session: aiohttp.ClientSession, url: str, body: bytes, token: str | None = None, key: str = ""
) -> tuple[int, str]:
    """The status, and the start of the reply. `ConnectionRefusedError` means that nothing left."""
    headers = {"Content-Type": "application/json"}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    headers |= {"Idempotency-Key": quote(key, safe="@")} if key else {}
    try:
        async with session.post(
            url, data=body, headers=headers, timeout=_TIMEOUT, allow_redirects=False
        ) as reply:
            text = (await reply.content.read(2000)).decode(errors="replace").replace("\0", "")
    except (aiohttp.ClientError, TimeoutError) as error:
        is_unsent = isinstance(error, aiohttp.ClientConnectorError)
        kind = ConnectionRefusedError if is_unsent else ConnectionError
        raise kind(f"the webhook cannot be reached ({type(error).__name__})") from None
    return reply.status, (text.replace(token, "***") if token else text)[:200]


class AlarmWebhook:
    """Delivers in order, and tries each for an hour."""

    def __init__(self, session: aiohttp.ClientSession, url: str) -> None:
        self._session, self._url = session, url
        self._waiting: asyncio.Queue[dict[str, object]] = asyncio.Queue(_MAX_WAITING)

    def post(self, alarm: dict[str, object]) -> None:
        if self._waiting.full():
            log.error(
                "the alarm webhook is too far behind; not posted: %s", self._waiting.get_nowait()
            )
        self._waiting.put_nowait(alarm)

    async def deliver(self) -> None:
        while True:
            alarm = await self._waiting.get()
            retrying = AsyncRetrying(
                wait=wait_exponential(max=60), stop=stop_after_delay(_GIVE_UP_S)
            )
            try:
                await retrying(self._post, alarm)
            except RetryError as error:
                log.error("not posted (%s): %s", error.last_attempt.exception(), alarm)

    async def _post(self, alarm: dict[str, object]) -> None:
        status, _ = await post_json(self._session, self._url, json.dumps(alarm).encode())
        if status >= 500 or status == 429:
            raise ConnectionError(f"the webhook answered HTTP {status}")
        if status >= 300:
            log.error("the alarm webhook answered HTTP %d; not posted: %s", status, alarm)

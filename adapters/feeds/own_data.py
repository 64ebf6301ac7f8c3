"""Series that the user supplies, in any known format: by a file, a URL or an MQTT topic."""

import asyncio
import re
from collections import deque
from dataclasses import replace
from datetime import datetime
from urllib.parse import urlsplit

from adapters.feeds.feed import Delivery, Feed
from adapters.feeds.http import Client, FeedError, Limits, Web
from adapters.feeds.settings import FileSettings, TopicSettings, UrlSettings
from adapters.files.metering import AT_THE_GRID, as_metered, with_export_as_pv
from adapters.files.outage_columns import outage_headings, with_limits_as_news
from adapters.files.settings import OwnData
from adapters.files.site_series import for_site, hints_for
from adapters.formats.document import Document, Track
from adapters.formats.exchange import NO_RATES, Rates
from adapters.formats.hints import short_name
from adapters.formats.limits import MEGABYTE, read_bytes
from adapters.formats.recognise import read_content
from adapters.formats.table import price_factor
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.link import Incoming
from adapters.settings import revealed
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series, is_series
from trader.site import Site

_MAX_MESSAGE_BYTES = 16 * MEGABYTE
_MAX_WAITING_MESSAGES = 20


class _OwnFeed(Feed):
    def __init__(
        self, name: str, poll_seconds: float, settings: OwnData, site: Site, rates: Rates
    ) -> None:
        super().__init__(name, poll_seconds)
        hints = replace(settings.hints, rates=rates, own_headings=outage_headings(site))
        self._site, self._hints = site, hints_for(site, hints)

    def _adopt(self, document: Document) -> Document:
        document = for_site(self._site, document, self._hints)
        document = with_limits_as_news(self._site, document, only_if_issued=False)
        for series in () if document.is_empty else self._hints.columns:
            for heading in self._hints.headings(series):
                if heading in document.unknown_headings or not document.track(series):
                    raise InputError(
                        f"no column of numbers is called {heading!r}; "
                        f"correct columns.{short_name(series)}"
                    )
        document = with_export_as_pv(self._site, as_metered({self.name: document}))[self.name]
        used = () if document.track(Series.LOAD) or not self._site.has_load else AT_THE_GRID
        unused = [
            *document.ignored_columns,
            *(t.name for t in document.tracks if not is_series(t.name) and t.name not in used),
        ]
        note = f"did not use {', '.join(map(repr, unused))}"
        return replace(document, notes=[*document.notes, note]) if unused else document


class FirstHistory(Feed):
    """What the service was started with."""

    NAME = "--data"

    def __init__(self, document: Document, site: Site) -> None:
        super().__init__(self.NAME, poll_seconds=86400.0)
        self._site, self._waiting = site, [document]

    async def fetch(self, now: datetime) -> Delivery | None:
        if not self._waiting:
            return None
        return await asyncio.to_thread(Delivery.of, self._site, self._waiting.pop(), now)


class FileFeed(_OwnFeed):
    def __init__(self, settings: FileSettings, site: Site, rates: Rates = NO_RATES) -> None:
        super().__init__(settings.path.name, settings.poll_seconds, settings, site, rates)
        self._path = settings.path
        self._parsed: tuple[int, Document] | None = None

    async def fetch(self, now: datetime) -> Delivery:
        return await asyncio.to_thread(lambda: Delivery.of(self._site, self._document(), now))

    def _document(self) -> Document:
        content = read_bytes(self._path)
        if not self._parsed or self._parsed[0] != hash(content):
            self._parsed = hash(content), self._adopt(read_content(content, self._hints))
        return self._parsed[1]


class UrlFeed(_OwnFeed):
    def __init__(
        self, web: Web, settings: UrlSettings, site: Site, rates: Rates = NO_RATES
    ) -> None:
        self._url = settings.url or revealed(settings.secret_url) or ""
        try:
            parts = urlsplit(self._url)
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("secret_url must hold an address that starts with https:// or http://")
        super().__init__(parts.hostname, settings.poll_seconds or 900.0, settings, site, rates)
        self._client = Client(web, settings, Limits(penalty_s=60), self._url)
        self._token = revealed(settings.token)
        for piece in re.findall(r"[^/?&=:@]{12,}", self._url.replace(parts.hostname, "")):
            self._client.hide(piece)  # long enough to be a key

    async def fetch(self, now: datetime) -> Delivery:
        document = await self._client.document(self._url, self._hints, token=self._token)
        return await asyncio.to_thread(lambda: Delivery.of(self._site, self._adopt(document), now))


class TopicFeed(_OwnFeed):
    """Each message is a file's content. A bare number is the gas price, until the next one."""

    def __init__(
        self, link: BrokerLink, settings: TopicSettings, site: Site, rates: Rates = NO_RATES
    ) -> None:
        super().__init__(settings.topic, settings.poll_seconds, settings, site, rates)
        self._link, self._waiting = link, deque[bytes]()
        self._latest: Document | float | None = None
        self._problem: str | None = None
        link.subscribe(settings.topic, self._take)

    def _take(self, message: Incoming) -> None:
        if len(message.payload) > _MAX_MESSAGE_BYTES or len(self._waiting) >= _MAX_WAITING_MESSAGES:
            limit_mb = _MAX_MESSAGE_BYTES // MEGABYTE
            self._problem = f"a message was dropped: they come too fast, or exceed {limit_mb} MB"
        elif message.payload:
            self._waiting.append(message.payload)

    async def fetch(self, now: datetime) -> Delivery | None:
        if self._waiting:
            try:
                self._latest = await asyncio.to_thread(self._read, self._waiting.popleft())
                self._problem = None
            except InputError as error:
                self._problem = str(error)
        refusals = (f"the broker refuses {action}" for action in self._link.refused)
        problem = self._problem or self._link.problem or next(refusals, None)
        if self._latest is None:
            if problem:
                raise FeedError(problem)
            return None
        document = self._gas(self._latest, now) if isinstance(self._latest, float) else self._latest
        delivery = await asyncio.to_thread(Delivery.of, self._site, document, now)
        return replace(delivery, problem=problem or delivery.problem)

    def _read(self, payload: bytes) -> Document | float:
        if not re.fullmatch(rb"\s*\d{1,5}(\.\d+)?\s*", payload):
            return self._adopt(read_content(payload, self._hints))
        stated, currency = self._hints.units.get(Series.GAS, ""), self._site.currency
        if not (factor := price_factor(stated, currency)):
            raise InputError(
                "a bare number can only be a gas price; if it is, "
                f'set units = {{ gas = "{currency}/MWh" }}'
            )
        return round(float(payload) * factor, 9)

    def _gas(self, price_eur_mwh: float, now: datetime) -> Document:
        calendar = self._site.calendar
        start_s, end_s = (
            calendar.interval_of(now).timestamp(),
            calendar.end_of(calendar.day_of(now) + DAY).timestamp(),
        )
        return Document(
            "number", [Track.of(Series.GAS, [(start_s, end_s - start_s, price_eur_mwh)])]
        )

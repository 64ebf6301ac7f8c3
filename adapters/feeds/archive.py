"""What the services have in common that can be asked for any run of days."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np

from adapters.feeds.http import Client, FeedError, Limits, Web, is_outage
from adapters.feeds.settings import ServiceSettings
from adapters.formats.document import Document, Track
from adapters.formats.exchange import Rates
from adapters.formats.hints import Hints
from adapters.formats.questions import UnclearError
from adapters.formats.zones import QUARTER_HOURS_SINCE
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series, is_forecast
from trader.markets.zones import ZONES, Zone

IMBALANCE_PRICES = (Series.IMBALANCE, Series.IMBALANCE_SHORT, Series.IMBALANCE_LONG)
MAX_PAGES = 200
_FAILURES_OF_AN_OUTAGE = 3


@dataclass(frozen=True)
class Days:
    """The auction's delivery days, both inclusive."""

    first: date
    last: date

    def __iter__(self) -> Iterator[date]:
        return (self.first + number * DAY for number in range((self.last - self.first).days + 1))

    def __str__(self) -> str:
        return f"{self.first} to {self.last}" if self.last > self.first else str(self.first)


def runs_of_days(days: Iterable[date]) -> list[Days]:
    runs: list[Days] = []
    for day in sorted(days):
        if runs and runs[-1].last + DAY == day:
            runs[-1] = replace(runs[-1], last=day)
        else:
            runs.append(Days(day, day))
    return runs


class Archive(ABC):
    base_url: str
    series: tuple[Series, ...] = (Series.PRICE,)
    extras: tuple[Series, ...] = ()  # these may come too, but no day is missing for want of them
    zones: tuple[str, ...] = tuple(zone.name for zone in ZONES if zone.name != "GB")
    limits = Limits()
    max_days = 366
    poll_seconds = 300.0
    covers = Days(date.min, date.max)

    def __init__(self, web: Web, settings: ServiceSettings, zone: Zone) -> None:
        if zone.name not in self.zones:
            remedy = "give its prices as a file" if zone.name == "GB" else "choose another source"
            raise InputError(
                f"{settings.source} has no data for {zone.name}, only for {', '.join(self.zones)}; "
                f"{remedy}"
            )
        self.name: str = settings.source
        self.zone, self.hints = zone, Hints(zone=zone.name, salvage=True)
        self.base_url = (settings.base_url or self.base_url).rstrip("/")
        self.poll_seconds = settings.poll_seconds or self.poll_seconds
        self.client = Client(web, settings, self.limits, self.account(settings))

    @property
    def is_of_forecasts(self) -> bool:
        return is_forecast(self.series[0])

    def convert_with(self, currency: str, rates: Rates) -> None:
        """Prices in `currency` then stay as they are, and those in any third one become euros."""
        self.hints = replace(self.hints, currency=currency, rates=rates)

    def account(self, settings: ServiceSettings) -> str:
        return f"{settings.source} {self.base_url}"

    def spans(self, days: Iterable[date]) -> list[Days]:
        """The fewest requests that cover the days, without mixing hours and quarter-hours."""
        spans: list[Days] = []
        for day in sorted(days):
            first = spans[-1].first if spans else date.min
            if (day - first).days < self.max_days and not first < QUARTER_HOURS_SINCE <= day:
                spans[-1] = Days(first, day)
            else:
                spans.append(Days(day, day))
        return spans

    @abstractmethod
    async def download(self, days: Days, today: date) -> Document:
        """An empty document means "not published"."""

    async def download_apart(
        self, spans: Sequence[Days], wanted: Collection[date], today: date
    ) -> AsyncIterator[tuple[Days, Document | InputError]]:
        """Splits a span that fails until its bad days stand alone. Stops at an outage."""
        waiting, is_up, failures = deque(spans), False, 0
        while waiting:
            span = waiting.popleft()
            try:
                document = self._checked(await self.download(span, today))
            except InputError as error:
                failures += 1
                if (
                    is_outage(error)
                    or isinstance(error, UnclearError)
                    or (failures >= _FAILURES_OF_AN_OUTAGE and not is_up)
                ):
                    yield span, error
                    return
                days = [day for day in span if day in wanted]
                if len(days) == 1:
                    yield span, error
                else:  # the last day alone shows whether the service works at all
                    cut = len(days) // 2 if is_up else len(days) - 1
                    waiting.extendleft([Days(days[0], days[cut - 1]), Days(days[cut], days[-1])])
            else:
                is_up = True
                yield span, document

    def _checked(self, document: Document) -> Document:
        if any(track.name not in self.series + self.extras for track in document.tracks):
            raise FeedError("the reply holds other data than were asked for")
        return document


def received_at(document: Document, now: datetime) -> Document:
    """What has been received is out by now, even if it was not yet due. The last version stands."""

    def received(track: Track) -> Track:
        if track.issued_at_s is None:
            return track
        issued_at_s = track.issued_at_s.clip(max=int(now.timestamp()))
        is_last = np.append((np.diff(track.starts_s) != 0) | (np.diff(issued_at_s) != 0), True)
        return replace(track, issued_at_s=issued_at_s).where(is_last[: len(issued_at_s)])

    return replace(document, tracks=list(map(received, document.tracks)))


def too_many_pages() -> FeedError:
    return FeedError(f"its reply goes on for more than {MAX_PAGES} pages")


def left_out_notes(document: Document) -> list[str]:
    return [
        f"left out {track.left_out} value(s) of {track.name} that are impossible or disputed"
        for track in document.tracks
        if track.left_out
    ]

"""How to ask each service for day-ahead or imbalance prices."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial

from adapters.feeds.archive import IMBALANCE_PRICES, MAX_PAGES, Archive, Days, too_many_pages
from adapters.feeds.http import FeedError, Limits, Web, is_outage
from adapters.feeds.pacing import Allowance
from adapters.feeds.settings import EntsoeSettings, GmeSettings, KeylessSettings, ServiceSettings
from adapters.formats.document import Document
from adapters.formats.entsoe import OtherAuctionError
from adapters.formats.joining import join
from adapters.formats.limits import parse_json
from adapters.formats.zones import MARKET_CALENDAR, QUARTER_HOURS_SINCE
from trader.errors import InputError
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import Series
from trader.markets.zones import ZONES, Zone

_ENTSOE_PAGE = 100  # series
_start_of, _end_of = MARKET_CALENDAR.start_of, MARKET_CALENDAR.end_of


async def _pages(
    archive: Archive, url: str, query: Mapping[str, str | float], size: int
) -> Document:
    """Asks on, by `offset`, for as long as a page is full or the total has not been reached."""
    pages: list[Document] = []
    offset = 0
    while len(pages) < MAX_PAGES:
        try:
            page = await archive.client.document(url, archive.hints, {**query, "offset": offset})
        except OtherAuctionError as error:  # some zones have a further one, of no use here
            page = Document("ENTSO-E", notes=[str(error)], page=(error.series, error.series))
        except InputError as error:
            return cut_short(pages, error)
        count, total = page.page or (0, 0)
        if pages and page.tracks and _starts(page) == _starts(pages[-1]):
            return join(pages, salvage=True)  # the service ignores the offset
        pages.append(page)
        offset += count
        if not count or (offset >= total and count < size):
            return join(pages, salvage=True)
    return cut_short(pages, too_many_pages())


def _starts(page: Document) -> dict[str, list[int]]:
    return {track.name: track.starts_s.tolist() for track in page.tracks}


def cut_short(parts: list[Document], error: InputError) -> Document:
    """What has arrived is kept."""
    if not parts:
        raise error
    return replace(join(parts, salvage=True), problem=str(error))


class Entsoe(Archive):
    base_url = "https://web-api.tp.entsoe.eu/api"
    limits = Limits((Allowance(400, 60),), penalty_s=600)
    extras: tuple[Series, ...] = (Series.EXAA,)
    max_days = 92

    def __init__(self, web: Web, settings: EntsoeSettings, zone: Zone) -> None:
        super().__init__(web, settings, zone)
        self._token, self._area = (
            self.client.hide(settings.token.reveal()),
            settings.area or zone.eic,
        )

    def account(self, settings: ServiceSettings) -> str:
        return self.base_url

    async def download(self, days: Days, today: date) -> Document:
        return await _pages(self, self.base_url, self._query(days), _ENTSOE_PAGE)

    def _query(self, days: Days) -> dict[str, str]:
        return self._subject() | self._period(days)

    def _period(self, days: Days) -> dict[str, str]:
        return {
            "securityToken": self._token,
            "periodStart": f"{_start_of(days.first):%Y%m%d%H%M}",
            "periodEnd": f"{_end_of(days.last):%Y%m%d%H%M}",
        }

    def _subject(self) -> dict[str, str]:
        domains = {"in_Domain": self._area, "out_Domain": self._area}
        return {"documentType": "A44", "contract_MarketAgreement.type": "A01", **domains}


class EntsoeImbalance(Entsoe):
    series, extras = IMBALANCE_PRICES, ()
    poll_seconds = 900.0

    async def download(self, days: Days, today: date) -> Document:
        if self._area == self.zone.eic and self.zone.name == "DE-LU":
            raise FeedError(
                "ENTSO-E has no imbalance prices for DE-LU since June 2022; download the reBAP "
                'from netztransparenz.de, and give it as data or as a feed with source = "file"'
            )
        # This request has no offset. A full reply may be cut short, so its days are halved.
        whole = await self.client.document(self.base_url, self.hints, self._query(days))
        if (whole.page or (0, 0))[0] < _ENTSOE_PAGE or self._is_complete(whole, days):
            return whole
        middle, parts = days.first + (days.last - days.first) // 2, []
        for half in (Days(middle + DAY, days.last), Days(days.first, middle)):
            try:
                parts.append(await self.download(half, today))
            except InputError as error:
                return cut_short([whole], error)
        return join(parts, salvage=True)

    def _is_complete(self, reply: Document, days: Days) -> bool:
        """Whether each of its series has a price in the first and in the last of the days."""
        first_s, last_s = _end_of(days.first).timestamp(), _start_of(days.last).timestamp()
        given = [track.given().starts_s for track in reply.tracks]
        is_spanned = all(len(s) and s[0] < first_s and s[-1] >= last_s for s in given)
        return days.first == days.last or is_spanned

    def _subject(self) -> dict[str, str]:
        return {"documentType": "A85", "controlArea_Domain": self._area}


class EnergyCharts(Archive):
    base_url = "https://api.energy-charts.info"
    zones = tuple(name for name in Archive.zones if name != "IE")
    limits = Limits((Allowance(2, 60),), penalty_s=60)

    async def download(self, days: Days, today: date) -> Document:
        query: dict[str, str | float] = {"bzn": self.zone.energy_charts, **self._period(days)}
        return await self.client.document(
            f"{self.base_url}/price", self.hints, query, no_data=[404]
        )

    def _period(self, days: Days) -> dict[str, int]:
        """By the second, since a date would be read on the zone's own clock. Its end counts."""
        start, end = _start_of(days.first), _end_of(days.last)
        return {"start": int(start.timestamp()), "end": int(end.timestamp()) - 1}


class Awattar(Archive):
    zones = ("DE-LU", "AT")
    limits = Limits((Allowance(100, 86400),), penalty_s=900)
    poll_seconds = 900.0

    def __init__(self, web: Web, settings: KeylessSettings, zone: Zone) -> None:
        self.base_url = f"https://api.awattar.{zone.name[:2].lower()}"
        super().__init__(web, settings, zone)

    async def download(self, days: Days, today: date) -> Document:
        edges = {"start": _start_of(days.first), "end": _end_of(days.last)}
        query = {name: 1000 * int(instant.timestamp()) for name, instant in edges.items()}
        return await self.client.document(f"{self.base_url}/v1/marketdata", self.hints, query)


class Energinet(Archive):
    base_url = "https://api.energidataservice.dk"
    zones: tuple[str, ...] = ("DK1", "DK2", "DE-LU", "NO2", "SE3", "SE4")
    limits = Limits((Allowance(1, 60),), penalty_s=60)
    _PAGE = 50_000

    async def download(self, days: Days, today: date) -> Document:
        dataset, time = self._dataset(days)
        query: dict[str, str | float] = {
            "start": f"{days.first}T00:00",
            "end": f"{days.last + DAY}T00:00",
            "filter": json.dumps({"PriceArea": [self.zone.name.removesuffix("-LU")]}),
            "sort": f"{time} ASC",
            "limit": self._PAGE,
        }
        return await _pages(self, f"{self.base_url}/dataset/{dataset}", query, self._PAGE)

    def _dataset(self, days: Days) -> tuple[str, str]:
        is_old = days.first < QUARTER_HOURS_SINCE
        return ("Elspotprices", "HourUTC") if is_old else ("DayAheadPrices", "TimeUTC")


class EnerginetImbalance(Energinet):
    series, zones, poll_seconds = IMBALANCE_PRICES, ("DK1", "DK2"), 900.0

    def _dataset(self, days: Days) -> tuple[str, str]:
        return "ImbalancePrice", "TimeUTC"


class Elia(Archive):
    base_url = "https://opendata.elia.be/api/explore/v2.1"
    series, zones, poll_seconds = IMBALANCE_PRICES, ("BE",), 900.0
    limits = Limits(penalty_s=60)

    async def download(self, days: Days, today: date) -> Document:
        start, end = iso(_start_of(days.first)), iso(_end_of(days.last))
        query = {
            "where": f"datetime >= date'{start}' and datetime < date'{end}'",
            "order_by": "datetime",
        }
        datasets, parts = f"{self.base_url}/catalog/datasets", []
        recent = {"where": f"{query['where']} and datetime >= date'{iso(_start_of(today))}'"}
        failure = None
        for is_wanted, ask in (
            (
                days.first < today,
                partial(self.client.document, f"{datasets}/ods134/exports/json", self.hints, query),
            ),
            (
                days.last >= today,
                partial(
                    _pages,
                    self,
                    f"{datasets}/ods162/records",
                    query | recent | {"limit": "100"},
                    100,
                ),
            ),
        ):
            try:
                parts += [await ask()] if is_wanted else []
            except InputError as error:
                if is_outage(error) and not parts:
                    raise
                failure = error
        return cut_short(parts, failure) if failure else join(parts, salvage=True)


class Gme(Archive):
    base_url = "https://api.mercatoelettrico.org/request/api/v1"
    zones = tuple(zone.name for zone in ZONES if zone.name.startswith("IT-"))
    limits = Limits((Allowance(10, 60), Allowance(100, 3600)), penalty_s=60)
    max_days = 31

    def __init__(self, web: Web, settings: GmeSettings, zone: Zone) -> None:
        super().__init__(web, settings, zone)
        self._login = {
            "Login": settings.login.reveal(),
            "Password": self.client.hide(settings.password.reveal()),
        }
        self._token: str | None = None

    async def download(self, days: Days, today: date) -> Document:
        request = {
            "Platform": "PublicMarketResults",
            "Segment": "MGP",
            "DataName": "ME_ZonalPrices",
            "IntervalStart": int(f"{days.first:%Y%m%d}"),
            "IntervalEnd": int(f"{days.last:%Y%m%d}"),
            "Attributes": {"GranularityType": "PT15"} if days.first >= QUARTER_HOURS_SINCE else {},
        }
        url = f"{self.base_url}/RequestData"
        if self._token:
            try:
                return await self.client.document(url, self.hints, post=request, token=self._token)
            except FeedError as error:
                if error.status != 401:  # which says that the token has expired
                    raise
        self._token = await self._log_in()
        return await self.client.document(url, self.hints, post=request, token=self._token)

    async def _log_in(self) -> str:
        body = await self.client.request(f"{self.base_url}/Auth", post=self._login)
        reply = parse_json((body or b"{}").decode(errors="replace"))
        fields = {k.lower(): v for k, v in reply.items()} if isinstance(reply, dict) else {}
        if not (token := fields.get("token")):
            reason = " ".join(self.client.scrub(str(fields.get("reason") or "")).split())[:200]
            raise FeedError(
                f"the login was refused{f' ({reason})' * bool(reason)}; check it, and renew the "
                "password every six months",
                401,
            )
        return str(token)

"""How to ask each service for day-ahead or imbalance prices."""

import json
from collections.abc import Mapping
from datetime import date

from adapters.feeds.archive import IMBALANCE_PRICES, MAX_PAGES, Archive, Days, too_many_pages
from adapters.feeds.http import FeedError, Limits, Web
from adapters.feeds.pacing import Allowance
from adapters.feeds.settings import EntsoeSettings, GmeSettings, KeylessSettings, ServiceSettings
from adapters.formats.document import Document
from adapters.formats.entsoe import OtherAuctionError
from adapters.formats.limits import parse_json
from adapters.formats.recognise import join
from adapters.formats.zones import MARKET_CALENDAR, QUARTER_HOURS_SINCE, ZONES, Zone
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import Series

_start_of, _end_of = MARKET_CALENDAR.start_of, MARKET_CALENDAR.end_of


async def _pages(
    archive: Archive, url: str, query: Mapping[str, str | float], size: int
) -> Document:
    """Asks on, by `offset`, for as long as a page is full or the total has not been reached."""
    pages: list[Document] = []
    offset = 0
    while len(pages) < MAX_PAGES:
        pages.append(await archive.client.document(url, archive.hints, {**query, "offset": offset}))
        count, total = pages[-1].page or (0, 0)
        offset += count
        if not count or (offset >= total and count < size):
            return join(pages)
    raise too_many_pages()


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
        query = {
            "securityToken": self._token,
            "periodStart": f"{_start_of(days.first):%Y%m%d%H%M}",
            "periodEnd": f"{_end_of(days.last):%Y%m%d%H%M}",
        }
        try:
            return await _pages(self, self.base_url, query | self._subject(), 100)
        except OtherAuctionError as error:
            # Some zones have a further auction that is of no use here.
            return Document("ENTSO-E", notes=[f"{days}: {error}"])

    def _subject(self) -> dict[str, str]:
        domains = {"in_Domain": self._area, "out_Domain": self._area}
        return {"documentType": "A44", "contract_MarketAgreement.type": "A01", **domains}


class EntsoeImbalance(Entsoe):
    series, extras = IMBALANCE_PRICES, ()
    poll_seconds = 900.0

    def _subject(self) -> dict[str, str]:
        return {"documentType": "A85", "controlArea_Domain": self._area}


class EnergyCharts(Archive):
    base_url = "https://api.energy-charts.info"
    limits = Limits((Allowance(2, 60),), penalty_s=60)

    async def download(self, days: Days, today: date) -> Document:
        # By the second, since a date would be read on the zone's own clock. The end is inclusive.
        span = {
            "start": int(_start_of(days.first).timestamp()),
            "end": int(_end_of(days.last).timestamp()) - 1,
        }
        query: dict[str, str | float] = {"bzn": self.zone.energy_charts, **span}
        return await self.client.document(
            f"{self.base_url}/price", self.hints, query, no_data=[404]
        )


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
        if days.first < today:
            parts.append(
                await self.client.document(f"{datasets}/ods134/exports/json", self.hints, query)
            )
        if days.last >= today:
            query["where"] += f" and datetime >= date'{iso(_start_of(today))}'"
            parts.append(
                await _pages(self, f"{datasets}/ods162/records", query | {"limit": "100"}, 100)
            )
        return join(parts)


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
        token = (
            {k.lower(): v for k, v in reply.items()}.get("token")
            if isinstance(reply, dict)
            else None
        )
        if not token:
            raise FeedError(
                "the login was refused; check it, and renew the password every six months"
            )
        return str(token)

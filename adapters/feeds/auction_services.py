"""How to ask for the results of the intraday auctions and of the reserve tenders."""

from datetime import date

from adapters.feeds.archive import Archive, Days
from adapters.feeds.http import Limits
from adapters.feeds.pacing import Allowance
from adapters.feeds.price_services import Entsoe
from adapters.formats.document import Document
from adapters.formats.zones import TENDER_COUNTRIES
from trader.inputs.timeline import Series


class EntsoeIntraday(Entsoe):
    series, extras = (Series.IDA1, Series.IDA2), (Series.IDA3,)
    max_days, poll_seconds = 31, 120.0

    def _subject(self) -> dict[str, str]:
        return super()._subject() | {"contract_MarketAgreement.type": "A07"}


class RegelleistungFcr(Archive):
    base_url = "https://www.regelleistung.net/apps/crds/api/v2"
    series: tuple[Series, ...] = (Series.FCR,)
    zones: tuple[str, ...] = tuple(TENDER_COUNTRIES)
    limits = Limits((Allowance(30, 60),), penalty_s=60)  # it states none
    max_days, poll_seconds = 1, 120.0
    _product = "FCR"

    async def download(self, days: Days, today: date) -> Document:
        query = {
            "deliveryDate": str(days.first),
            "productType": self._product,
            "market": "CAPACITY",
            "exportFormat": "xlsx",
        }
        # Every tender up to today's has long been published, so a 404 for one is a failure.
        not_yet = [404] * (days.first > today)
        url = f"{self.base_url}/tenders/results/aggregated"
        return await self.client.document(url, self.hints, query, no_data=not_yet)


class RegelleistungAfrr(RegelleistungFcr):
    series, zones, _product = (Series.AFRR_UP,), ("DE-LU", "AT", "CZ"), "aFRR"
    extras = (Series.AFRR_DOWN, Series.AFRR_UP_MEAN, Series.AFRR_DOWN_MEAN)

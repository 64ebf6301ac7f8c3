"""Makes feeds from their settings. A new source is added here and to `settings`."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp

from adapters.feeds import auction_services as auctions
from adapters.feeds import forecast_services as forecasts
from adapters.feeds import price_services as prices
from adapters.feeds.archive import Archive
from adapters.feeds.feed import Feed
from adapters.feeds.http import Web
from adapters.feeds.own_data import FileFeed, TopicFeed, UrlFeed
from adapters.feeds.price_feed import PriceFeed
from adapters.feeds.settings import (
    EntsoeSettings,
    FeedSettings,
    FileSettings,
    ForecastSolarSettings,
    GmeSettings,
    KeylessSettings,
    OpenMeteoSettings,
    TopicSettings,
    UrlSettings,
    ZoneWeatherSettings,
)
from adapters.feeds.sun_services import ForecastSolarFeed, OpenMeteoFeed, Pvgis
from adapters.formats.exchange import NO_RATES, Rates
from adapters.formats.zones import require_zone
from adapters.mqtt.broker_link import BrokerLink
from trader.errors import InputError
from trader.site import Site
from trader.site.flows import Pv

ArchiveSettings = EntsoeSettings | GmeSettings | KeylessSettings | ZoneWeatherSettings

PRICE_SERVICES: dict[str, Callable[..., Archive]] = {
    "entsoe": prices.Entsoe,
    "energy-charts": prices.EnergyCharts,
    "awattar": prices.Awattar,
    "energinet": prices.Energinet,
    "gme": prices.Gme,
    "entsoe-imbalance": prices.EntsoeImbalance,
    "energinet-imbalance": prices.EnerginetImbalance,
    "elia": prices.Elia,
    "entsoe-intraday": auctions.EntsoeIntraday,
    "regelleistung-fcr": auctions.RegelleistungFcr,
    "regelleistung-afrr": auctions.RegelleistungAfrr,
    "entsoe-forecasts": forecasts.EntsoeForecasts,
    "energy-charts-forecasts": forecasts.EnergyChartsForecasts,
    "open-meteo-zone": forecasts.ZoneWeather,
}
# PVGIS ends years before today, and the other would spend the requests that prices need.
ONLY_HISTORY = ("pvgis", "energy-charts-forecasts")
# Rather than wait longer than this for its turn, a live feed fails, and the next one is asked.
_LIVE_PATIENCE_S = 20.0


def make_archive(web: Web, settings: ArchiveSettings, zone: str, pv: Pv | None) -> Archive:
    if not zone:
        raise InputError(f"{settings.source} needs a bidding zone; set zone under [market]")
    if isinstance(settings, KeylessSettings) and settings.source == "pvgis":
        return Pvgis(web, settings, require_zone(zone), pv)
    return PRICE_SERVICES[settings.source](web, settings, require_zone(zone))


def make_feed(
    web: Web,
    settings: FeedSettings,
    site: Site,
    link: Callable[[], BrokerLink],
    rates: Rates = NO_RATES,
) -> Feed:
    match settings:
        case FileSettings():
            return FileFeed(settings, site, rates)
        case UrlSettings():
            return UrlFeed(web, settings, site, rates)
        case TopicSettings():
            return TopicFeed(link(), settings, site, rates)
        case OpenMeteoSettings():
            return OpenMeteoFeed(web, settings, site)
        case ForecastSolarSettings():
            return ForecastSolarFeed(web, settings, site)
    archive = make_archive(web, settings, site.market.zone, site.pv)
    archive.convert_with(site.currency, rates)
    return PriceFeed(archive, site)


@asynccontextmanager
async def open_feeds(
    site: Site,
    listed: Sequence[FeedSettings],
    connect: Callable[[], BrokerLink],
    rates: Rates = NO_RATES,
) -> AsyncIterator[list[Feed]]:
    """`connect` is called once, and only if a feed is on MQTT."""
    links: list[BrokerLink] = []

    def link() -> BrokerLink:
        links.extend([] if links else [connect()])
        return links[0]

    async with AsyncExitStack() as stack:
        web = Web(await stack.enter_async_context(aiohttp.ClientSession()), _LIVE_PATIENCE_S)
        feeds = [
            make_feed(web, entry, site, link, rates)
            for entry in listed
            if entry.source not in ONLY_HISTORY
        ]
        seen = Counter[str]()
        for feed in feeds:
            seen[feed.name] += 1
            feed.name += f" ({seen[feed.name]})" if seen[feed.name] > 1 else ""
        for opened in links:
            await stack.enter_async_context(opened.running())
        yield feeds

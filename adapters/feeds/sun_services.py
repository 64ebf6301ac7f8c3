"""How to ask each service for a site's PV: tomorrow's, or that of past years."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import reduce
from itertools import groupby
from urllib.parse import quote

import numpy as np

from adapters.feeds.archive import Archive, Days
from adapters.feeds.feed import Delivery, Feed
from adapters.feeds.http import Client, FeedError, Limits, Web
from adapters.feeds.pacing import Allowance
from adapters.feeds.settings import ForecastSolarSettings, KeylessSettings, OpenMeteoSettings
from adapters.files.resampling import Resampler
from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints
from adapters.formats.joining import join
from adapters.formats.weather import OPEN_METEO, TEMPERATURE
from adapters.formats.zones import MARKET_CALENDAR
from adapters.settings import revealed
from trader.errors import InputError
from trader.inputs.timeline import DAYS_AHEAD, Series
from trader.markets.zones import Zone
from trader.site import Site
from trader.site.flows import Pv
from trader.site.heat import Heat


def located(pv: Pv | None, source: str) -> Pv:
    if not pv or pv.latitude is None:
        raise InputError(
            f"{source} needs to know where the PV is; set latitude and longitude under [pv]"
        )
    return pv


def _sum_of_planes(pv: Pv, documents: Sequence[Document], series: Series) -> Document:
    tracks = [track for document in documents if (track := document.track(series))]
    if len(tracks) < len(documents):
        if not all(document.is_empty for document in documents):
            raise FeedError("the reply holds no PV power")
        return Document("nothing")
    shared_s = reduce(np.intersect1d, (track.starts_s for track in tracks))
    tracks = [track.where(np.isin(track.starts_s, shared_s)) for track in tracks]
    total_kw = np.sum([track.values for track in tracks], axis=0).clip(0, pv.most_on_offer_kw)
    return replace(
        documents[0], tracks=[replace(tracks[0], values=total_kw.round(3), issued_at_s=None)]
    )


class OpenMeteoFeed(Feed):
    _LIMITS = Limits((Allowance(600, 60), Allowance(5000, 3600), Allowance(10_000, 86400)), 60)
    _VARIABLES = "shortwave_radiation,diffuse_radiation,temperature_2m"

    def __init__(self, web: Web, settings: OpenMeteoSettings, site: Site) -> None:
        self._site, self._pv = site, site.pv
        if site.heat and site.heat.latitude is not None:
            self._pv = site.pv if site.pv and site.pv.latitude is not None else None
            place: Pv | Heat = self._pv or site.heat
        elif site.heat and not site.pv:
            raise InputError(
                f"{settings.source} needs a place; set latitude and longitude under [heat]"
            )
        else:
            place = located(site.pv, settings.source)
        self._is_ensemble = settings.source.endswith("ensemble")
        host, path, block, model, poll_s = (
            ("ensemble-api", "ensemble", "hourly", "icon_eu_eps", 6 * 3600.0)
            if self._is_ensemble
            else ("api", "forecast", "minutely_15", "best_match", 3600.0)
        )
        super().__init__(settings.source, settings.poll_seconds or poll_s, group=path)
        key = revealed(settings.token)
        base_url = settings.base_url or f"https://{'customer-' * bool(key)}{host}.open-meteo.com"
        self._url = f"{base_url.rstrip('/')}/v1/{path}"
        self._client = Client(web, settings, self._LIMITS, base_url)
        self._query: dict[str, str | float] = {
            "latitude": place.latitude or 0.0,
            "longitude": place.longitude or 0.0,
            block: self._VARIABLES,
            "models": settings.model or model,
            "forecast_days": DAYS_AHEAD + 1,  # of UTC days, which lag the site's
            # A named zone would get one offset for the whole reply, whatever the clocks do.
            "timezone": "GMT",
            "timeformat": "unixtime",
        }
        self._query |= {"apikey": self._client.hide(key)} if key else {}

    async def fetch(self, now: datetime) -> Delivery:
        try:
            document = await self._client.document(self._url, Hints(), self._query)
        except FeedError as error:
            if not (
                self._is_ensemble and "apikey" in self._query and error.status in (400, 401, 403)
            ):
                raise
            remedy = "with a key, the ensemble needs Open-Meteo's Professional plan"
            raise FeedError(f"{error}; {remedy}", error.status) from None
        if document.kind != OPEN_METEO:
            raise FeedError("the reply is not a weather forecast")
        return await asyncio.to_thread(self._to_power, document)

    def _to_power(self, document: Document) -> Delivery:
        from adapters.solar import power_from_weather  # pvlib takes a second to load

        tracks = power_from_weather(self._pv, document) if self._pv else []
        air = document.track(TEMPERATURE) if self._site.heat else None
        if not (tracks or air):
            raise FeedError("the reply holds no temperature")
        resampler = Resampler.around(self._site.calendar, [*tracks, *filter(None, [air])])
        members_kw = np.array([resampler.fit(track) for track in tracks]).round(2)
        forecast = {Series.PV_FORECAST: members_kw.mean(axis=0).round(2)} if tracks else {}
        forecast |= {Series.TEMPERATURE_FORECAST: resampler.fit(air).round(2)} if air else {}
        return Delivery(resampler.start, forecast, list(members_kw) if len(tracks) > 1 else [])


class ForecastSolarFeed(Feed):
    _FREE_LIMITS = Limits((Allowance(12, 3600),), penalty_s=3600)

    def __init__(self, web: Web, settings: ForecastSolarSettings, site: Site) -> None:
        self._site, self._pv = site, located(site.pv, settings.source)
        super().__init__(settings.source, settings.poll_seconds or 3600.0, group="forecast")
        base_url, key = (
            (settings.base_url or "https://api.forecast.solar").rstrip("/"),
            revealed(settings.token),
        )
        self._client = Client(
            web, settings, Limits(penalty_s=600) if key else self._FREE_LIMITS, base_url
        )
        base_url += f"/{quote(self._client.hide(key), safe='')}" if key else ""
        self._urls = [
            f"{base_url}/estimate/{self._pv.latitude}/{self._pv.longitude}"
            f"/{plane.tilt_deg:g}/{plane.azimuth_deg - 180:g}/{plane.peak_kw:g}"
            for plane in self._pv.roof
        ]

    async def fetch(self, now: datetime) -> Delivery:
        planes = [await self._client.document(url, Hints(), {"time": "utc"}) for url in self._urls]
        if not (total := _sum_of_planes(self._pv, planes, Series.PV_FORECAST)).is_empty:
            return Delivery.of(self._site, total, now)
        raise FeedError("the reply holds no forecast")


class Pvgis(Archive):
    base_url = "https://re.jrc.ec.europa.eu/api/v5_3"
    series = (Series.PV,)
    limits = Limits((Allowance(30, 1),), penalty_s=5)
    covers = Days(date(2005, 1, 1), date(2023, 12, 31))

    def __init__(self, web: Web, settings: KeylessSettings, zone: Zone, pv: Pv | None) -> None:
        super().__init__(web, settings, zone)
        self._pv = located(pv, settings.source)

    def spans(self, days: Iterable[date]) -> list[Days]:
        years = (list(of_year) for _, of_year in groupby(sorted(days), lambda day: day.year))
        return [Days(of_year[0], of_year[-1]) for of_year in years]

    async def download(self, days: Days, today: date) -> Document:
        pv, planes, start = self._pv, [], MARKET_CALENDAR.start_of(days.first)
        for plane in pv.roof:
            query: dict[str, str | float] = {
                "lat": pv.latitude or 0.0,
                "lon": pv.longitude or 0.0,
                # Its years are those of UTC, in which a year of the market begins an hour early.
                "startyear": max(start.year, self.covers.first.year),
                "endyear": days.last.year,
                "angle": plane.tilt_deg,
                "aspect": plane.azimuth_deg - 180,
                "pvcalculation": 1,
                "peakpower": plane.peak_kw,
                "loss": round(100 * pv.losses, 2),
                "outputformat": "json",
            }
            planes.append(await self.client.document(f"{self.base_url}/seriescalc", Hints(), query))
        total = _sum_of_planes(pv, planes, Series.PV)
        if start.year < self.covers.first.year:  # that hour is dark throughout Europe
            night = Track.of(Series.PV, [(start.timestamp(), 3600, 0.0)])
            return join([total, Document(total.kind, [night])], salvage=True)
        return total

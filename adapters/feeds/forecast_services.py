"""How to ask for what explains a zone's prices: its demand, wind and sun, and its weather.

No service says when a past value appeared, so each gets the latest time at which it can have.
"""

import tomllib
from abc import abstractmethod
from dataclasses import replace
from datetime import date
from functools import reduce
from pathlib import Path

import numpy as np

from adapters.feeds.archive import Archive, Days
from adapters.feeds.http import FeedError, Limits, Web
from adapters.feeds.pacing import Allowance
from adapters.feeds.price_services import EnergyCharts, Entsoe, cut_short
from adapters.feeds.settings import ServiceSettings, ZoneWeatherSettings
from adapters.formats.document import Document, Track
from adapters.formats.joining import join, whole_tracks
from adapters.formats.national import DEMAND, SOLAR, WIND, WIND_OFFSHORE
from adapters.formats.weather import OPEN_METEO
from adapters.formats.zones import MARKET_CALENDAR
from adapters.settings import revealed
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.markets.zones import Zone

_HOUR_S = 3600
# By Open-Meteo's variable.
_WEATHER = {
    "wind_speed_100m": Series.regressor("zone_wind_share"),
    "shortwave_radiation": Series.regressor("zone_sun_w_m2"),
    "temperature_2m": Series.regressor("zone_temperature_c"),
}
# How long before a value's time its model run began, and how long a run takes to appear.
_RUNS_H, _APPEARS_H = {"_previous_day2": 48, "_previous_day1": 24, "": 0}, 7
_CUT_IN_M_S, _RATED_M_S = 3.0, 12.0  # of a usual turbine


class _National(Archive):
    series = (DEMAND, SOLAR, WIND)
    extras: tuple[Series, ...] = (WIND_OFFSHORE,)
    poll_seconds = 900.0

    async def download(self, days: Days, today: date) -> Document:
        parts: list[Document] = []
        for subject in self.subjects():
            try:
                parts.append(await self.ask(subject, days))
            except InputError as error:
                return cut_short(parts, error)
        return join(parts, salvage=True)

    @abstractmethod
    def subjects(self) -> list[str]:
        """Each takes a request of its own."""

    @abstractmethod
    async def ask(self, subject: str, days: Days) -> Document: ...


class EntsoeForecasts(_National, Entsoe):
    max_days = 31

    def subjects(self) -> list[str]:
        return ["A65", "A69"]

    async def ask(self, subject: str, days: Days) -> Document:
        area = "outBiddingZone_Domain" if subject == "A65" else "in_Domain"
        query = {"documentType": subject, "processType": "A01", area: self._area}
        return await self.client.document(self.base_url, self.hints, query | self._period(days))


class EnergyChartsForecasts(_National, EnergyCharts):
    """For the zone's whole country."""

    def account(self, settings: ServiceSettings) -> str:
        return f"energy-charts {self.base_url}"

    def subjects(self) -> list[str]:
        return ["load", "solar", "wind_onshore", "wind_offshore"]

    async def ask(self, subject: str, days: Days) -> Document:
        query = {"country": self.zone.name[:2].lower(), "production_type": subject}
        return await self.client.document(
            f"{self.base_url}/public_power_forecast",
            self.hints,
            {**query, "forecast_type": "day-ahead", **self._period(days)},
            no_data=[404],
        )


def _places() -> dict[str, list[list[float]]]:
    return tomllib.loads(Path(__file__).with_name("places.toml").read_text(encoding="utf-8"))


class ZoneWeather(Archive):
    """Open-Meteo's forecasts as they stood one and two days ahead, as means over a few places."""

    base_url = "https://previous-runs-api.open-meteo.com"
    series = tuple(_WEATHER.values())
    zones = (*Archive.zones, "GB")
    # A request for a month counts as three calls.
    limits = Limits((Allowance(200, 60), Allowance(1600, 3600), Allowance(3300, 86400)), 60)
    max_days, poll_seconds = 31, 3600.0
    covers = Days(date(2024, 3, 1), date.max)

    def __init__(self, web: Web, settings: ZoneWeatherSettings, zone: Zone) -> None:
        super().__init__(web, settings, zone)
        self._places = settings.places or _places()[zone.name]
        self._options = {"models": settings.model} if settings.model else {}
        if key := revealed(settings.token):
            self._options["apikey"] = self.client.hide(key)
            self.base_url = self.base_url.replace("//previous-runs", "//customer-previous-runs")

    async def download(self, days: Days, today: date) -> Document:
        # The latest run of a past hour was not known ahead.
        runs = [run for run, hours in _RUNS_H.items() if hours or days.last > today]
        query = {
            "hourly": ",".join(name + run for name in _WEATHER for run in runs),
            "start_date": str(days.first - DAY),  # of UTC days, which lag the market's
            "end_date": str(days.last + DAY),
            "wind_speed_unit": "ms",
            "timezone": "GMT",
            "timeformat": "unixtime",
        }
        replies = [
            await self.client.document(
                f"{self.base_url}/v1/forecast",
                self.hints,
                {"latitude": latitude, "longitude": longitude, **query, **self._options},
            )
            for latitude, longitude in self._places
        ]
        if any(reply.kind != OPEN_METEO for reply in replies):
            raise FeedError("the reply is not a weather forecast")
        tomorrow_s = MARKET_CALENDAR.end_of(today).timestamp()
        tracks = []
        for name, run in ((name, run) for name in _WEATHER for run in runs):
            track = _mean_over_places(replies, name, run)
            tracks.append(track if run else track.where(track.starts_s >= tomorrow_s))
        return Document(OPEN_METEO, whole_tracks([Document(OPEN_METEO, tracks)], salvage=True))


def _mean_over_places(replies: list[Document], name: str, run: str) -> Track:
    """By the hour. A value of an instant stands for the hour that begins with it."""
    tracks = [track for reply in replies if (track := reply.track(name + run))]
    if len(tracks) < len(replies):
        raise FeedError(f"the reply has no {name}{run}")
    shared_s = reduce(np.intersect1d, (track.starts_s for track in tracks))
    values = np.array([track.values[np.isin(track.starts_s, shared_s)] for track in tracks])
    means = (_turbine_share(values) if name.startswith("wind") else values).mean(axis=0)
    starts_s = -(-shared_s // _HOUR_S) * _HOUR_S
    issued_at_s = starts_s.astype(float) + _HOUR_S * (1 + _APPEARS_H - _RUNS_H[run])
    track = Track(_WEATHER[name], starts_s, np.full(len(means), _HOUR_S), means.round(3))
    return replace(track, issued_at_s=issued_at_s).given()


def _turbine_share(speeds_m_s: Floats) -> Floats:
    cubes = speeds_m_s.clip(_CUT_IN_M_S, _RATED_M_S) ** 3
    return np.asarray((cubes - _CUT_IN_M_S**3) / (_RATED_M_S**3 - _CUT_IN_M_S**3))

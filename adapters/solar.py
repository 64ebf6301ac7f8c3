"""Turns irradiance into the power of a site's roof planes, with pvlib."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pvlib import irradiance, pvsystem, solarposition, temperature

from adapters.formats.document import PLANE_IRRADIANCE, Document, Track
from adapters.formats.weather import TEMPERATURE
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.inputs.timeline import Series
from trader.site.flows import Pv

_PIECE_S = 900
_GLOBAL, _DIFFUSE, _DIRECT = "shortwave_radiation", "diffuse_radiation", "direct_radiation"
_POWER_PER_KELVIN = -0.0037  # crystalline silicon
_MILD_C = 15.0
_CLEAR_MARGIN = 1.3
_LOWEST_SUN = 0.02  # as the cosine of its zenith; keeps twilight from dividing by zero


def power_in_plane(pv: Pv, document: Document) -> Track:
    """From PVGIS's irradiance, which is already that of the panels' plane."""
    track = document.track(PLANE_IRRADIANCE)
    assert track
    air_c = _air_c(document.track(TEMPERATURE), track.starts_s + track.lengths_s // 2)
    power_kw = _panel_kw(pv.peak_kw, track.values, air_c)
    return replace(track, name=Series.PV, values=_delivered_kw(pv, power_kw))


def power_from_weather(pv: Pv, document: Document) -> list[Track]:
    """One track for each member of an Open-Meteo reply, by the quarter-hour."""
    if pv.latitude is None:
        raise InputError("to turn it into power, set latitude and longitude under [pv]")
    members = [t for t in document.tracks if t.name.startswith(_GLOBAL) and len(t.given().values)]
    if not members:
        raise InputError(f"it has no values of {_GLOBAL}; ask for that, from a model that has it")
    # A reply may hold both means and instants. The means are preferred.
    members = [t for t in members if "_instant" not in t.name] or members
    sky = _Sky(pv, members[0])
    return [sky.power(member, document) for member in members]


class _Sky:
    """The sun's place in each quarter-hour of a track's spans."""

    def __init__(self, pv: Pv, spans: Track) -> None:
        self._pv, self._pieces = pv, int(spans.lengths_s[0]) // _PIECE_S
        self._starts_s = (spans.starts_s[:, None] + _PIECE_S * np.arange(self._pieces)).ravel()
        self._middles_s = self._starts_s + _PIECE_S // 2
        times = pd.to_datetime(self._middles_s, unit="s", utc=True)
        sun = solarposition.get_solarposition(times, pv.latitude, pv.longitude)
        self._zenith, self._azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        self._days = times.day_of_year.to_numpy()
        # Within a span, light is shared out by the sun's height, so that dawn stays dark.
        height = np.maximum(np.cos(np.radians(self._zenith)), 0).reshape(-1, self._pieces) + 1e-6
        self._shares = (height / height.mean(axis=1, keepdims=True)).ravel()

    def power(self, member: Track, document: Document) -> Track:
        suffix = member.name.removeprefix(_GLOBAL)
        total = self._spread(member)
        diffuse = irradiance.erbs(total, self._zenith, self._days)["dhi"]
        for name in (_DIRECT, _DIFFUSE):
            part = document.track(name + suffix)
            if part and np.array_equal(part.starts_s, member.starts_s):
                stated = self._spread(part) if name == _DIFFUSE else total - self._spread(part)
                diffuse = np.where(np.isnan(stated), diffuse, stated.clip(0, total))
        above_air = irradiance.get_extra_radiation(self._days)
        height = np.maximum(np.cos(np.radians(self._zenith)), _LOWEST_SUN)
        # No clear sky lets more through (Meinel), so at a low sun the rest must be diffuse.
        clearest = _CLEAR_MARGIN * above_air * 0.7 ** (height**-0.678) * (self._zenith < 90)
        beam = np.minimum((total - diffuse) / height, clearest)
        diffuse = total - beam * height
        air = document.track(TEMPERATURE + suffix.removeprefix("_instant"))
        air_c, power_kw = _air_c(air, self._middles_s), np.zeros(len(total))
        for plane in self._pv.roof:
            in_plane = irradiance.get_total_irradiance(
                plane.tilt_deg, plane.azimuth_deg, self._zenith, self._azimuth,
                dni=beam, ghi=total, dhi=diffuse, dni_extra=above_air, model="haydavies",
            )["poa_global"]  # fmt: skip
            power_kw += _panel_kw(plane.peak_kw, in_plane, air_c)
        lengths_s = np.full(len(total), _PIECE_S)
        return Track(
            Series.PV_FORECAST, self._starts_s, lengths_s, _delivered_kw(self._pv, power_kw)
        )

    def _spread(self, track: Track) -> Floats:
        return np.asarray(np.maximum(np.repeat(track.values, self._pieces), 0) * self._shares)


def _air_c(track: Track | None, times_s: Ints) -> Floats:
    known = track and track.given()
    if not known or not len(known.values):
        return np.full(len(times_s), _MILD_C)
    return np.asarray(np.interp(times_s, known.starts_s + known.lengths_s / 2, known.values))


def _panel_kw(peak_kw: float, in_plane_w_m2: Floats, air_c: Floats) -> Floats:
    cell_c = temperature.faiman(in_plane_w_m2, air_c)
    return np.asarray(pvsystem.pvwatts_dc(in_plane_w_m2, cell_c, peak_kw, _POWER_PER_KELVIN))


def _delivered_kw(pv: Pv, panel_kw: Floats) -> Floats:
    return (panel_kw * (1 - pv.losses)).clip(0, pv.most_on_offer_kw).round(2)

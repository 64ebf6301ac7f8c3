"""Replies of Open-Meteo, Forecast.Solar and PVGIS."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from adapters.formats.document import PLANE_IRRADIANCE, PV_PER_PEAK, Document, Track
from adapters.formats.hints import Hints
from adapters.formats.limits import check_table_size
from adapters.formats.replies import Json, epoch_s
from trader.errors import InputError
from trader.inputs.market_time import calendar_for
from trader.inputs.timeline import Series

OPEN_METEO, TEMPERATURE = "Open-Meteo", "temperature_2m"
OPEN_METEO_BLOCKS = {"minutely_15": 900, "hourly": 3600}
_QUARTER_S = 900
_PVGIS_STAMP = re.compile(r"\b\d{8}:\d{4}\b")


def read_open_meteo(reply: Json, _: Hints) -> Document:
    """Each variable under its own name. A value of an instant spans the half steps around it."""
    tracks: dict[str, Track] = {}
    for block, step_s in OPEN_METEO_BLOCKS.items():
        columns = dict(reply.get(block, {}))
        # A named time zone means one fixed offset for the whole reply, whatever the clocks do.
        offset_s = reply.get("utc_offset_seconds", 0)
        times = columns.pop("time", [])
        stamps_s = [
            epoch_s(t, assume_utc=True) - offset_s if isinstance(t, str) else t for t in times
        ]
        for name, values in columns.items():
            is_mean = any(w in name for w in ("radiation", "irradiance")) and "_instant" not in name
            before_s = step_s if is_mean else step_s // 2
            spans = [(s - before_s, step_s, v) for s, v in zip(stamps_s, values, strict=True)]
            tracks.setdefault(name, Track.of(name, spans))
    for block in OPEN_METEO_BLOCKS:
        for name, unit in reply.get(f"{block}_units", {}).items():
            if name.startswith(TEMPERATURE) and unit.endswith("F"):
                raise InputError("its temperatures are in Fahrenheit; ask for Celsius")
    return Document(OPEN_METEO, list(tracks.values()))


def read_forecast_solar(reply: Json, _: Hints) -> Document:
    """Spreads each period's energy evenly over it. Nights, which the reply leaves out, are zero."""
    info, periods = reply["message"]["info"], reply["result"].get("watt_hours_period")
    if periods is None:
        raise InputError("it has no watt_hours_period; get Forecast.Solar's whole estimate")
    if not periods:
        return Document("Forecast.Solar")
    zone = ZoneInfo(info["timezone"])
    ends = [datetime.fromisoformat(stamp) for stamp in periods]
    ends = [end.astimezone(zone) if end.tzinfo else end.replace(tzinfo=zone) for end in ends]
    calendar = calendar_for(zone.key, 15)
    first_s, last_s = (
        calendar.start_of(min(ends).date()).timestamp(),
        calendar.end_of(max(ends).date()).timestamp(),
    )
    check_table_size(int(last_s - first_s) // _QUARTER_S, 1)
    edges_s = np.arange(int(first_s), int(last_s) + 1, _QUARTER_S)
    ends_s, energies_wh = np.array(
        sorted(zip((e.timestamp() for e in ends), periods.values(), strict=True)), float
    ).T
    power_kw = (
        np.diff(np.interp(edges_s, ends_s, np.cumsum(energies_wh))) * 3600 / _QUARTER_S / 1000
    )
    issued = info.get("time_utc")
    issued_at_s = np.full(len(power_kw), epoch_s(issued)) if issued else None
    lengths_s = np.full(len(power_kw), _QUARTER_S)
    return Document(
        "Forecast.Solar",
        [Track(Series.PV_FORECAST, edges_s[:-1], lengths_s, power_kw, issued_at_s)],
    )


def is_pvgis_csv(text: str) -> bool:
    return re.search(r"(?i)Gb?\(i\)", text[:4000]) is not None and bool(
        _PVGIS_STAMP.search(text[:4000])
    )


def read_pvgis_csv(text: str, _: Hints) -> Document:
    lines = [line.replace('"', "") for line in text.split("\n") if line.strip()]
    data = [number for number, line in enumerate(lines) if _PVGIS_STAMP.search(line)]
    header = next(line for line in reversed(lines[: data[0]]) if "time" in line.lower())
    delimiter = max(",;\t", key=header.count)
    names = [name.strip().capitalize() for name in header.split(delimiter)]
    cells = (lines[number].replace(" ", "").split(delimiter) for number in data)
    rows = [
        {n: cell.replace(",", ".") for n, cell in zip(names, row, strict=True)} for row in cells
    ]
    rows = [row | {"time": row["Time"]} for row in rows]
    nominal = re.search(r"(?i)nominal power.*\(kWp\):\W*(\d[\d.]*)", text[:4000])
    return _pvgis(rows, nominal and float(nominal[1]))


def read_pvgis_json(reply: Json, _: Hints) -> Document:
    return _pvgis(
        reply["outputs"]["hourly"], reply.get("inputs", {}).get("pv_module", {}).get("peak_power")
    )


def _pvgis(rows: Sequence[Mapping[str, Any]], peak_kw: float | None) -> Document:
    # A stamp is the satellite's moment within the UTC hour that it stands for.
    hours_s = [epoch_s(f"{row['time'][:8]}T{row['time'][9:11]}", assume_utc=True) for row in rows]

    def track(name: str, *keys: str) -> Track:
        totals = (round(sum(float(row[key]) for key in keys), 6) for row in rows)
        return Track.of(name, [(s, 3600, total) for s, total in zip(hours_s, totals, strict=True)])

    if not rows:
        return Document("PVGIS")
    parts = ("G(i)",) if "G(i)" in rows[0] else ("Gb(i)", "Gd(i)", "Gr(i)")
    tracks = [track(PLANE_IRRADIANCE, *parts), track(TEMPERATURE, "T2m")]
    if "P" in rows[0]:
        watts = track(Series.PV, "P")
        tracks.insert(0, replace(watts, values=(watts.values / 1000).round(9)))
        if peak_kw:
            tracks.insert(0, replace(watts, name=PV_PER_PEAK, values=watts.values / 1000 / peak_kw))
    return Document("PVGIS", tracks, ["PVGIS's figures are modelled, not metered"])

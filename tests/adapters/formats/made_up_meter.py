"""Two days of a made-up meter, and ways to write them down and to check them."""

import io

import numpy as np
import pandas as pd

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from trader.inputs.timeline import Series

EDGES = pd.date_range("2025-06-12", "2025-06-14", freq="15min", tz="Europe/Berlin")
STARTS, ENDS = EDGES[:-1], EDGES[1:]
KW = np.random.default_rng(2).integers(10, 90, len(STARTS)) / 10
SUN_KW = (8 * np.cos((STARTS.hour.to_numpy() - 13) * np.pi / 12)).clip(0).round(1)
COUNTS_KWH = (700 + np.append(0, KW.cumsum()) / 4).round(3)
NAIVE = "%d.%m.%Y %H:%M"


def assert_holds(document, expected):
    assert {track.name for track in document.tracks} == set(expected)
    for series, power_kw in expected.items():
        track, is_given = document.track(series).given(), ~np.isnan(power_kw)
        np.testing.assert_array_equal(track.starts_s, STARTS.as_unit("s").astype("int64")[is_given])
        np.testing.assert_allclose(track.values, power_kw[is_given], atol=1e-6)


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
    return buffer.getvalue()


def in_rows(**labelled):
    parts = [
        {"t": STARTS, "kind": label, "value": kw, "unit": "kW"} for label, kw in labelled.items()
    ]
    return pd.concat(map(pd.DataFrame, parts))


LOAD, BOTH = {Series.LOAD: KW}, {GRID_IMPORT: KW, GRID_EXPORT: SUN_KW}

"""Kinds of meter export, each with made-up values and no vendor's entry to help."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.vendors import NO_VENDOR, find_vendor, known_vendors
from tests.adapters.formats.made_up_meter import (
    BOTH,
    COUNTS_KWH,
    EDGES,
    ENDS,
    KW,
    LOAD,
    NAIVE,
    STARTS,
    SUN_KW,
    assert_holds,
    in_rows,
    workbook,
)
from tests.adapters.formats.test_tables import csv, read
from trader.inputs.timeline import Series


def nested(**series):
    meters = [
        {
            "type": name,
            "values": [{"date": str(t), "value": v} for t, v in zip(STARTS, kw, strict=True)],
        }
        for name, kw in series.items()
    ]
    return json.dumps({"message": "OK", "result": {"unit": "kW", "meters": meters}}).encode()


BY_DAY = pd.DataFrame(
    {"day": STARTS.strftime("%d.%m.%Y"), "Zeit": STARTS.strftime("%H:%M"), "kW": KW}
)
IS_KEPT = (STARTS.minute == 0) | ~np.isin(range(192), range(40, 100))
LAYOUTS = {
    "energy beside power": (csv({"t": STARTS, "kWh": KW / 4, "kW": KW}), LOAD),
    "a total beside its phases": (
        csv({"t": STARTS, **{f"Load L{n} kW": KW / 2 for n in (1, 2)}, "Load kW": KW}),
        LOAD,
    ),
    "a total beside its rooms": (
        csv({"t": STARTS, "Load shop kW": KW / 4, "Load kW": KW, "Load hall kW": 0.75 * KW}),
        LOAD,
    ),
    "reactive power and costs beside it": (
        csv({"t": STARTS, "Bezug kvarh": 1, "Bezug EUR": 2, "Bezug max kW": 9, "Bezug kW": KW}),
        {GRID_IMPORT: KW},
    ),
    "the direction in a column": (
        csv({"t": STARTS, "Richtung": "Einspeisung", "Verbrauch kW": SUN_KW}),
        {GRID_EXPORT: SUN_KW},
    ),
    "a label in either case": (
        csv(
            in_rows(Import=KW).assign(kind=["Import", "IMPORT"] * 96, unit=["kW", "KW", "kW"] * 64)
        ),
        {GRID_IMPORT: KW},
    ),
    "a column for each flow": (
        csv(
            {
                "t": STARTS,
                "Grid to consumers kW": KW,
                "PV to grid kW": SUN_KW / 2,
                "PV to consumers kW": pd.Series(SUN_KW / 2).replace(0, np.nan),
            }
        ),
        {GRID_IMPORT: KW, GRID_EXPORT: SUN_KW / 2, Series.PV: SUN_KW, Series.LOAD: KW + SUN_KW / 2},
    ),
    "tariffs known only by taking turns": (
        csv(
            {"t": STARTS}
            | {
                f"Electricity {n} {way}kW": kw * (STARTS.hour // 12 == n - 1)
                for way, kw in (("", KW), ("Returned ", SUN_KW))
                for n in (1, 2)
            }
        ),
        BOTH,
    ),
    "estimates in a column of their own": (
        csv(
            {
                "t": STARTS,
                "Last kW": np.where(KW > 2, KW, np.nan),
                "Ersatzwert": np.where(KW > 2, np.nan, KW),
            }
        ),
        LOAD,
    ),
    "W and kW in one column": (
        csv({"t": STARTS, "Load": [f"{kw} kW" if kw > 2 else f"{1000 * kw:.0f} W" for kw in KW]}),
        LOAD,
    ),
    "a row for each date, above its times": (
        csv(
            {
                "t": ["12.06.2025", *BY_DAY.Zeit[:96], "13.06.2025", *BY_DAY.Zeit[96:]],
                "Last kW": np.insert(KW, [0, 96], np.nan),
            }
        ),
        LOAD,
    ),
    "local time labelled with its winter offset": (
        csv({"t": STARTS.strftime(NAIVE), "Time zone": "UTC+01:00", "Load kW": KW}),
        LOAD,
    ),
    "a second block in another unit": (
        csv({"t": STARTS[:96], "Last kW": KW[:96]})
        + csv({"t": STARTS[96:], "Last kWh": KW[96:] / 4}),
        LOAD,
    ),
    "a second block whose title has another unit": (
        csv({"t": STARTS[:96], "Last": KW[:96]}, above="Einheit,kW\n")
        + csv({"t": STARTS[96:], "Last": KW[96:] / 4}, above="Einheit,kWh\n"),
        LOAD,
    ),
    "a second block with its columns swapped": (
        csv({"t": STARTS[:96], "Bezug kW": KW[:96], "Einspeisung kW": SUN_KW[:96]})
        + csv({"t": STARTS[96:], "Einspeisung kW": SUN_KW[96:], "Bezug kW": KW[96:]}),
        BOTH,
    ),
    "one midnight a second early": (
        csv({"t": STARTS - pd.to_timedelta(1 * (np.arange(192) == 96), "s"), "Last kW": KW}),
        LOAD,
    ),
    "a column of shifts": (
        csv({"t": STARTS, "Last kW": KW, "Betrieb": np.where(SUN_KW > 0, "Produktion", "Ruhe")}),
        LOAD,
    ),
    "only the direction that flowed": (
        csv(
            {"t": STARTS, "kW": abs(KW - SUN_KW), "Way": np.where(KW > SUN_KW, "Import", "Export")}
        ),
        {GRID_IMPORT: (KW - SUN_KW).clip(0), GRID_EXPORT: (SUN_KW - KW).clip(0)},
    ),
    "last year beside it": (csv({"t": STARTS, "Verbrauch Vorjahr kW": 1, "2025 kW": KW}), LOAD),
    "rows lost for half a day": (
        csv(pd.DataFrame({"t": STARTS, "Last kWh": KW / 4})[IS_KEPT]),
        {Series.LOAD: np.where(IS_KEPT, KW, np.nan)},
    ),
    "a new meter that begins higher": (
        csv({"t": EDGES, "Bezug kWh": COUNTS_KWH + 100 * (np.arange(193) > 50)}),
        {GRID_IMPORT: np.where(np.arange(192) == 50, np.nan, KW)},
    ),
    "three decimals and semicolons": (
        csv({"t": STARTS, "Last kW": KW}, sep=";", decimal=",", float_format="%.3f"),
        LOAD,
    ),
    "a web page": (pd.DataFrame({"t": STARTS, "Last kW": KW}).to_html(index=False).encode(), LOAD),
    "a running sum beside it": (
        csv({"t": STARTS, "Last kWh": KW / 4, "Last total kWh": KW.cumsum() / 4}),
        LOAD,
    ),
    "a new meter's number": (
        csv(
            {
                "t": EDGES,
                "Meter": ["A"] * 51 + ["B"] * 142,
                "Bezug kWh": COUNTS_KWH + 3 * (np.arange(193) > 50),
            }
        ),
        {GRID_IMPORT: np.where(np.isin(range(192), (50, 51)), np.nan, KW)},
    ),
    "in and out": (csv(in_rows(In=KW, Out=SUN_KW).rename(columns={"kind": "Direction"})), BOTH),
    "the direction, unit and zone in a preamble": (
        csv(
            {"t": STARTS.tz_convert("UTC").strftime(NAIVE), "Wert": 1000 * SUN_KW},
            above="Export vom 01.07.2025\nOBIS,1-1:2.5.0\nEinheit,W\nZeitzone,UTC\n",
        ),
        {GRID_EXPORT: SUN_KW},
    ),
    "two rows of headings": (
        csv(
            {"t": STARTS, "a": KW, "b": SUN_KW},
            header=False,
            above=",Import,Export\nTime,Mean kW,Mean kW\n",
        ),
        BOTH,
    ),
    "a section for each direction": (
        csv({"t": STARTS, "kW": KW}, above="Bezug\n")
        + csv({"t": STARTS, "kW": SUN_KW}, above="Einspeisung\n"),
        BOTH,
    ),
    "a sheet for each direction": (
        workbook(
            Bezug={"Zeit": STARTS.astype(str), "kW": KW},
            Einspeisung={"Zeit": STARTS.astype(str), "kW": SUN_KW},
        ),
        BOTH,
    ),
    "a sheet for each day, and one of totals": (
        workbook(
            a={"Zeit": STARTS[:96].astype(str), "Last kW": KW[:96]},
            b={"Zeit": STARTS[96:].astype(str), "Last kW": KW[96:]},
            c={"Zeit": ["12.06.2025", "13.06.2025"], "Last kW": [5, 5]},
        ),
        LOAD,
    ),
    "a column for each day": (
        csv(BY_DAY.pivot(index="Zeit", columns="day", values="kW").reset_index(), above="In kW\n"),
        LOAD,
    ),
    "numbered columns": (
        csv(
            pd.DataFrame(KW.reshape(2, 96), ["2025-06-12", "2025-06-13"], range(1, 97)).reset_index(
                names="Date"
            ),
            above="Load in kW\n",
        ),
        LOAD,
    ),
    "the date only in each day's first row": (
        csv(BY_DAY.assign(day=BY_DAY.day.mask(BY_DAY.day.duplicated()))),
        LOAD,
    ),
    "a day's total under a bare date": (
        csv({"t": [*STARTS.strftime(NAIVE), "12.06.2025"], "Last kWh": [*KW / 4, 99]}),
        LOAD,
    ),
    "ends on their last second": (
        csv({"t": ENDS - pd.Timedelta(seconds=1), "Last kW": KW}),
        LOAD,
    ),
    "a logger that is seconds late": (
        csv({"t": STARTS + pd.to_timedelta(np.arange(192) % 4, "s"), "Last kWh": KW / 4}),
        LOAD,
    ),
    "a counter with a dropout and an exchange": (
        csv(
            {
                "t": EDGES,
                "Bezug kWh": np.r_[COUNTS_KWH[:9], 0, COUNTS_KWH[10:99], COUNTS_KWH[99:] - 700],
            }
        ),
        {GRID_IMPORT: np.where(np.isin(range(192), (8, 9, 98)), np.nan, KW)},
    ),
    "a counter for each day": (
        csv(
            {
                "t": EDGES,
                "Daily yield (kWh)": np.append(0, SUN_KW.reshape(2, 96).cumsum(axis=1) / 4),
            }
        ),
        {Series.PV: SUN_KW},
    ),
    "power whenever it changes": (
        csv(
            {
                "t": EDGES.union(STARTS + pd.Timedelta(seconds=437)),
                "Load kW": np.append(KW.repeat(2), 0),
            }
        ),
        LOAD,
    ),
    "hours beside quarter-hours": (
        csv({"t": STARTS, "Load kWh": np.where(STARTS.minute == 0, 2, np.nan), "PV kW": SUN_KW}),
        None,
    ),
    "nested meters": (nested(Purchased=KW, FeedIn=SUN_KW, SelfConsumption=KW), BOTH),
    "JSON by time": (
        json.dumps({"load_kw": dict(zip(map(str, STARTS), KW, strict=True))}).encode(),
        LOAD,
    ),
    "Cyrillic": (
        csv({"Дата и время": STARTS, "Потребление, kW": KW}, "cp1251", sep=";"),
        LOAD,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_it_is_read_with_no_option_but_the_time_zone(name):
    content, expected = LAYOUTS[name]
    document = read(content, timezone="Europe/Berlin")
    if expected:
        assert_holds(document, expected)
    else:
        assert set(document.track(Series.LOAD).values) == {2}


def an_example_of(pattern):
    """The first choice at every turn."""
    for parts, example in (
        (r"\([^()]*\)\?|\.\*$", ""),
        (r"\(([^()|]*)[^()]*\)", r"\1"),
        (r"\|.*", ""),
        (r"\\d\{6\}", "123456"),
        (r"\\w\+|\.\*", "x"),
        (r" $", " x"),
    ):
        pattern = re.sub(parts, example, pattern)
    return pattern


@pytest.mark.parametrize(
    "vendor", [v for v in known_vendors() if not v.prices], ids=lambda vendor: vendor.name
)
def test_every_vendor_is_recognised_by_its_own_headings_and_by_no_others(vendor):
    columns = [Column(an_example_of(pattern).title(), []) for pattern in vendor.headings]
    assert find_vendor(Table([], columns, ";", "", (), (an_example_of(vendor.mentions),))) == vendor
    assert find_vendor(Table([], [Column("Time", []), Column("Load", [])], ";", "")) == NO_VENDOR

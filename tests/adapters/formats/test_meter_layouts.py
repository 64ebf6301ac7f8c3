"""Kinds of meter export, each with made-up values and no vendor's entry to help."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.questions import UnclearError
from adapters.formats.table.vendors import known_vendors
from tests.adapters.formats.test_tables import csv, read, zipped
from trader.errors import InputError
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


def nested(**series):
    meters = [
        {
            "type": name,
            "values": [{"date": str(t), "value": v} for t, v in zip(STARTS, kw, strict=True)],
        }
        for name, kw in series.items()
    ]
    return json.dumps({"message": "OK", "result": {"unit": "kW", "meters": meters}}).encode()


LOAD, BOTH = {Series.LOAD: KW}, {GRID_IMPORT: KW, GRID_EXPORT: SUN_KW}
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


def test_a_column_named_twice_adds_up_and_a_repeated_heading_is_asked_about():
    content = csv(in_rows(shop=KW / 4, hall=0.75 * KW))
    with pytest.raises(
        UnclearError, match="'shop value', 'hall value'; choose with --column load="
    ):
        read(content)
    assert_holds(read(content, column=["shop", "hall"]), LOAD)


def test_what_is_left_out_is_said():
    status = np.where(
        np.arange(192) < 3, "missing", np.where(np.arange(192) < 5, "estimated", "ok")
    )
    sheets = {"a": {"t": STARTS.astype(str), "Load kW": KW, "Status": status, "Flow": KW}}
    document = read(workbook(**sheets, b={"Customer": ["A"]}))
    assert_holds(document, {Series.LOAD: np.where(status == "missing", np.nan, KW)})
    assert document.ignored_columns == ["Flow"]
    for words in ("the sheet 'b'", "3 row(s) marked 'missing'", "2 row(s) marked 'estimated'"):
        assert any(words in note for note in document.notes)


def test_a_counter_tells_ends_where_nothing_else_does():
    columns = {"t": ENDS, "Bezug kWh": KW / 4, "Bezug Zählerstand kWh": COUNTS_KWH[1:]}
    document = read(csv(pd.DataFrame(columns)[7:150]))
    assert_holds(document, {GRID_IMPORT: np.where(np.isin(range(192), range(7, 150)), KW, np.nan)})


@pytest.mark.parametrize(
    ("columns", "likely"),
    [
        ({"Value kW": SUN_KW}, ["export=Value kW"]),
        ({"A kW": SUN_KW, "B kW": SUN_KW / 2}, ["pv=A kW", "pv=B kW"]),
        ({"PV 1 kW": SUN_KW, "PV 2 kW": SUN_KW}, ["pv=HEADING"]),
        ({"Lieferung kW": KW, "Bezug kW": SUN_KW}, ["import=Lieferung kW", "export=Bezug kW"]),
        ({"t": STARTS.strftime(NAIVE), "Zeitzone": "UTC+1", "Last kW": KW}, ["Europe/Berlin"]),
        ({"Verbrauch Wärmepumpe kW": KW / 3, "Gesamt kW": KW}, ["load=HEADING"]),
        ({"Production kW": 25}, ["export=Production kW"]),
        ({"Price": 50 * KW, "Currency": "DKK"}, ["price=EUR/MWh", "DKK=NUMBER"]),
        ({"Load power": 1000 * KW}, ["load=W"]),
        ({"Grid (kW)": SUN_KW - KW}, ["export=Grid (kW)"]),
        ({"Einspeisung kW": SUN_KW, "Wert kW": KW}, ["import=Wert kW"]),
        ({"Load kWh": KW.reshape(2, 96).cumsum(axis=1).ravel()}, ["load=kWh counter"]),
    ],
)
def test_values_that_speak_against_a_guess_raise_a_question(columns, likely):
    with pytest.raises(UnclearError) as error:
        read(csv({"t": STARTS} | columns))
    assert [question.likely for question in error.value.questions] == likely


def test_all_that_is_open_is_asked_at_once():
    with pytest.raises(UnclearError) as error:
        read(b"t;a;b\n01/02/2025 10:00;1.234;2\n01/02/2025 11:00;2.345;3")
    options = [question.option for question in error.value.questions]
    assert sorted(options) == ["column", "date-order", "decimal", "timezone", "unit"]


def mscons(*registers, closing="UNT+9+1'"):
    """Each register is a metering point, an OBIS code and qualified amounts."""
    text = "UNA:+.? 'UNB+UNOC:3+1:500+2:500+250614:0800+1'UNH+1+MSCONS:D:04B:UN:2.4c'"
    edges = EDGES.tz_convert("UTC").strftime("%Y%m%d%H%M?+00:303'")
    for point, code, amounts in registers:
        text += f"LOC+172+{point}'LIN+1'PIA+5+1-1?:{code}:SRW'\n"
        text += "".join(
            f"QTY+{a}'DTM+163:{edges[n]}DTM+164:{edges[n + 1]}" for n, a in enumerate(amounts)
        )
    return (text + closing).encode()


def test_mscons_gives_both_directions_and_honours_its_marks():
    drawn = ["20:0", *(f"220:{kw / 4}:KWH" for kw in KW[1:])]
    fed = [f"67:{kw}:KWT" for kw in SUN_KW]
    document = read(
        mscons(("DE1", "1.29.0", drawn), ("DE1", "2.29.0", fed), ("DE1", "5.29.0", fed))
    )
    assert_holds(document, {GRID_IMPORT: np.append(np.nan, KW[1:]), GRID_EXPORT: SUN_KW})
    assert document.ignored_columns == ["DE1 1-1:5.29.0"]
    two_points = mscons(("DE1", "2.29.0", fed), ("DE2", "2.29.0", fed))
    with pytest.raises(UnclearError, match="several registers could be the export"):
        read(two_points)
    assert_holds(read(two_points, column=["export=DE1", "export=DE2"]), {GRID_EXPORT: 2 * SUN_KW})
    with pytest.raises(InputError, match="cut off"):
        read(mscons(("DE1", "2.29.0", fed), closing=""))


def test_a_tariffs_counter_may_rest_in_a_log_of_changes():
    is_first = np.append(STARTS.hour < 12, False)
    gains = np.append(KW, 0) / 4
    logs = [
        pd.DataFrame(
            {
                "entity_id": f"sensor.import_tariff_{n}",
                "state": (90 + np.append(0, (gains * is_own).cumsum()[:-1])).round(3),
                "last_changed": EDGES,
            }
        ).drop_duplicates("state")
        for n, is_own in ((1, is_first), (2, ~is_first))
    ]
    assert_holds(read(csv(pd.concat(logs))), {GRID_IMPORT: KW})


def test_a_transformer_ratio_is_pointed_out_and_can_be_applied():
    content = csv({"t": STARTS, "Last kW": KW / 40, "Wandlerfaktor": 40})
    assert "factor of 40" in read(content).notes[-1]
    assert_holds(read(content, unit=["40 kW"]), LOAD)


def test_germanys_imbalance_price_is_refused_for_another_zone():
    with pytest.raises(InputError, match="no prices for AT"):
        read(csv({"t": STARTS, "reBAP unterdeckt": KW, "Einheit": "EUR/MWh"}), zone="AT")


def test_options_for_the_load_apply_to_an_import_that_stands_for_it():
    content = csv({"t": ENDS[5:], "Wert": KW[5:]}, above="Netzbezug\n")
    document = read(content, unit=["load=kW"], stamps=["load=end"])
    assert_holds(document, {GRID_IMPORT: np.where(np.arange(192) < 5, np.nan, KW)})


def test_ends_are_told_where_the_step_changes_partway():
    (track,) = read(csv({"t": ENDS[3:96:4].append(ENDS[96:]), "Last kW": 3})).tracks
    assert (track.starts_s[0], track.ends_s[-1]) == (EDGES[0].timestamp(), EDGES[-1].timestamp())


def test_a_zipped_export_keeps_its_notes():
    document = read(zipped(csv({"t": STARTS, "Load kW": KW, "x": 1})))
    assert document.ignored_columns == ["x"]


def test_every_vendor_can_be_recognised():
    assert all(vendor.headings or vendor.mentions for vendor in known_vendors())

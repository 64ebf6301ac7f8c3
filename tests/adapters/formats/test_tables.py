"""One made-up meter series, saved in the ways that people save them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from adapters.formats import limits
from adapters.formats.recognise import read_content
from plant_trader.cli.file_options import FileOptions
from trader.errors import InputError
from trader.inputs.timeline import Series

# Three days around the autumn clock change.
UTC = pd.date_range("2025-10-24T22:00Z", "2025-10-27T22:45Z", freq="15min")
LOCAL, STEP = UTC.tz_convert("Europe/Berlin"), pd.Timedelta(minutes=15)
KW = np.random.default_rng(1).integers(100, 400_000, len(UTC)) / 100
GERMAN = "%d.%m.%Y %H:%M"
NUMBER_IN_DAY = pd.Series(1, LOCAL.date).groupby(level=0).cumsum().to_numpy()


def csv(columns, encoding="utf-8", above="", **options):
    return (above + pd.DataFrame(columns).to_csv(index=False, **options)).encode(encoding)


def saved(method, columns):
    getattr(pd.DataFrame(columns), method)(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


def local(spelling=GERMAN, heading="Zeit"):
    return {heading: LOCAL.strftime(spelling), "Verbrauch (kW)": KW}


def read(content, series=Series.LOAD, **options):
    return read_content(content, FileOptions(**options).hints(series))


SAVED = {
    "byte-order mark": (csv(local(), "utf-8-sig"), {}),
    "UTF-16 with tabs": (csv(local(), "utf-16", sep="\t"), {}),
    "code page, titles": (
        csv(local(), "cp1252", "Zähler 7;\r\nStand 28.10.2025;\r\n\r\n", sep=";", decimal=","),
        {},
    ),
    "thousands marks": (
        csv(
            local()
            | {"Verbrauch (kW)": [f"{kw:_.2f}".replace(".", ",").replace("_", ".") for kw in KW]},
            sep=";",
        ),
        {},
    ),
    "American": (
        csv(local("%m/%d/%Y %I:%M %p") | {"Verbrauch (kW)": [f"{kw:,}" for kw in KW]}),
        {},
    ),
    "month names": (csv(local("%d %b %Y %H:%M")), {}),
    "newest first": (csv({name: cells[::-1] for name, cells in local().items()}), {}),
    "date and time apart": (
        csv(
            {"DATUM": LOCAL.strftime("%d.%m.%y"), "UHRZEIT": LOCAL.strftime("%H:%M"), "LAST KW": KW}
        ),
        {},
    ),
    "numbered periods": (
        csv({"Date": LOCAL.date, "Period": NUMBER_IN_DAY, "Load [MW]": KW / 1000}),
        {},
    ),
    "energy per interval": (csv({"Time": LOCAL, "Consumption kWh": KW / 4}), {}),
    "epoch": (csv({"timestamp": UTC.as_unit("s").astype("int64"), "Power (W)": KW * 1000}), {}),
    "ends": (csv({"Zeit": (LOCAL + STEP).strftime(GERMAN), "Last (kW)": KW}), {}),
    "all by option": (
        csv({"t": UTC.strftime(GERMAN), "a": KW * 1000, "b": 1}),
        {"column": ["a"], "unit": ["W"], "timezone": "UTC"},
    ),
    "offset in the heading": (
        csv({"Zeit (UTC+1)": UTC.tz_convert("Etc/GMT-1").strftime(GERMAN), "Last (kWh/h)": KW}),
        {},
    ),
    "winter time": (
        csv({"Zeit (MEZ)": UTC.tz_convert("Etc/GMT-1").strftime(GERMAN), "Last (kW)": KW}),
        {"timezone": "Etc/GMT-1"},
    ),
    "00:00 closes the day": (
        csv({"Datum": LOCAL.date, "Zeit": (LOCAL + STEP).strftime("%H:%M"), "Last (kW)": KW}),
        {},
    ),
    "ends by heading": (csv({"Endzeit": (LOCAL + STEP).strftime(GERMAN), "Last (kW)": KW}), {}),
    "workbook": (saved("to_excel", {"Zeit": LOCAL.tz_localize(None), "Last (kW)": KW}), {}),
    "Parquet": (saved("to_parquet", {"time": LOCAL, "load_kw": KW}), {}),
    "JSON": (
        pd.DataFrame({"time": UTC, "load_kw": KW})
        .to_json(orient="records", date_format="iso")
        .encode(),
        {},
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_it_reads_like_the_clean_file(name):
    content, options = SAVED[name]
    (track,) = read(content, **options).tracks
    assert track.name == Series.LOAD
    np.testing.assert_array_equal(track.starts_s, UTC.as_unit("s").astype("int64"))
    np.testing.assert_array_equal(track.lengths_s, 900)
    np.testing.assert_allclose(track.values, KW, rtol=1e-12)


def test_a_counter_is_read_by_its_steps_and_a_marked_gap_stays_one():
    counts_kwh = (1000 + np.append(0, KW[:-1]).cumsum() / 4).round(4)
    (track,) = read(csv({"time": UTC, "Verbrauch (kWh)": counts_kwh})).tracks
    np.testing.assert_allclose(track.values, KW[:-1], atol=1e-6)
    (track,) = read(csv({"time": UTC[:2], "load_kw": [5, -9999]})).tracks
    np.testing.assert_array_equal(track.values, [5, np.nan])


@pytest.mark.parametrize(
    ("heading", "message"),
    [("Price FR", "no prices for DE-LU"), ("Intraday Price", "may not be those of the day-ahead")],
)
def test_a_heading_that_names_another_zone_or_auction_is_refused(heading, message):
    with pytest.raises(InputError, match=message):
        read(csv({"time": UTC, f"{heading} (EUR/MWh)": 50}), Series.PRICE, zone="DE-LU")


def test_mixed_resolutions_keep_their_own_lengths():
    times = UTC[:96:4].append(UTC[96:192])
    (track,) = read(csv({"time": times, "Price (ct/kWh)": 8.5}), Series.PRICE).tracks
    assert track.lengths_s.tolist() == [3600] * 24 + [900] * 96
    assert set(track.values) == {85}


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (b"time,load_kw\n01/02/2025 10:00Z,1\n01/02/2025 11:00Z,2", "--date-order"),
        (b"time,load_kw\n2025-02-01 10:00,1\n2025-02-01 11:00,2", "--timezone"),
        (b"time,Load\n2025-02-01T10:00Z,1\n2025-02-01T11:00Z,2", "--unit load="),
        (b"time;load_kw\n2025-02-01T10:00Z;1.234\n2025-02-01T11:00Z;2.345", "--decimal"),
        (b"time,a,b\n2025-02-01T10:00Z,1,2", "--column"),
        (b"time,Load A kW,Load B kW\n2025-02-01T10:00Z,1,2", "--column load="),
        (SAVED["ends"][0][:-200].rpartition(b"\n")[0], "--stamps end"),
    ],
    ids=range(7),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, option):
    with pytest.raises(InputError, match=option):
        read(content)


def test_among_several_files_an_unnamed_option_spares_what_is_clear():
    hints = FileOptions(unit=["kWh"], stamps=["end"]).hints(Series.LOAD, files=2)
    content = csv({"time": UTC, "da_price_eur_mwh": 50, "pv_kw": 3, "Load": 2})
    price, pv, load = read_content(content, hints).tracks
    assert (price.values[0], pv.values[0], load.values[0]) == (50, 3, 8)
    assert price.starts_s[0] == load.starts_s[0] + 900 == UTC[0].timestamp()


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[" * 100_000, "nested more than 32"),
        (b"<a>" * 100_000, "nested more than 32"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        (b"time," * 2000 + b"\n1", "1,000 columns"),
        (zipped(b"0" * 2_000_000), "unzips to more than"),
        (zipped(zipped(b"1")), "within a ZIP"),
        (SAVED["workbook"][0][:3000], "damaged"),
        (
            b"time,load_kw\n1990-01-01T00:00Z,1\n1990-01-01T01:00Z,1\n2190-01-01T00:00Z,1",
            "60 years",
        ),
        (b'{"unix_seconds": [1761343200', "cut off"),
        (b'{"unix_seconds": [1761343200], "price": []}', "does not keep to its format"),
        (b"<html><body>Sign in</body></html>", "web page"),
        (bytes(range(256)), "not text"),
    ],
    ids=range(12),
)
def test_damaged_and_outsize_files_are_refused(monkeypatch, content, message):
    monkeypatch.setattr(limits, "MAX_UNZIPPED_BYTES", 1_000_000)
    with pytest.raises(InputError, match=message):
        read(content)


NORD_POOL_CSV = """Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);FI Price (EUR)
02.06.2025 00:00:00;02.06.2025 01:00:00;11,5;9
02.06.2025 01:00:00;02.06.2025 02:00:00;-2;9"""
ENERGINET_CSV = """TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK
2025-06-01 23:00;2025-06-02 01:00;DK1;-2,00;-15
2025-06-01 22:00;2025-06-02 00:00;DK2;7;52
2025-06-01 22:00;2025-06-02 00:00;DK1;11,50;86"""
GME_ROW = """<Prezzi15><Data>20250602</Data><Mercato>MGP</Mercato><Periodo>{}</Periodo>
<Granularity>PT15</Granularity><PUN>1</PUN><NORD>{}</NORD></Prezzi15>"""
GME_XML = f"<NewDataSet>{GME_ROW.format(1, '11,5')}{GME_ROW.format(2, -2)}</NewDataSet>"
EXPORTS = {"SE3": NORD_POOL_CSV, "DK1": ENERGINET_CSV, "IT-NORD": GME_XML}


@pytest.mark.parametrize("zone", EXPORTS)
def test_made_up_exports_of_which_there_is_no_recording(zone):
    (track,) = read(EXPORTS[zone].encode(), Series.PRICE, zone=zone).tracks
    assert track.values.tolist() == [11.5, -2]
    assert track.starts_s[0] == pd.Timestamp("2025-06-01T22:00Z").timestamp()

"""The standards for meters' data, operators' documents, and unusual ways to write the time."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from adapters.files.data_file import load_history
from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.questions import UnclearError
from tests.adapters.formats.made_up_meter import (
    BOTH,
    ENDS,
    KW,
    LOAD,
    STARTS,
    SUN_KW,
    assert_holds,
    workbook,
)
from tests.adapters.formats.test_meanings import PRICES, SIDES, SPANS
from tests.adapters.formats.test_mscons import mscons
from tests.adapters.formats.test_tables import csv, read
from tests.support import BATTERY_ALONE, make_site
from trader.errors import InputError
from trader.inputs.timeline import Series

BERLIN = {"timezone": "Europe/Berlin"}
STARTS_S = STARTS.as_unit("s").astype("int64")


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("autumn_end", ["old clock", "new clock"])
@pytest.mark.parametrize("spring_end", ["02:00", "03:00"])
@pytest.mark.parametrize("step", ["15min", "60min"])
def test_an_end_may_be_on_either_clock_at_each_change(step, spring_end, autumn_end):
    starts = pd.date_range("2024-10-26", "2025-03-31", freq=step, tz="Europe/Berlin")[:-1]
    old, new = starts.tz_localize(None) + pd.Timedelta(step), starts.shift(1).tz_localize(None)
    is_old = np.where(starts.year == 2024, autumn_end == "old clock", spring_end == "02:00")
    power_kw = np.arange(len(starts)) % 7 + 1
    document = read(csv({"Ende": np.where(is_old, old, new), "Bezug kW": power_kw}), **BERLIN)
    (track,) = document.tracks
    np.testing.assert_array_equal(track.starts_s, starts.as_unit("s").astype("int64"))
    np.testing.assert_array_equal(track.values, power_kw)


@pytest.mark.parametrize(
    "times",
    [
        {"Time period": ENDS.strftime("%m/%d/%Y %I.%M %p")},
        {"Date": STARTS.date, "Hour": STARTS.hour, "Minute": STARTS.minute},
        {"Date": STARTS.date, "Hour": STARTS.hour + 1, "Minute": STARTS.minute},
        {"Datum": STARTS.date, "Stunde": STARTS.hour, "Minuten": STARTS.minute + 15},
        {"Year": 2025, "Month": 6, "Day": STARTS.day, "Hour": STARTS.hour, "Min": STARTS.minute},
    ],
)
def test_the_time_of_day_may_have_dots_or_columns_of_its_own(times):
    assert_holds(read(csv(times | {"Load (kW)": KW}), **BERLIN), LOAD)


def test_hours_written_as_ranges_in_a_workbook_in_a_zip_file():
    hours = STARTS[::4]
    times = [f"{hour:%Y-%m-%d Kl. %H}-{(hour.hour + 1) % 24:02}" for hour in hours]
    sheet = workbook(one={"Dato": times, "NO1": KW[::4], "NO2": 1.0})
    options = {"column": ["price=NO1"], "unit": ["price=NOK/kWh"], "rate": ["NOK=10"]}
    (track,) = read(zipped(prices=sheet), **options, **BERLIN).tracks
    np.testing.assert_array_equal(track.starts_s, STARTS_S[::4])
    np.testing.assert_allclose(track.values, 100 * KW[::4])


def test_irregular_samples_give_the_power_and_the_counters_that_suit_the_units():
    seconds = np.cumsum(np.random.default_rng(1).integers(50, 400, 400))
    times = (STARTS[0] + pd.to_timedelta(seconds, "s")).strftime("%Y-%m-%dT%H:%M:%S%z")
    rows = [
        {
            "time": time,
            "power": {"solar": {"power": 1000}, "consumption": {"power": 600}},
            "total": {"solar": 50 + s / 3600, "consumption": 30 + s / 6000, "grid": {"import": 0}},
        }
        for time, s in zip(times, seconds.tolist(), strict=True)
    ]
    document = read(json.dumps({"data": rows}).encode(), unit=["pv=W", "load=kWh", "import=kWh"])
    for series, power_kw in {Series.PV: 1.0, Series.LOAD: 0.6, GRID_IMPORT: 0.0}.items():
        np.testing.assert_allclose(document.track(series).values, power_kw, atol=1e-5)
    amounts = csv({"time": times, "Load (kWh)": np.diff(seconds, prepend=0) / 1800})
    with pytest.raises(UnclearError, match="irregular"):
        read(amounts)
    np.testing.assert_allclose(read(amounts, stamps=["end"]).tracks[0].values, 2.0, atol=1e-5)


def test_older_mscons_has_one_start_and_a_step():
    text = "UNH+1+MSCONS:D:99A:UN:1.6'LOC+172+::87:CH1'DTM+163:202506120000?+02:303'DTM+672:15:806'"
    for code, power_kw in (("1.29.0*255", KW), ("2.29.0*255", SUN_KW)):
        text += f"LIN+1'PIA+5+1-1?:{code}:SWR'" + "".join(f"QTY+46:{v / 4}:KWH'" for v in power_kw)
    assert_holds(read(f"{text}UNT+9+1'".encode()), BOTH)


@pytest.mark.parametrize("code", ["1.9.0", "1.10.0", "1.29.0", "1.30.0"])
def test_mscons_takes_the_energy_of_a_quantity_that_comes_under_several_codes(code):
    energies, powers = [f"220:{kw / 4}" for kw in KW], [f"220:{round(kw)}" for kw in KW]
    assert_holds(
        read(mscons(("DE1", "1.25.0", powers), ("DE1", code, energies))), {GRID_IMPORT: KW}
    )


def nem12(*channels, closing="900\n"):
    text = "100,NEM12,202506150900,MDP,RET\n"
    for meter, suffix, unit, values in channels:
        text += f"200,{meter},E1B1Q1,{suffix},{suffix},N1,M1,{unit},15,\n"
        for day, part in zip((12, 13), np.split(values, 2), strict=True):
            text += f"300,202506{day},{','.join(map(str, part))},A,,,20250615090000,\n"
    return (text + closing).encode()


def test_nem12_adds_a_meters_channels_on_the_markets_clock():
    home = [("N1", "E1", "kWh", KW / 8), ("N1", "E2", "Wh", KW * 125)]
    home += [("N1", "B1", "KWH", SUN_KW / 4), ("N1", "Q1", "kVArh", KW)]
    document = read(nem12(*home))
    assert document.ignored_columns == ["N1 Q1"]
    for series, power_kw in BOTH.items():
        np.testing.assert_array_equal(document.track(series).starts_s, STARTS_S - 8 * 3600)
        np.testing.assert_allclose(document.track(series).values, power_kw)
    two = nem12(*home, ("N2", "E1", "kWh", KW))
    with pytest.raises(UnclearError, match="several registers could be the import"):
        read(two)
    (track,) = read(two, column=["import=N2"]).tracks
    np.testing.assert_allclose(track.values, 4 * KW)
    assert len(read(two, column=["import=N1"]).tracks) == 2
    with pytest.raises(InputError, match="cut off"):
        read(nem12(*home, closing=""))
    with pytest.raises(InputError, match="line 3: does not have 96 values"):
        read(nem12(("N1", "E1", "kWh", KW[:-2])))


def test_green_button_follows_its_links_to_each_blocks_direction_and_scale():
    def entry(content, **links):
        hrefs = [(rel, href) for rel, own in links.items() for href in own.split()]
        tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in hrefs)
        return f"<entry>{tags}<content>{content}</content></entry>"

    blocks, kinds = "", ""
    for n, (flow, unit, scale, values) in enumerate(
        [(1, 72, -3, KW * 250_000), (19, 72, 0, SUN_KW * 250), (1, 169, 0, KW)]
    ):
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>900</duration><start>{start}</start>"
            f"</timePeriod><value>{round(value)}</value></IntervalReading>"
            for start, value in zip(STARTS_S, values, strict=True)
        )
        home = f"r/UsagePoint/7/MeterReading/{n}/IntervalBlock"
        blocks += entry("<MeterReading/>", related=f"{home} r/ReadingType/{n}")
        blocks += entry(f"<IntervalBlock>{readings}</IntervalBlock>", self=f"{home}/1")
        kinds += entry(
            f"<ReadingType><flowDirection>{flow}</flowDirection><uom>{unit}</uom>"
            f"<powerOfTenMultiplier>{scale}</powerOfTenMultiplier></ReadingType>",
            self=f"r/ReadingType/{n}",
        )
    document = read(f'<feed xmlns="http://www.w3.org/2005/Atom">{blocks}{kinds}</feed>'.encode())
    assert_holds(document, {GRID_IMPORT: KW, GRID_EXPORT: SUN_KW})
    assert document.ignored_columns == ["meter 7, unit code 169"]


def test_records_in_xml_are_a_table_and_tennets_are_known():
    records = "".join(
        f"<Record><DATE>{start:%m/%d/%Y}</DATE><PTU>{n % 96 + 1}</PTU>"
        f"<TAKE_FROM_SYSTEM>{price + 9}</TAKE_FROM_SYSTEM>"
        f"<FEED_INTO_SYSTEM>{price}</FEED_INTO_SYSTEM></Record>"
        for n, (start, price) in enumerate(zip(STARTS, PRICES, strict=True))
    )
    content = f'<export from="12-06-2025"><ImbalancePrice>{records}</ImbalancePrice></export>'
    assert_holds(read(content.encode(), zone="NL"), SIDES)
    rows = (f'<v time="{t.isoformat()}" load_kw="{kw}"/>' for t, kw in zip(STARTS, KW, strict=True))
    assert_holds(read(f"<log>{''.join(rows)}</log>".encode()), LOAD)


@pytest.mark.parametrize(("market", "series"), [("MI1", Series.IDA1), ("MI-A3", Series.IDA3)])
def test_gmes_intraday_auctions_are_read_as_such(market, series):
    rows = "".join(
        f"<Prezzi><Data>{start:%Y%m%d}</Data><Mercato>{market}</Mercato>"
        f"<Periodo>{n % 96 + 1}</Periodo><NORD>{price}</NORD><SUD>1</SUD></Prezzi>"
        for n, (start, price) in enumerate(zip(STARTS, PRICES, strict=True))
    )
    assert_holds(
        read(f"<NewDataSet>{rows}</NewDataSet>".encode(), zone="IT-NORD"), {series: PRICES}
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_final_price_replaces_its_estimate_in_either_order(order):
    final = csv(pd.DataFrame(SPANS | {"AEP (EUR/MWh)": PRICES})[:96])
    estimate = csv(SPANS | {"AEP-Schätzer (EUR/MWh)": PRICES + 1})
    members = dict([("a", final), ("b", estimate)][::order])
    assert_holds(read(zipped(**members)), {Series.IMBALANCE: PRICES + np.repeat([0, 1], 96)})


def test_an_estimate_goes_on_where_the_final_long_and_short_prices_end(tmp_path):
    site = make_site(**BATTERY_ALONE, market={"imbalance": {"rule": "recorded"}})
    files = {
        "estimate": {"time": STARTS, "AEP-Schätzer (EUR/MWh)": 7, Series.PRICE: PRICES},
        "final": pd.DataFrame({"time": STARTS} | SIDES)[:96],
    }
    for name, columns in files.items():
        (tmp_path / name).write_bytes(csv(columns))
    history = load_history(site, [tmp_path / name for name in files], None)
    for series, prices in SIDES.items():
        np.testing.assert_allclose(history.columns[series], [*prices[:96], *[7] * 96])

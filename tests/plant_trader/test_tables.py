"""Data to and from DataFrames."""

import numpy as np
import pandas as pd
import pytest

import plant_trader as pt
from plant_trader.inputs.arguments import as_data, as_period

PERIOD = as_period("2025-06-02", "2025-06-03")


def history(site, data):
    return as_data(data, 60).history(site.site, PERIOD)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda data: data.tz_convert("America/New_York"),
        lambda data: data.reset_index(),
        lambda data: data.set_axis(data.index.strftime("%Y-%m-%dT%H:%MZ")),
        lambda data: data.iloc[::-1].rename_axis(None),
        lambda data: data.convert_dtypes(),
        lambda data: data.assign(remark="text"),
        lambda data: [data[["pv_kw"]], data.drop(columns="pv_kw")],
    ],
)
def test_the_shape_of_a_dataframe_changes_no_value(site, data, reshape):
    assert history(site, reshape(data)).digest == history(site, data).digest
    read = history(site, data)
    assert np.array_equal(read.columns["pv_kw"][2 : 2 + len(data)], data.pv_kw)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.tz_localize(None), "no zone"),
        (lambda data: data.reset_index(drop=True), "has no times"),
        (lambda data: data.iloc[:0], "is empty"),
        (lambda data: data.pv_kw, "to_frame"),
        (lambda data: data.drop(columns="pv_kw"), "missing column pv_kw"),
        (lambda data: pd.concat([data, data.pv_kw], axis=1), "two columns called 'pv_kw'"),
        (lambda data: pd.concat([data, data.iloc[:1] + 1]), "duplicate time 2025-05-10T00:00"),
        (
            lambda data: data.assign(pv_kw=data.pv_kw * 1000),
            r"2025-05-10T.*does not fit pv.peak_kw",
        ),
        (lambda data: data.drop(data.loc["2025-06-02"].index), "gap in da_price_eur_mwh"),
        (lambda data: data.assign(pv_kw=np.inf), "the row of 2025-05-10T00:00:00Z: pv_kw"),
        (lambda data: data.rename(columns={"load_kw": "load"}), "such as load_kw"),
        (lambda data: data.assign(pv_forecast_kw=1.0), "needs a column issued_at"),
    ],
)
def test_a_faulty_dataframe_is_refused(site, data, spoil, message):
    with pytest.raises(pt.InputError, match=message):
        history(site, spoil(data))


def test_a_meter_export_is_read_with_the_commands_options(tmp_path, caplog):
    rows = ["02.06.2025 00:15;1,5", "02.06.2025 00:30;", "02.06.2025 00:45;2", "02.06.2025 01:00;1"]
    (file := tmp_path / "meter.csv").write_text("\n".join(["Zeit;Kanal 7", *rows]))
    frame = pt.read_data(
        file,
        columns={"load": "Kanal 7"},
        units={"load": "kWh"},
        stamps={"load": "end"},
        timezone="Europe/Berlin",
        date_order="dmy",
    )
    assert frame.load_kw.tolist() == [6, 6, 8, 4]
    assert frame.index[0] == pd.Timestamp("2025-06-01 22:00Z")
    assert any("filled" in note for note in frame.attrs["notes"])
    assert caplog.messages == frame.attrs["notes"]
    with pytest.raises(pt.InputError, match="use start or end"):
        pt.read_data(file, stamps={"load": "middle"})
    with pytest.raises(pt.InputError, match="does not name its series"):
        pt.read_data(file, units="kWh")


def test_the_load_is_worked_out_only_once_all_the_data_are_there(site, data):
    net_kw = data.load_kw - data.pv_kw
    meter = pd.DataFrame({"grid_import_kw": net_kw.clip(0), "grid_export_kw": (-net_kw).clip(0)})
    read = history(site, [pt.read_data(meter), data.drop(columns="load_kw")])
    assert read.columns["load_kw"][2 : 2 + len(data)] == pytest.approx(data.load_kw.to_numpy())


def test_every_version_of_a_forecast_survives_the_trip_through_a_dataframe(site, data, tmp_path):
    versions = [
        pd.DataFrame(
            {"issued_at": data.index - pd.Timedelta(hours=h), "pv_forecast_kw": data.pv_kw + h}
        )
        for h in (40, 3)
    ]
    pd.concat(versions).to_csv(forecasts := tmp_path / "forecasts.csv")
    frame = pt.read_data([data, forecasts], site)
    assert len(frame) == 2 * len(data)
    assert len(history(site, frame).forecasts) == 2
    assert history(site, frame).digest == history(site, [data, forecasts]).digest

"""Times the reading of one and of ten years of made-up quarter-hours."""

import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from adapters.formats.hints import Hints
from adapters.formats.recognise import read_file


def write(years: int, folder: Path) -> dict[str, Path]:
    times = pd.date_range("2014-01-01", periods=years * 35_040, freq="15min", tz="Europe/Berlin")
    values = np.random.default_rng(1).uniform(0, 100, (len(times), 3)).round(2)
    frame = pd.DataFrame(values, columns=["da_price_eur_mwh", "pv_kw", "load_kw"])
    clean = frame.assign(time=times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"))
    german = frame.assign(Zeit=times.strftime("%d.%m.%Y %H:%M"))
    writers = {
        "clean CSV": clean.to_csv,
        "local time, decimal commas": partial(german.to_csv, sep=";", decimal=","),
        "Parquet": frame.assign(time=times).to_parquet,
    }
    for name, writer in writers.items():
        writer(folder / name, index=False)
    return {name: folder / name for name in writers}


def main() -> None:
    seconds: dict[str, list[float]] = {}
    for years in (1, 10):
        with TemporaryDirectory() as folder:
            for name, path in write(years, Path(folder)).items():
                started = time.perf_counter()
                read_file(path, Hints())
                seconds.setdefault(name, []).append(time.perf_counter() - started)
    for name, (one, ten) in seconds.items():
        print(f"{name}: one year {one:.2f} s, ten years {ten:.2f} s, {ten / one:.1f}x")


if __name__ == "__main__":
    main()

"""Every recorded payload against the values that its index lists. Both are read from ../shared."""

import json
import re
from datetime import datetime

import numpy as np
import pytest

from adapters.files.site_series import for_site
from adapters.formats.hints import Hints
from adapters.formats.recognise import read_file
from tests.conftest import SHARED
from tests.support import make_site, run_trader
from trader.errors import InputError
from trader.inputs.timeline import Series

INDEX = SHARED / "payloads" / "INDEX.md"
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\dZ"
REFUSED = {"error_": "error reply", "GBP": "N2EX", "other-currency": "SEK"}
EMPTY = ("not-published", "no-data")
WEATHER = ("forecast-solar", "open-meteo", "pvgis")


def listed():
    for section in (INDEX.read_text() if INDEX.exists() else "").split("\n## ")[1:]:
        for entry in section.split("\n### ")[1:]:
            name = section.split()[0] + entry.split()[0]
            yield name, re.findall(r"(?m)^- (.*)", entry)


FACTS = dict(listed())
PRICED = [n for n in FACTS if not any(word in n for word in (*REFUSED, *EMPTY, *WEATHER))]


def named(*words):
    return [name for name in FACTS if any(word in name for word in words)] or ["absent"]


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def at(track, time):
    (row,) = np.flatnonzero(track.starts_s == seconds(time))
    return track.values[row]


def test_the_index_lists_every_file(shared):
    assert set(FACTS) == {f"{p.parent.name}/{p.name}" for p in shared.glob("payloads/*/*")}


@pytest.mark.parametrize("name", PRICED or ["absent"])
def test_prices_are_those_listed(shared, name):
    counts, totals, checked = {}, {}, 0
    for fact in (fact for fact in FACTS[name] if "sequence 2" not in fact and "→" in fact):
        zone = re.match(r"([A-Z]{2}[A-Z\d]*|Spain)[:,]", fact)
        document = read_file(shared / "payloads" / name, Hints(zone=zone and zone[1]))
        track = document.tracks["A05" in fact].given()
        for time, price in re.findall(rf"({TIME}) → (-?[\d.]+)", fact):
            assert at(track, time) == float(price), time
            checked += 1
        if count := re.search(r"(\d+) priced", fact) or re.search(r"(\d+) intervals", fact):
            key = zone and zone[1], track.name
            counts[key], totals[key] = counts.get(key, 0) + int(count[1]), len(track.values)
    assert checked
    assert counts == totals


@pytest.mark.parametrize("name", named(*REFUSED))
def test_error_replies_and_other_markets_are_refused(shared, name):
    with pytest.raises(InputError, match=next(REFUSED[word] for word in REFUSED if word in name)):
        read_file(shared / "payloads" / name, Hints())


@pytest.mark.parametrize("name", named(*EMPTY))
def test_not_published_is_no_error(shared, name):
    assert read_file(shared / "payloads" / name, Hints()).is_empty


@pytest.mark.parametrize("name", named("estimate_"))
def test_forecast_solar(shared, name):
    (track,), facts = read_file(shared / "payloads" / name, Hints()).tracks, " ".join(FACTS[name])
    start, end, part_wh = re.search(rf"({TIME}) to ({TIME}) yields (\d+) Wh", facts).groups()
    part = (track.starts_s >= seconds(start)) & (track.starts_s < seconds(end))
    assert 250 * track.values[part].sum() == pytest.approx(int(part_wh))
    assert 250 * track.values[:96].sum() == pytest.approx(int(re.search(r"totals (\d+)", facts)[1]))


@pytest.mark.parametrize("name", named("open-meteo/forecast"))
def test_open_meteo_forecast(shared, name):
    document = read_file(shared / "payloads" / name, Hints())
    variable, value, time = re.search(
        rf"(\w+) labelled .* = ([\d.]+) W.*?({TIME})", FACTS[name][1]
    ).groups()
    track = document.track(variable)
    (row,) = np.flatnonzero((track.starts_s <= seconds(time)) & (seconds(time) < track.ends_s))
    assert track.values[row] == float(value)
    reply = json.loads((shared / "payloads" / name).read_text())
    site = make_site(pv={"peak_kw": 100} | {key: reply[key] for key in ("latitude", "longitude")})
    assert 10 < for_site(site, document, Hints()).track(Series.PV_FORECAST).values.max() < 100


def test_an_ensemble_without_radiation_is_read_but_gives_no_power(shared):
    (name,) = named("ensemble_excerpt")
    document = read_file(shared / "payloads" / name, Hints())
    time, *values = re.search(rf"({TIME}).* is (\d+) .* and (\d+) ", FACTS[name][0]).groups()
    for variable, value in zip(("cloud_cover", "cloud_cover_member03"), values, strict=True):
        track = document.track(variable)
        assert track.values[np.argmax(track.ends_s > seconds(time))] == int(value)
    with pytest.raises(InputError, match="no values of shortwave_radiation"):
        for_site(make_site(pv={"peak_kw": 9, "latitude": 50, "longitude": 8}), document, Hints())


@pytest.mark.parametrize("name", named("pvgis/"))
def test_pvgis(shared, name):
    document, (fact,) = read_file(shared / "payloads" / name, Hints()), FACTS[name]
    assert len(document.tracks[0].values) == int(fact.split()[0])
    value = float(re.search(r"= ([\d.]+) W", fact)[1])
    if hour := re.search(r"(\S+T\d\d):\d\dZ", fact):
        assert at(document.track("plane_irradiance_w_m2"), f"{hour[1]}:00Z") == value
    else:
        assert 1000 * document.track(Series.PV).values.max() == pytest.approx(value)
    assert 0 < for_site(make_site(), document, Hints()).track(Series.PV).values.max() < 100


def test_the_prices_command(shared):
    (name,) = named("dst-25h.json")
    done = run_trader("prices", shared / "payloads" / name)
    time, price = re.search(rf"({TIME}) → ([\d.]+)", FACTS[name][0]).groups()
    assert done.stdout.splitlines()[:2] == ["time,da_price_eur_mwh", f"{time[:-1]}:00Z,{price}"]
    assert "is a partial day, priced for 24 of its 25 hours" in done.stderr
    done = run_trader("prices", shared / "payloads" / named(*EMPTY)[0])
    assert (done.returncode, done.stdout) == (2, "")
    assert "no data" in done.stderr

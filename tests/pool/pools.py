"""Small made-up pools."""

from functools import cache
from zlib import crc32

import pandas as pd

import plant_trader as pt
from tests.support import BATTERY, FIRST_DAY, as_toml, data_frame, make_history, make_site
from trader.inputs.market_time import DAY

KEEPING = {"keep_position": True, "min_spread_eur_mwh": 40}
MARKET = {"interval_minutes": 60, "imbalance": KEEPING}
POOL = {"name": "test", "timezone": "Europe/Berlin", "market": MARKET, "bidding": {"lot_kw": 10}}
GRID = {"grid": {"import_limit_kw": 300, "export_limit_kw": 300}}
STORE = GRID | {"load": {"present": False}, "batteries": [BATTERY]}
WORKS = GRID | {"pv": {"peak_kw": 100}}
HOME = GRID | {"pv": {"peak_kw": 30}, "batteries": [BATTERY], "tariff": {"import_eur_mwh": 150}}
MEMBERS = {"home": HOME, "store": STORE, "works": WORKS}


def write_pool(folder, members=MEMBERS, listed=None, **changes):
    """`listed` has further keys of `[[members]]`, by name: one table, or one for each listing."""
    tables = []
    for name, settings in members.items():
        (folder / f"{name}.toml").write_text(as_toml({"name": name} | settings))
        own = (listed or {}).get(name, {})
        tables += [{"site": f"{name}.toml"} | one for one in (own if type(own) is list else [own])]
    (path := folder / "pool.toml").write_text(as_toml(POOL | changes | {"members": tables}))
    return path


@cache
def _table(seed, days, minutes):
    reserves = {"fcr": {"max_kw": 12}, "afrr": {"max_kw": 15}}
    intraday = {"auctions": ["ida1", "ida2", "ida3"], "continuous": True}
    site = make_site(
        market={"interval_minutes": minutes, "reserves": reserves, "intraday": intraday}
    )
    table = data_frame(make_history(site, days, seed=seed)[0])
    return table.set_index(pd.to_datetime(table.pop("time")))


def prices(days=2, minutes=60):
    return _table(1, days, minutes).drop(columns=["load_kw", "pv_kw"])


def meters(members=MEMBERS, days=2, minutes=60):
    """Each member has a load and weather of its own."""
    found = {}
    for name, settings in members.items():
        table = _table(crc32(name.encode()), days, minutes)
        columns = {"load_kw": table.load_kw} if "load" not in settings else {}
        if "pv" in settings:
            columns["pv_kw"] = table.pv_kw * settings["pv"]["peak_kw"] / 100
        found |= {name: pd.DataFrame(columns)} if columns else {}
    return found


def trade_pool(folder, members=MEMBERS, days=2, listed=None, options=None, **changes):
    pool = pt.load_site(write_pool(folder, members, listed, **changes))
    minutes, last_day = pool.market.interval_minutes, FIRST_DAY + (days - 1) * DAY
    options = {"member_data": meters(members, days, minutes)} | (options or {})
    return pt.backtest(pool, prices(days, minutes), FIRST_DAY, last_day, **options)


def write_with_data(folder, members=MEMBERS, days=2, listed=None, **changes):
    """The pool file, and the arguments for its data and its days."""
    prices(days).to_csv(folder / "prices.csv")
    listed = dict(listed or {})
    for name, table in meters(members, days).items():
        table.to_csv(folder / f"{name}.csv")
        listed[name] = listed.get(name, {}) | {"data": [f"{name}.csv"]}
    period = "--from", FIRST_DAY, "--to", FIRST_DAY + (days - 1) * DAY
    return write_pool(folder, members, listed, **changes), (folder / "prices.csv", *period)

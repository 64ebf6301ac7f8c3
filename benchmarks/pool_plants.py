"""The made-up pool of `pool_live`, with its plants and its trading party."""

import asyncio
import json
import sys
import time
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from random import Random

import pandas as pd

from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.simulation.synthetic import synthetic_history
from tests.support import BATTERY, as_toml, data_frame, make_site
from trader.inputs.market_time import DAY, iso
from trader.site import Site

RESULTS_AFTER = timedelta(minutes=1)
_PAST_DAYS, _PROFILES = 60, 20
_STEP_EVERY = 12  # reports
# The pool has no position on its first day, so its sun about covers its load.
_LOAD_KW, _PV_KW, _LIMIT_KW, _STEP_KW = 60.0, 95.0, 200, 350.0


def write_pool(
    folder: Path, count: int, gate: datetime, lead_minutes: int
) -> tuple[Path, pd.Series]:
    """Of the reference pool's kinds of member. Also returns the true prices."""
    site = make_site(market={})
    first_day = site.calendar.day_of(gate) - _PAST_DAYS * DAY
    grid = {"grid": {"import_limit_kw": _LIMIT_KW, "export_limit_kw": _LIMIT_KW}}
    load = grid | {"tariff": {"import_eur_mwh": 150}}
    sunny = load | {"pv": {"peak_kw": 100}}
    large = BATTERY | {"capacity_kwh": 1500, "charge_kw": 750, "discharge_kw": 750}
    store = {"grid": dict.fromkeys(grid["grid"], 750), "load": {"present": False}}
    kinds = [load, sunny, *[sunny | {"batteries": [BATTERY]}] * 2, store | {"batteries": [large]}]
    for number, kind in enumerate(kinds):
        (folder / f"kind-{number}.toml").write_text(as_toml({"name": "member"} | kind))
    for seed in range(_PROFILES):
        table = data_frame(synthetic_history(site, first_day, _PAST_DAYS + 2, seed))
        columns = ["time", "load_kw", "pv_kw"][: 3 if seed % 4 else 2]
        table[columns][: 96 * _PAST_DAYS].to_csv(folder / f"{seed}.csv", index=False)
    rows = [f"site-{n:05},kind-{n % 4}.toml,{n % _PROFILES}.csv" for n in range(count - 2)]
    rows += ["store-1,kind-4.toml,", "store-2,kind-4.toml,"]
    (folder / "members.csv").write_text("\n".join(["name,site,data", *rows]))
    prices = table.set_index("time").da_price_eur_mwh
    prices[:-96].to_csv(folder / "prices.csv")
    local = gate.astimezone(site.calendar.zone)
    if local.hour in (0, 23):
        sys.exit("the run must not cross midnight in Berlin; start it at another time")
    market = {"gate_time": f"{local:%H:%M}", "results_time": f"{local + RESULTS_AFTER:%H:%M}"}
    pool = {
        "name": "pool",
        "timezone": site.timezone,
        "members_table": "members.csv",
        "market": market | {"imbalance": {"keep_position": True, "min_spread_eur_mwh": 40}},
        "bidding": {"lot_kw": 100, "lead_minutes": lead_minutes},
        "handover": {"via": "mqtt"},
        "feeds": [{"source": "file", "path": "prices.csv"}],
    }
    (folder / "pool.toml").write_text(as_toml(pool))
    return folder / "pool.toml", prices


def _send(link: Link, topic: str, content: object) -> None:
    link.send(Outgoing(f"plant/{topic}", json.dumps(content).encode()))


class Plant:
    """Its load wanders. With a battery, it also steps past the grid's limit once a minute.

    The battery must answer that, so the time to its setpoint is the agent's reaction.
    """

    def __init__(self, site: Site, link: Link) -> None:
        self._site, self._link, self.name, self._random = site, link, site.name, Random(site.name)
        self._reports = self._random.randrange(_STEP_EVERY)
        self._set_kw, self._soc = {"bess": 0.0, "pv": _PV_KW}, 0.5
        self._issued: dict[str, datetime] = {}
        self.valid_until_s: dict[str, float] = {}
        self.setpoints = self.expiries = self.out_of_order = 0
        self.is_probed, self.probed_s, self.latencies_s = False, None, []
        for asset in site.controlled_names:
            link.subscribe(f"plant/{site.name}/{asset}/setpoint", partial(self._take, asset))

    @property
    def is_commanded(self) -> bool:
        return all(self.valid_until_s.get(n, 0) > time.time() for n in self._site.controlled_names)

    def _take(self, asset: str, message: Incoming) -> None:
        setpoint, now_s = json.loads(message.payload), time.time()
        issued = datetime.fromisoformat(setpoint["issued_at"])
        self.out_of_order += issued < self._issued.get(asset, issued)
        self.expiries += now_s > self.valid_until_s.get(asset, now_s)
        self.valid_until_s[asset] = datetime.fromisoformat(setpoint["valid_until"]).timestamp()
        self._issued[asset], self._set_kw[asset] = issued, setpoint["power_kw"]
        self.setpoints += 1
        if self.probed_s and self._grid_kw(_STEP_KW) <= _LIMIT_KW + 1:
            self.latencies_s.append(now_s - self.probed_s)
            self.probed_s = None
        _send(self._link, f"{self.name}/{asset}/ack", {"id": setpoint["id"], "status": "accepted"})

    def _grid_kw(self, load_kw: float) -> float:
        return (
            load_kw - self._set_kw["bess"] - min(self._set_kw["pv"], _PV_KW) * bool(self._site.pv)
        )

    def report(self) -> None:
        site, battery_kw, self._reports = self._site, self._set_kw["bess"], self._reports + 1
        load_kw = round(_LOAD_KW + self._random.gauss(0, 2), 2) * site.has_load
        can_step = self.is_probed and site.has_load and site.batteries and self._soc > 0.1
        if can_step and not self._reports % _STEP_EVERY and self._grid_kw(_STEP_KW) > _LIMIT_KW + 1:
            self.probed_s = self.probed_s or time.time()
        load_kw = _STEP_KW if self.probed_s else load_kw
        for battery in site.batteries:
            self._soc = min(1, max(0, self._soc - battery_kw / 720 / battery.capacity_kwh))
        samples = {
            "load": {"power_kw": load_kw},
            "pv": {"power_kw": min(self._set_kw["pv"], _PV_KW), "available_kw": _PV_KW},
            "bess": {"power_kw": battery_kw, "soc": self._soc},
            "grid": {"power_kw": self._grid_kw(load_kw)},
        }
        now = {"time": iso(datetime.now(UTC))}
        for name in site.metered_names:
            _send(self._link, f"{self.name}/{name}/telemetry", now | samples[name])


class Party:
    def __init__(self, link: Link, prices: pd.Series, feed: Path) -> None:
        self._link, self._prices, self._feed = link, prices, feed
        self.orders: set[bytes] = set()
        self.first_seen: dict[str, datetime] = {}
        self.bought_kwh, self._stored = 0.0, asyncio.Event()
        link.subscribe("plant/pool/market/bid", self._take)
        link.subscribe("plant/pool/market/receipt", self._take_receipt)

    def _take(self, message: Incoming) -> None:
        if message.payload:
            self.orders.add(message.payload)
            self.first_seen.setdefault(json.loads(message.payload)["id"], datetime.now(UTC))

    def _take_receipt(self, message: Incoming) -> None:
        if json.loads(message.payload)["stored"]:
            self._stored.set()

    async def answer_at(self, results: datetime) -> None:
        await asyncio.sleep(results.timestamp() - time.time())
        self._prices.to_csv(self._feed)
        for bid in map(json.loads, list(self.orders)):
            trades = []
            for number, curve in enumerate(bid["curves"]):
                price = float(self._prices[curve["start"]])
                steps = zip(curve["prices_eur_mwh"], curve["volumes_kw"], strict=True)
                kw = [kw for asked, kw in steps if asked <= price][-1]
                terms = {"id": f"T{number}", "start": curve["start"], "minutes": 15}
                trades += [terms | {"volume_kw": kw, "price_eur_mwh": price}] * bool(kw)
                self.bought_kwh += kw / 4
            while not self._stored.is_set():
                answer = {"bid_id": bid["id"], "trades": trades, "final": True}
                _send(self._link, "pool/market/trades", answer)
                await asyncio.sleep(10)

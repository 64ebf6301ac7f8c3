"""Fills a user's own figures into the commented site file."""

import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.feeds.price_services import EnergyCharts, Entsoe
from adapters.files.site_file import validate
from adapters.formats.zones import require_zone
from plant_trader.inputs.site_file import SiteFile
from trader.errors import InputError
from trader.markets.zones import MARKET_TIMEZONE
from trader.site.currency import EURO, ROUGHLY_PER_EUR

_PARTS = Path(__file__).with_name("new_site_parts")
_OF_THE_PV = ("latitude", "longitude")
_MONEY = re.compile(r"((?<!per)_eur\w* = )([\d.]+)")
KINDS = ("plant", "home", "business", "battery", "heat")


@dataclass(frozen=True)
class Figures:
    zone: str | None = None
    battery_kwh: float | None = None
    battery_kw: float | None = None
    pv_kw: float | None = None
    grid_kw: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    has_load: bool = True
    kind: str = "plant"
    currency: str | None = None


def site_text(figures: Figures) -> str:
    """Once a battery or PV is described, the site has only what is described."""
    if figures.kind not in KINDS:
        raise InputError(f"--kind cannot be {figures.kind!r}; use one of {', '.join(KINDS)}")
    own = require_zone(figures.zone).auction.currency if figures.zone else EURO
    figures = replace(figures, currency=figures.currency or (None if own == EURO else own))
    if not (per_eur := ROUGHLY_PER_EUR.get((figures.currency or EURO).upper())):
        raise InputError(
            f"--currency cannot be {figures.currency!r}; use a code such as SEK, or leave it out "
            "and then set currency and currency_per_eur in the file"
        )
    clock = require_zone(figures.zone).timezone if figures.zone else MARKET_TIMEZONE
    if figures.battery_kw and not figures.battery_kwh:
        raise InputError("--battery-kw needs the battery's size too; add --battery-kwh")
    battery_kw = figures.battery_kw or (figures.battery_kwh and figures.battery_kwh / 2)
    values = {
        "zone": figures.zone and f'"{require_zone(figures.zone).name}"',
        "local_timezone": None if clock == MARKET_TIMEZONE else f'"{clock}"',
        "capacity_kwh": figures.battery_kwh,
        **dict.fromkeys(("charge_kw", "discharge_kw"), battery_kw),
        "peak_kw": figures.pv_kw,
        **dict.fromkeys(
            ("import_limit_kw", "export_limit_kw", "max_buy_kw", "max_sell_kw"), figures.grid_kw
        ),
        "latitude": figures.latitude,
        "longitude": figures.longitude,
        "present": None if figures.has_load else "false",
        "currency": figures.currency and f'"{figures.currency.upper()}"',
    }
    parts = (_PARTS / f"{name}.toml" for name in ("opening", figures.kind, "service"))
    text = "\n".join(part.read_text(encoding="utf-8") for part in parts)
    text = _MONEY.sub(lambda m: f"{m[1]}{float(m[2]) * per_eur:g}", text)
    if figures.battery_kwh or figures.pv_kw:
        for heading, size in (("[pv]", figures.pv_kw), ("[[batteries]]", figures.battery_kwh)):
            if bool(size) != (f"\n{heading}\n" in text):
                text = _switch(text, heading, on=bool(size))
    for name, value in values.items():
        if value is not None and (name not in _OF_THE_PV or "\n[pv]\n" in text):
            text = _set(text, name, str(value).removesuffix(".0"))
    if figures.zone:
        text = _with_price_feed(text, require_zone(figures.zone).name)
    validate(tomllib.loads(text), SiteFile, "the options")
    return text


def _with_price_feed(text: str, zone: str) -> str:
    if zone in EnergyCharts.zones:
        return _switch(text, "[[feeds]]", on=True)
    other = 'source = "entsoe"  # day-ahead prices; needs ENTSOE_TOKEN'
    if zone not in Entsoe.zones:
        other = 'source = "file"  # no service has this zone\'s prices\n# path = "prices.csv"'
    return re.sub(r'source = "energy-charts".*', other, text)


def _set(text: str, name: str, value: str) -> str:
    """Where a setting is in use, or else where it is first shown."""
    found = re.search(rf"(?m)^{name} = \S+", text) or re.search(rf"(?m)^# {name} = \S+", text)
    return f"{text[: found.start()]}{name} = {value}{text[found.end() :]}" if found else text


def _switch(text: str, heading: str, on: bool) -> str:
    """Comments the first table with this heading in or out."""

    def switched(table: re.Match[str]) -> str:
        return (
            re.sub(r"(?m)^# (?!l\w+tude)", "", table[0])
            if on
            else re.sub(r"(?m)^(?=[^#])", "# ", table[0])
        )

    return re.sub(rf"(?m)^(# )?{re.escape(heading)}\n(.+\n)*", switched, text, count=1)

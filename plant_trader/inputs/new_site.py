"""Fills a user's own figures into the commented site file."""

import math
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
_OF_THE_CONNECTION = ("import_limit_kw", "export_limit_kw", "max_buy_kw", "max_sell_kw")
_HOME_EUR_KWH = 550  # a guess, since a small battery costs more for each kWh
_MONEY = re.compile(r"((?<!per)_eur\w* = )([\d.]+)")
KINDS = ("plant", "home", "business", "battery", "heat", "pool")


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
    _check_kind(figures)
    is_pool = figures.kind == "pool"
    own = require_zone(figures.zone).auction.currency if figures.zone else EURO
    figures = replace(figures, currency=figures.currency or (None if own == EURO else own))
    if (figures.currency or EURO).upper() not in ROUGHLY_PER_EUR:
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
        **dict.fromkeys(_OF_THE_CONNECTION, figures.grid_kw),
        "latitude": figures.latitude,
        "longitude": figures.longitude,
        "present": None if figures.has_load else "false",
        "currency": figures.currency and f'"{figures.currency.upper()}"',
    }
    text = _in_currency(_template(figures), (figures.currency or EURO).upper())
    if figures.battery_kwh or figures.pv_kw:
        for heading, size in (("[pv]", figures.pv_kw), ("[[batteries]]", figures.battery_kwh)):
            if bool(size) != (f"\n{heading}\n" in text):
                text = _switch(text, heading, on=bool(size))
    for name, value in values.items():
        if value is not None and (name not in _OF_THE_PV or "\n[pv]\n" in text):
            text = _set(text, name, str(value).removesuffix(".0"))
    if figures.zone:
        text = _with_price_feed(text, require_zone(figures.zone).name)
    if is_pool:
        return text
    site = validate(tomllib.loads(text), SiteFile, "the options")
    return text if figures.grid_kw else _with_fitting_connection(text, site)


def _template(figures: Figures) -> str:
    def part(name: str) -> str:
        return (_PARTS / f"{name}.toml").read_text(encoding="utf-8")

    if figures.kind == "pool":
        return "\n".join(map(part, ("pool", "service")))
    own = tomllib.loads(part(figures.kind))
    has_load = figures.has_load and own["load"]["present"]
    has_battery = figures.battery_kwh or ("batteries" in own and not figures.pv_kw)
    names = ["opening", figures.kind, *["fees"] * (has_load and "tariff" not in own)]
    text = "\n".join(map(part, [*names, *["finance"] * bool(has_battery), "service"]))
    return _set(text, "investment_eur_kwh", str(_HOME_EUR_KWH)) if figures.kind == "home" else text


def _with_fitting_connection(text: str, site: SiteFile) -> str:
    """It is raised until it carries all of the plant's power, and a load of the example's size."""
    supply_kw = sum(m.supply_limit_kw for m in site.machines)
    supply_kw += sum(flow.rating_kw for flow in site.green_flows)
    intake_kw = sum(machine.intake_limit_kw for machine in site.machines)
    intake_kw += site.has_load * site.grid.import_limit_kw / 2
    needed_kw = math.ceil(max(supply_kw, intake_kw))
    limits_kw = site.grid.import_limit_kw, site.limits.max_buy_kw or math.inf
    if needed_kw > min(limits_kw):
        for name in _OF_THE_CONNECTION:
            text = _set(text, name, str(max(needed_kw, round(limits_kw[0]))))
    return text


def _check_kind(figures: Figures) -> None:
    if figures.kind not in KINDS:
        raise InputError(f"--kind cannot be {figures.kind!r}; use one of {', '.join(KINDS)}")
    if figures.kind == "pool" and replace(figures, zone=None, currency=None) != Figures(
        kind="pool"
    ):
        raise InputError("a pool has no plant of its own; give sizes in its members' files")


def write_site(path: Path, figures: Figures) -> list[Path]:
    """With a pool's members beside it. Nothing is written if any of the files exists."""
    texts, members = {path: site_text(figures)}, _PARTS / "pool_members"
    for source in sorted(members.rglob("*.*")) if figures.kind == "pool" else ():
        text = _in_currency(source.read_text(encoding="utf-8"), _currency_of(texts[path]))
        texts[path.parent / source.relative_to(members)] = text
    if taken := [target for target in texts if target.exists()]:
        raise InputError(f"{taken[0]}: not written (File exists); name another file or folder")
    for target, text in texts.items():
        try:
            if target != path:
                target.parent.mkdir(exist_ok=True)
            target.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"{target}: not written ({error.strerror}); name another file"
            ) from None
    return list(texts)


def _currency_of(text: str) -> str:
    return str(tomllib.loads(text).get("currency", EURO))


def _in_currency(text: str, currency: str) -> str:
    return _MONEY.sub(lambda m: f"{m[1]}{float(m[2]) * ROUGHLY_PER_EUR[currency]:g}", text)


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

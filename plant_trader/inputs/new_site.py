"""Fills a user's own figures into the commented site file."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from adapters.files.site_file import validate
from adapters.formats.zones import require_zone
from plant_trader.inputs.site_file import SiteFile
from trader.errors import InputError

_TEMPLATE = Path(__file__).with_name("new_site.toml")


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


def site_text(figures: Figures) -> str:
    """Once a battery or PV is described, the site has only what is described."""
    if figures.battery_kw and not figures.battery_kwh:
        raise InputError("--battery-kw needs the battery's size too; add --battery-kwh")
    battery_kw = figures.battery_kw or (figures.battery_kwh and figures.battery_kwh / 2)
    values = {
        "zone": figures.zone and f'"{require_zone(figures.zone).name}"',
        "capacity_kwh": figures.battery_kwh,
        **dict.fromkeys(("charge_kw", "discharge_kw"), battery_kw),
        "peak_kw": figures.pv_kw,
        **dict.fromkeys(
            ("import_limit_kw", "export_limit_kw", "max_buy_kw", "max_sell_kw"), figures.grid_kw
        ),
        "latitude": figures.latitude,
        "longitude": figures.longitude,
        "present": str(figures.has_load).lower(),
    }
    text = _TEMPLATE.read_text(encoding="utf-8")
    for name, value in values.items():
        if value is not None:
            spelt = str(value).removesuffix(".0")
            text = re.sub(rf"(?m)^(# )?{name} = \S+", f"{name} = {spelt}", text, count=1)
    if figures.battery_kwh or figures.pv_kw:
        for heading, size in (("[pv]", figures.pv_kw), ("[[batteries]]", figures.battery_kwh)):
            text = text if size else _switch(text, heading, on=False)
    if figures.zone:
        text = _switch(text, "[[feeds]]", on=True)
    validate(tomllib.loads(text), SiteFile, "the options")
    return text


def _switch(text: str, heading: str, on: bool) -> str:
    """Comments the first table with this heading in or out."""

    def switched(table: re.Match[str]) -> str:
        return re.sub(r"(?m)^# ", "", table[0]) if on else re.sub(r"(?m)^(?=[^#])", "# ", table[0])

    return re.sub(rf"(?m)^(# )?{re.escape(heading)}\n(.+\n)*", switched, text, count=1)

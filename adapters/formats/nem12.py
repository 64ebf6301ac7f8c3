"""NEM12, in which Australian meters' interval data are sent."""

import logging
from datetime import timedelta, timezone

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Document, Track
from adapters.formats.hints import Hints
from adapters.formats.meters import Register, one_meter
from trader.errors import InputError

_MARKET_TIME = timezone(timedelta(hours=10))  # all year, in every state
_DIRECTIONS = {"E": GRID_IMPORT, "B": GRID_EXPORT}
_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_NULL, _ACTUAL = "N", "A"


def is_nem12(text: str) -> bool:
    return text.lstrip().startswith("100,NEM12")


def read_nem12(text: str, hints: Hints) -> Document:
    from nemreader import NEMFile

    lines = text.strip().splitlines()
    if not lines[-1].startswith("900"):
        raise InputError("it is cut off before its closing record, 900; get it again")
    _check_days(lines)
    logging.getLogger("nemreader").setLevel(logging.CRITICAL)
    registers: dict[Register, Track] = {}
    ignored, estimates = [], 0
    for meter, channels in NEMFile("", strict=True).parse_nem_file(lines).readings.items():
        for suffix, readings in channels.items():
            if suffix[:1] not in _DIRECTIONS or not readings or readings[0].uom.lower() not in _KWH:
                ignored.append(f"{meter} {suffix}")
                continue
            spans = {}  # a later record corrects an earlier one
            for reading in readings:
                start_s = reading.t_start.replace(tzinfo=_MARKET_TIME).timestamp()
                length_s = (reading.t_end - reading.t_start).total_seconds()
                quality, power_kw = (reading.quality_method or _ACTUAL)[0], None
                if reading.read_value is not None and quality != _NULL:
                    energy_kwh = reading.read_value * _KWH[reading.uom.lower()]
                    power_kw = round(energy_kwh * 3600 / length_s, 9)
                spans[start_s] = (start_s, length_s, power_kw)
                estimates += quality not in (_NULL, _ACTUAL)
            registers[Register(meter, suffix)] = Track.of(
                _DIRECTIONS[suffix[0]], list(spans.values())
            )
    notes = [f"{estimates} value(s) are estimates, and were used"] * bool(estimates)
    return one_meter("NEM12", registers, hints, notes, ignored)


def _check_days(lines: list[str]) -> None:
    """The library skips a day that lacks values, and says so only in its log."""
    per_day = 0
    for number, cells in enumerate((line.split(",") for line in lines), 1):
        if cells[0] == "200":
            per_day = 24 * 60 // int(cells[8])
        elif cells[0] == "300" and not "".join(cells[per_day + 2 : per_day + 3])[:1].isalpha():
            raise InputError(f"line {number}: does not have {per_day} values; get the file again")

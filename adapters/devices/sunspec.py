"""Finds a unit's SunSpec models. Their addresses move with the device's settings."""

from contextlib import suppress
from typing import NamedTuple

from adapters.devices.modbus_line import ModbusLine
from adapters.devices.transport import RefusedError

_MARKER, _BASES, _END = [0x5375, 0x6E53], (40000, 0, 50000), 0xFFFF
_MOST_MODELS = 100
# In model 160: where the strings' blocks begin, their length, and the name in each.
FIRST_STRING, STRING_WORDS, NAME_OFFSET, NAME_WORDS = 10, 20, 1, 8


class Model(NamedTuple):
    start: int  # where its id stands
    end: int


async def find_models(line: ModbusLine, unit: int) -> dict[int, Model]:
    """The first of each kind, in the order of the chain. A broken chain counts up to the break."""
    models: dict[int, Model] = {}
    for base in _BASES:
        with suppress(RefusedError):
            if await line.read(unit, "holding", base, 2) != _MARKER:
                continue
            start = base + 2
            for _ in range(_MOST_MODELS):
                number, length = await line.read(unit, "holding", start, 2)
                if number in (0, _END) or start + length + 4 > _END:
                    break
                models.setdefault(number, Model(start, start + 2 + length))
                start += 2 + length
        if models:
            break
    return models

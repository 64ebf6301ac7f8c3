"""Reads and writes a profile's points as Modbus registers."""

import asyncio
import math
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from adapters.devices import sunspec
from adapters.devices.formula import Value, is_known
from adapters.devices.modbus_line import ModbusLine, SilentError
from adapters.devices.profile import Point, Profile
from adapters.devices.transport import RefusedError, UnreachableError

# Each type's struct code, and the patterns that mean "no value".
_TYPES = {
    "int16": ("h", (0x8000,)),
    "uint16": ("H", (0xFFFF,)),
    "int32": ("i", (0x80000000, 0x7FFFFFFF)),
    "uint32": ("I", (0xFFFFFFFF,)),
    "int64": ("q", (1 << 63,)),
    "uint64": ("Q", ((1 << 64) - 1,)),
    "float32": ("f", ()),
    "float64": ("d", ()),
}
_MOST_WORDS, _MOST_SCALE = 125, 10
_SURVEY_EVERY_S = 300.0  # a meter may appear later than its inverter


class _Span(NamedTuple):
    unit: int
    table: str
    start: int
    end: int
    model: int = 0


class _Place(NamedTuple):
    values: Sequence[_Span]  # several for strings, which are added up
    scale: _Span | None = None


def _size(point: Point) -> int:
    return point.length if point.type == "text" else struct.calcsize(_TYPES[point.type][0]) // 2


def _text(words: Sequence[int]) -> str:
    packed = struct.pack(f">{len(words)}H", *words)
    return packed.partition(b"\0")[0].decode(errors="replace").strip()


def _requests(spans: Collection[_Span]) -> Iterator[list[_Span]]:
    """Gaps are read only within a SunSpec model, so that a value comes with its scale factor."""
    group: list[_Span] = []
    for span in sorted(spans):
        is_near = group and span[:2] == group[0][:2] and span.end - group[0].start <= _MOST_WORDS
        if not (is_near and (span.start <= group[-1].end or 0 < span.model == group[-1].model)):
            yield from [group] * bool(group)
            group = []
        group.append(span)
    yield from [group] * bool(group)


class ModbusTransport:
    def __init__(self, line: ModbusLine, profile: Profile, unit: int) -> None:
        self._line, self._profile, self._unit = line, profile, unit
        self._places: dict[str, _Place] = {}
        self._scales: dict[str, float] = {}
        self._models: dict[int, dict[int, sunspec.Model]] = {}  # by unit
        self._apart: set[_Span] = set()  # which the device refuses to give in one request
        self._names: Collection[str] = ()
        self._surveyed_s = -math.inf
        self.problems: dict[str, str] = {}

    async def open(self, names: Collection[str]) -> None:
        await self._line.open(self._profile.connect_seconds)
        self._names, self._scales = names, {}
        await self._survey()

    async def close(self) -> None:
        self._line.close()

    async def read(self, names: Collection[str]) -> dict[str, Value]:
        if asyncio.get_running_loop().time() - self._surveyed_s > _SURVEY_EVERY_S:
            await self._survey()
        places = [self._places[name] for name in names if name in self._places]
        spans = {span for place in places for span in (*place.values, place.scale) if span}
        headers = {self._header(span) for span in spans if span.model}
        words = await self._fetch(spans | headers)
        if any(isinstance(own := words[h], list) and own != [h.model] for h in headers):
            raise UnreachableError("its SunSpec models have moved")
        return {name: self._decoded(name, words) for name in names}

    async def write(self, values: Mapping[str, Any]) -> None:
        if unscaled := [name for name in values if name not in self._scales]:
            await self.read([n for n in unscaled if self._profile.points[n].scale_offset])
        requests: list[tuple[_Span, list[int], list[str]]] = []
        for name, value in values.items():
            words, span = self._encoded(name, value), self._places[name].values[0]
            if requests and (requests[-1][0].unit, requests[-1][0].end) == (span.unit, span.start):
                first, earlier, names = requests.pop()
                requests.append((first._replace(end=span.end), earlier + words, [*names, name]))
            else:
                requests.append((span, words, [name]))
        for span, words, names in requests:
            try:
                await self._line.write(span.unit, span.start, words, self._profile.write_function)
            except RefusedError as error:
                told = ", ".join(f"{name} = {values[name]:g}" for name in names)
                raise RefusedError(f"it refuses {told} at {span.start} ({error})") from None

    def holds(self, name: str, value: Any, present: Value) -> bool:  # noqa: ANN401
        return is_known(present) and self._encoded(name, value) == self._encoded(name, present)

    async def _survey(self) -> None:
        self._surveyed_s = asyncio.get_running_loop().time()
        points = {name: self._profile.points[name] for name in self._names}
        self._models, places = {}, {}
        for unit in sorted({self._unit_of(point) for point in points.values() if point.model}):
            try:
                self._models[unit] = await sunspec.find_models(self._line, unit)
            except SilentError:
                if unit == self._unit:
                    raise
                self._models[unit] = {}  # a meter that is not fitted may not answer at all
                await self._line.open(self._profile.connect_seconds)
        if self._models.get(self._unit) == {}:
            raise UnreachableError(f"unit {self._unit} has no SunSpec models; check its unit")
        for name, point in points.items():
            if place := await self._locate(point):
                places[name] = place
        self._places, self._apart = places, set()

    def _unit_of(self, point: Point) -> int:
        return self._unit if point.unit is None else point.unit

    def _header(self, span: _Span) -> _Span:
        start = self._models[span.unit][span.model].start
        return span._replace(start=start, end=start + 1)

    async def _locate(self, point: Point) -> _Place | None:
        unit = self._unit_of(point)
        if point.address is not None:
            return _Place([_Span(unit, point.table, point.address, point.address + _size(point))])
        number = next((n for n in self._models[unit] if n in point.model), None)
        if number is None or point.offset is None:
            return None
        model = self._models[unit][number]

        def span(start: int, size: int) -> _Span:
            return _Span(unit, "holding", start, start + size, number)

        starts = [model.start]
        if point.strings is not None:
            blocks = range(model.start + sunspec.FIRST_STRING, model.end, sunspec.STRING_WORDS)
            labels = {at: span(at + sunspec.NAME_OFFSET, sunspec.NAME_WORDS) for at in blocks}
            words = await self._fetch(labels.values())
            names = {
                at: _text(w) if isinstance(w := words[s], list) else "" for at, s in labels.items()
            }
            starts = [at for at, name in names.items() if name.startswith(point.strings)]
        values = [span(start + point.offset, _size(point)) for start in starts]
        scale = span(model.start + point.scale_offset, 1) if point.scale_offset else None
        return _Place(values, scale) if values and values[-1].end <= model.end else None

    async def _fetch(self, spans: Collection[_Span]) -> dict[_Span, list[int] | str]:
        """Each one's words, or why it was refused."""
        found: dict[_Span, list[int] | str] = {}
        together = _requests([span for span in spans if span not in self._apart])
        groups = [*together, *([span] for span in spans if span in self._apart)]
        while groups:
            group = groups.pop(0)
            unit, table, start, *_ = group[0]
            try:
                words = await self._line.read(unit, table, start, max(s.end for s in group) - start)
                found |= {span: words[span.start - start : span.end - start] for span in group}
            except RefusedError as error:
                found[group[0]] = f"register {start} of unit {unit} is refused ({error})"
                if len(group) > 1:
                    self._apart.update(group)
                    groups += [[span] for span in group]
        return found

    def _decoded(self, name: str, words: Mapping[_Span, list[int] | str]) -> Value:
        point, place = self._profile.points[name], self._places.get(name)
        if not place:
            self.problems[name] = (
                f"unit {self._unit_of(point)} has no model {point.model[0]} with it"
            )
            return math.nan
        parts = [words[span] for span in (*place.values, *filter(None, [place.scale]))]
        if refusals := [part for part in parts if isinstance(part, str)]:
            self.problems[name] = refusals[0]
            return math.nan
        numbers = [part for part in parts if isinstance(part, list)]
        if point.type == "text":
            return _text(numbers[0])
        scale = point.factor
        if place.scale:
            power = self._number("int16", numbers.pop(), is_sunspec=True)
            scale *= 10**power if abs(power) <= _MOST_SCALE else math.nan
        self._scales[name] = scale
        values = [self._number(point.type, own, bool(point.model)) for own in numbers]
        # A string that sleeps has no value.
        value = scale * (values[0] if point.strings is None else sum(filter(is_known, values)))
        self.problems[name] = f"register {place.values[0].start} says that it has no value"
        if is_known(value):
            del self.problems[name]
        return value

    def _ordered(self, words: Sequence[int], is_sunspec: bool) -> list[int]:
        return list(words)[:: 1 if is_sunspec or self._profile.word_order == "high-first" else -1]

    def _number(self, kind: str, words: Sequence[int], is_sunspec: bool) -> float:
        code, markers = _TYPES[kind]
        packed = struct.pack(f">{len(words)}H", *self._ordered(words, is_sunspec))
        if int.from_bytes(packed) in (*markers, *self._profile.no_value):
            return math.nan
        return float(struct.unpack(f">{code}", packed)[0])

    def _encoded(self, name: str, value: Any) -> list[int]:  # noqa: ANN401
        point = self._profile.points[name]
        if name not in self._places:
            raise RefusedError(f"it has no SunSpec model {point.model[0]}, for {name}")
        code, scale = _TYPES[point.type][0], self._scales.get(name, math.nan)
        try:
            raw = value / (scale if point.scale_offset else point.factor)
            packed = struct.pack(f">{code}", raw if code in "fd" else round(raw))
        except (struct.error, ValueError, OverflowError, TypeError):
            raise RefusedError(f"{name} cannot hold {value}, as it is {point.type}") from None
        return self._ordered(struct.unpack(f">{len(packed) // 2}H", packed), bool(point.model))

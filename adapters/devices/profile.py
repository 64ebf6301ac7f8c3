"""A profile: where a kind of device keeps its values, and which writes command it."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from adapters.devices.formula import Formula, Value
from adapters.devices.settings import Device, ModbusUnit, ProfileName, shipped_profiles
from adapters.files.site_file import read_settings, validate, with_changes
from trader.errors import InputError
from trader.settings import NonNegative, Positive, Settings

READINGS = (
    *("grid_w", "import_wh", "export_wh", "pv_w", "pv_available_w"),
    *("battery_w", "soc_pct", "available_w"),
)
BATTERY_READINGS = frozenset({"battery_w", "soc_pct"})
INPUTS = (
    *("power_w", "charge_w", "discharge_w", "ceiling_w"),
    *("most_charge_w", "most_discharge_w", "inverter_w"),  # from the site file
)
OWN = "own_"  # before a point's name: its value as the bridge found it
_MOST_BASES = 5


def _as_term(value: object) -> object:
    """As in a spreadsheet, a formula starts with `=`. A table is the data of a service."""
    if isinstance(value, dict):
        return {key: _as_term(inner) for key, inner in value.items()}
    if isinstance(value, str):
        return Formula(value[1:]) if value.startswith("=") else value
    if not (isinstance(value, int | float) and math.isfinite(value)):
        raise ValueError('must be a number, a text, or a formula such as "=charge_w"')
    return value


def _as_formula(value: object) -> Formula:
    return Formula(str(value).removeprefix("="))


def _check_entity(name: str) -> str:
    if not re.fullmatch(r"\w+\.\w+", name, re.ASCII):
        raise ValueError("must be a name like sensor.grid_power")
    return name


Term = Annotated[Any, PlainValidator(_as_term)]
Step = dict[str, Term]
Steps = Annotated[tuple[Step, ...], Field(strict=False)]
Calculation = Annotated[Formula, PlainValidator(_as_formula)]
Word = Annotated[int, Field(ge=0, le=0xFFFF)]
Entity = Annotated[str, AfterValidator(_check_entity)]
Texts = Annotated[tuple[str, ...], Field(strict=False)]
Models = Annotated[
    tuple[Word, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
    Field(strict=False),
]
Kind = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "text"
]


class Point(Settings):
    """A register by its address or its place in a SunSpec model, or an entity or a service."""

    address: Word | None = None
    table: Literal["holding", "input"] = "holding"
    model: Models = ()
    offset: Word | None = None
    scale_offset: Word | None = None
    strings: str | None = None  # in model 160: the sum of those whose name starts with this
    unit: ModbusUnit | None = None
    type: Kind = "uint16"
    length: Annotated[int, Field(ge=1, le=100)] = 16  # of a text, in registers
    factor: Positive = 1.0
    entity: Entity | None = None
    service: Entity | None = None
    max_age_seconds: Positive | None = None
    volatile: bool = False

    @property
    def is_modbus(self) -> bool:
        return not (self.entity or self.service)

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if sum(map(bool, (self.address is not None, self.model, self.entity, self.service))) != 1:
            raise ValueError("give one of address, model, entity and service")
        if bool(self.model) != (self.offset is not None):
            raise ValueError("model and offset go together; add the other")
        return self


class Commands(Settings):
    """`arm` comes before each of the others but `release`."""

    timer_seconds: Annotated[float, Field(ge=4)] | None = None
    renew: str | None = None  # a stored point whose rewriting restarts the timer
    arm: Steps = ()
    command: Steps = ()
    charge: Steps = ()
    discharge: Steps = ()
    idle: Steps = ()
    release: Steps

    def steps_for(self, power_w: float) -> tuple[Step, ...]:
        own = self.discharge if power_w > 0 else self.charge if power_w < 0 else self.idle
        return (*self.arm, *(own or self.command))

    @cached_property
    def every_step(self) -> tuple[Step, ...]:
        return (*self.arm, *self.command, *self.charge, *self.discharge, *self.idle, *self.release)

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not (self.command or (self.charge and self.discharge and self.idle)):
            raise ValueError("give command, or all of charge, discharge and idle")
        if self.renew and not self.timer_seconds:
            raise ValueError("renew restarts a timer; add timer_seconds")
        return self


class Profile(Settings):
    title: str
    based_on: ProfileName | None = None
    sources: Texts = ()
    prepare: Texts = ()  # what the owner must see to
    port: Word = 502
    unit: ModbusUnit = 1
    word_order: Literal["high-first", "low-first"] = "high-first"
    no_value: Annotated[tuple[int, ...], Field(strict=False)] = ()
    write_function: Literal[6, 16] = 6  # for a single register
    connect_seconds: NonNegative = 0.0
    identify: Calculation | None = None
    conflicts: dict[str, Calculation] = Field(default_factory=dict)  # by what the user is told
    points: dict[str, Point]
    readings: dict[str, Calculation]
    values: dict[str, Calculation] = Field(default_factory=dict)
    battery: Commands | None = None
    pv: Commands | None = None

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return self.readings | self.values

    @property
    def is_modbus(self) -> bool:
        return all(point.is_modbus for point in self.points.values())

    def value(self, term: object, known: Mapping[str, Value]) -> Any:  # noqa: ANN401
        """Of a number, a text, a formula, or a table of these."""

        def look_up(name: str) -> Value:
            formula = None if name in known else self.formulas.get(name)
            return formula.value(look_up) if formula else known.get(name, math.nan)

        if isinstance(term, dict):
            return {key: self.value(inner, known) for key, inner in term.items()}
        return term.value(look_up) if isinstance(term, Formula) else term

    def names_in(self, terms: Iterable[object], path: tuple[str, ...] = ()) -> set[str]:
        """All that these rest on, also by way of other formulas."""
        names: set[str] = set()
        for term in terms:
            if isinstance(term, dict):
                names |= self.names_in(term.values(), path)
            for name in term.names if isinstance(term, Formula) else ():
                if name in path:
                    raise ValueError(f"{name} is worked out from itself; rename it or its point")
                names |= {name} | self.names_in([self.formulas.get(name)], (*path, name))
        return names

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for problem in (*self._naming_problems(), *self._command_problems()):
            raise ValueError(problem)
        return self

    def _naming_problems(self) -> Iterator[str]:
        if len({point.is_modbus for point in self.points.values()}) > 1:
            yield "points: registers and entities cannot be mixed; write a profile for each"
        for name in self.readings.keys() - READINGS:
            yield f"readings.{name}: use one of {', '.join(READINGS)}, or put it under [values]"
        for name in (self.points.keys() | INPUTS) & self.formulas.keys():
            yield f"{name} names two things; rename the point or the value"
        for name in self.points.keys() & INPUTS:
            yield f"points.{name}: formulas have a value of that name; rename the point"
        steps = [step for own in (self.battery, self.pv) if own for step in own.every_step]
        read = [*self.readings.values(), *self.conflicts.values(), self.identify]
        known = {*self.points, *self.formulas}
        for name in sorted(self.names_in(read) - known):
            yield f"a reading uses {name}, which is no point; add it under [points]"
        known |= {*INPUTS, *(OWN + name for name in self.points)}
        for name in sorted(self.names_in([*steps, *self.values.values()]) - known):
            yield f"a formula uses {name}; add it under [points], or use {', '.join(INPUTS)}"

    def _command_problems(self) -> Iterator[str]:
        if self.battery and not self.readings.keys() >= BATTERY_READINGS:
            yield "a commanded battery must be read; add battery_w and soc_pct to [readings]"
        for table, commands in (("battery", self.battery), ("pv", self.pv)):
            writes = (
                [pair for step in commands.every_step for pair in step.items()] if commands else []
            )
            if commands and commands.renew not in (None, *(name for name, _ in writes)):
                yield f"{table}.renew: no step writes {commands.renew}; name a point that one does"
            for name, term in writes:
                if not (point := self.points.get(name)):
                    yield f"{table}: a step writes {name}, which is no point; add it under [points]"
                elif point.table == "input" or point.type == "text" or point.strings is not None:
                    yield f"{table}: a step writes {name}, which can only be read"
                elif point.is_modbus and isinstance(term, str):
                    yield f'{table}: {name} takes a number; start a formula with =, as in "={term}"'
                elif bool(point.service) != isinstance(term, dict):
                    yield f"{table}: {name}: a service takes a table of data, and nothing else does"


class _Base(Settings):
    based_on: ProfileName


def _content(name: str, depth: int = 0) -> dict[str, Any]:
    """On top of its base. Points and formulas are replaced by name, and commands as a whole."""
    path = shipped_profiles().get(name, Path(name))
    content = read_settings(path)
    if "based_on" not in content:
        return content
    if depth == _MOST_BASES:
        raise InputError(f"{path}: based_on leads in a circle; remove it")
    base = validate({"based_on": content["based_on"]}, _Base, str(path), path.parent).based_on
    inherited = _content(base, depth + 1)
    for table in ("points", "readings", "values"):
        if isinstance(own := content.get(table), dict):
            content[table] = inherited.get(table, {}) | own
    return {key: value for key, value in (inherited | content).items() if value is not False}


def load_profile(name: str, entities: Mapping[str, str] | None = None) -> Profile:
    content = _content(name)
    if unknown := sorted((entities or {}).keys() - dict(content.get("points", {})).keys()):
        raise InputError(
            f"entities.{unknown[0]}: {name} has no such point; use one of "
            f"{', '.join(content.get('points', ()))}"
        )
    changes = {f"points.{point}.entity": entity for point, entity in (entities or {}).items()}
    return validate(with_changes(content, changes, name), Profile, name)


def profile_of(device: Device) -> Profile:
    """With the device's own entities and signs."""
    profile = load_profile(device.profile, device.entities)
    if profile.is_modbus != device.is_modbus:
        scheme = "modbus://" if profile.is_modbus else "http:// or https://"
        raise InputError(
            f"{device.url}: the profile {device.profile} needs an address with {scheme}"
        )
    if device.battery and not profile.readings.keys() >= BATTERY_READINGS:
        raise InputError(
            f"{device.url}: the profile {device.profile} reads no battery; remove that"
        )
    readings = dict(profile.readings)
    for name in {f"{flip}_w" for flip in device.flip} & readings.keys():
        readings[name] = Formula(f"-({readings[name].text})")
    if "counters" in device.flip and readings.keys() >= {"import_wh", "export_wh"}:
        readings |= {"import_wh": readings["export_wh"], "export_wh": readings["import_wh"]}
    return profile.model_copy(update={"readings": readings})

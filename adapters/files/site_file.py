"""Loads a site file, and explains what is wrong with one."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from adapters.files.text import read_texts
from adapters.formats.limits import MAX_DEPTH, parse_json, too_deep
from trader.errors import InputError
from trader.markets.zones import find_zone

Model = TypeVar("Model", bound=BaseModel)

_CODE_PAGES = {
    "cp1250": ("CZ", "HR", "HU", "PL", "RO", "SI", "SK"),
    "cp1251": ("BG",),
    "cp1253": ("GR",),
    "cp1257": ("EE", "LT", "LV"),
}
_REWORDED = {
    "tuple_type": "must be a list of tables; head each with double brackets, as in [[batteries]]",
    "model_type": "must be a table; head it with single brackets, as in [grid]",
    "float_type": "must be a number, without quotes or a unit",
    "int_type": "must be a whole number, without quotes or a unit",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
}


def read_settings(path: Path) -> dict[str, Any]:
    """TOML, or else a JSON object."""
    texts = read_texts(path)
    try:
        readings = {encoding: _parse(text) for encoding, text in texts}
        (encoding, settings), *others = readings.items()
        rival = next((name for name, other in others if other != settings), None)
        if rival and (local := _local_code_page(settings)) in readings:
            return readings[local]
        if rival:
            raise InputError(
                f"it is not in UTF-8, and its settings read differently in the code pages "
                f"{encoding} and {rival}; save it as UTF-8"
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def _local_code_page(settings: Mapping[str, Any]) -> str:
    """The one that Windows uses in the site's bidding zone."""
    market = settings.get("market")
    if not (zone := find_zone(str(market.get("zone"))) if isinstance(market, dict) else None):
        return ""
    return next((name for name, zones in _CODE_PAGES.items() if zone.name in zones), "cp1252")


def _parse(text: str) -> dict[str, Any]:
    if text.lstrip().startswith("{"):
        return dict(parse_json(text))
    try:
        settings = tomllib.loads(text)
    except ValueError as error:  # also for a number of thousands of digits
        raise InputError(f"not valid TOML: {error}; correct that line") from None
    except RecursionError:
        raise too_deep() from None
    level: list[Any] = [settings]
    for _ in range(MAX_DEPTH):
        inner = (v for part in level for v in (part.values() if isinstance(part, dict) else part))
        level = [value for value in inner if isinstance(value, dict | list)]
    if level:
        raise too_deep()
    return settings


def load_toml(path: Path, model: type[Model]) -> Model:
    return validate(read_settings(path), model, str(path), path.absolute().parent)


def with_changes(
    content: Mapping[str, Any], changes: Mapping[str, object], source: str
) -> dict[str, Any]:
    """A copy in which each dotted setting has its new value."""
    changed = deepcopy(dict(content))
    for dotted, value in changes.items():
        *parents, name = dotted.split(".")
        table: Any = changed
        try:
            for part in parents:
                table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
            _merge(table, name, value)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{source} has no {dotted}; write it like batteries.0.capacity_kwh"
            ) from None
    return changed


def _merge(table: dict[str, Any], name: str, value: object) -> None:
    """A table changes only in the settings that are given for it."""
    if isinstance(value, Mapping) and isinstance(table.get(name), dict):
        for key, inner in value.items():
            _merge(table[name], key, inner)
    else:
        table[name] = value


def validate(
    content: Mapping[str, Any], model: type[Model], source: str, folder: Path = Path()
) -> Model:
    try:
        return model.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        problems = [f"{source}: {_explain(model, problem)}" for problem in error.errors()]
        raise InputError("\n".join(problems)) from None


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    location, model = _follow(model, problem["loc"])
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        known = list(model.model_fields)
        similar = get_close_matches(str(location[-1]).lower(), known, n=1)
        remedy = f"did you mean {similar[0]}?" if similar else f"use one of {', '.join(known)}"
        return f"{field}: unknown setting; {remedy}"
    if problem["type"] == "missing":
        return f"{field}: is required; add it"
    if problem["type"] == "union_tag_not_found":
        return f"{field}: needs {problem['ctx']['discriminator']}; add it"
    if problem["type"] == "union_tag_invalid":
        return "{}: {discriminator} cannot be {tag!r}; use one of {expected_tags}".format(
            field, **problem["ctx"]
        )
    message = _REWORDED.get(problem["type"], problem["msg"])
    if problem["type"] == "tuple_type" and isinstance(problem["input"], str | int):
        message = f"must be a list in square brackets, as in [{json.dumps(problem['input'])}]"
    message = message.removeprefix("Value error, ").replace("Input should", "must")
    if not isinstance(problem["input"], dict | list) and not any(
        w in message for w in ("secret", "address")
    ):
        field += f" = {problem['input']!r}"
    return f"{field}: {message}" if field else message


def _follow(
    model: type[BaseModel], location: Sequence[str | int]
) -> tuple[list[str | int], type[BaseModel]]:
    """The location as the user wrote it, and the table that it lies in."""
    written: list[str | int] = []
    options = [model]
    for part in location:
        if isinstance(part, str) and len(options) > 1:  # pydantic's tag for one kind of table
            options = [option for option in options if part in _tags_of(option)]
            continue
        written.append(part)
        if isinstance(part, str) and options:
            model = options[0]
            setting = model.model_fields.get(part)
            options = _tables_in(setting.annotation) if setting else []
    return written, model


def _tags_of(table: type[BaseModel]) -> tuple[str, ...]:
    source = table.model_fields.get("source")
    return get_args(source.annotation) if source else (table.__name__,)


def _tables_in(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for part in get_args(annotation) for table in _tables_in(part)]

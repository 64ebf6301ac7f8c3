"""Loads a site file, and explains what is wrong with one."""

import tomllib
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from adapters.files.text import read_text
from trader.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_REWORDED = {
    "tuple_type": "must be a list of tables; head each with double brackets, as in [[batteries]]",
    "model_type": "must be a table; head it with single brackets, as in [grid]",
    "float_type": "must be a number, without quotes or a unit",
    "int_type": "must be a whole number, without quotes or a unit",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
}


def load_toml(path: Path, model: type[Model]) -> Model:
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that line") from None
    try:
        return model.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = [f"{path}: {_explain(model, problem)}" for problem in error.errors()]
        raise InputError("\n".join(problems)) from None


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        known = _settings_at(model, location[:-1])
        similar = get_close_matches(str(location[-1]).lower(), known, n=1)
        remedy = f"did you mean {similar[0]}?" if similar else f"use one of {', '.join(known)}"
        return f"{field}: unknown setting; {remedy}"
    if problem["type"] == "missing":
        return f"{field}: is required; add it"
    message = _REWORDED.get(problem["type"], problem["msg"])
    message = message.removeprefix("Value error, ").replace("Input should", "must")
    if not isinstance(problem["input"], dict | list) and not any(
        w in message for w in ("secret", "address")
    ):
        field += f" = {problem['input']!r}"
    return f"{field}: {message}" if field else message


def _settings_at(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    for part in location:
        if part in model.model_fields:
            annotation = model.model_fields[str(part)].annotation
            model = next(
                option
                for option in (annotation, *get_args(annotation))
                if isinstance(option, type) and issubclass(option, BaseModel)
            )
    return list(model.model_fields)

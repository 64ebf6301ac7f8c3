"""The base of every table in a site file."""

import unicodedata
from collections.abc import Callable, Generator, Hashable
from functools import cached_property, wraps
from typing import Annotated, Any, Concatenate, ParamSpec, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Table = TypeVar("Table", bound="Settings")


class Settings(BaseModel):
    """Frozen and strict, so that a typo or a quoted number is an error and not a default.

    A table keeps what is derived from it, such as a `cached_property`. That is never copied,
    pickled or compared, so a changed copy derives its own.
    """

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    def __iter__(self) -> Generator[tuple[str, Any]]:
        return ((name, getattr(self, name)) for name in type(self).model_fields)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings):
            return NotImplemented
        return type(other) is type(self) and self._values == other._values

    def __hash__(self) -> int:
        return self._hash

    def __copy__(self) -> Self:
        copied = super().__copy__()
        object.__setattr__(copied, "__dict__", {n: vars(self)[n] for n in self.__pydantic_fields__})
        return copied

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return BaseModel.__deepcopy__(self.__copy__(), memo)

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": dict(self)}

    @cached_property
    def _values(self) -> tuple[object, ...]:
        return tuple(value for _, value in self)

    @cached_property
    def _hash(self) -> int:
        return hash(self._values)

    @cached_property
    def _derived(self) -> dict[Hashable, Any]:
        return {}

    def require_together(self, one: str, other: str) -> None:
        if (getattr(self, one) is None) != (getattr(self, other) is None):
            raise ValueError(f"{one} and {other} go together; add the other")

    def require_order(self, low: str, high: str) -> None:
        low_value, high_value = getattr(self, low), getattr(self, high)
        if low_value is not None and high_value is not None and low_value > high_value:
            raise ValueError(
                f"{low} ({low_value}) is above {high} ({high_value}); lower {low} or raise {high}"
            )


def _check_name(name: str) -> str:
    # Names become MQTT topic levels and CSV headings. Some programs save an accent on its own.
    name = unicodedata.normalize("NFC", name)
    if not name[:1].isalnum() or not all(c.isalnum() or c in "_-. " for c in name):
        raise ValueError(
            "a name starts with a letter or digit and holds only letters, digits, spaces and _ - ."
        )
    return name


Name = Annotated[str, Field(max_length=64), AfterValidator(_check_name)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


def derived(
    function: Callable[Concatenate[Table, Arguments], Result],
) -> Callable[Concatenate[Table, Arguments], Result]:
    """Keeps a function's answers in the table that is its first argument."""

    @wraps(function)
    def deriving(table: Table, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        answers, key = table._derived, (deriving, *args, *kwargs.items())
        if key not in answers:
            answers[key] = function(table, *args, **kwargs)
        answer: Result = answers[key]
        return answer

    return deriving

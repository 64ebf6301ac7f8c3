"""The base of every table in a site file."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, ParamSpec, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_REMEMBERED = 256


class Settings(BaseModel):
    """Frozen and strict, so that a typo or a quoted number is an error and not a default."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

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
    # Names become MQTT topic levels and CSV headings.
    if not name[:1].isalnum() or not all(c.isalnum() or c in "_-. " for c in name):
        raise ValueError(
            "a name starts with a letter or digit and holds only letters, digits, spaces and _ - ."
        )
    return name


Name = Annotated[str, Field(max_length=64), AfterValidator(_check_name)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


def by_identity(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `lru_cache`, for frozen settings: hashing them takes longer than most of their uses."""
    answers: dict[object, tuple[object, Result]] = {}

    @wraps(function)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        key = id(args[0]) if len(args) == 1 else tuple(map(id, args))
        if (known := answers.get(key)) is None:
            if len(answers) >= _REMEMBERED:
                answers.clear()
            # The arguments are kept, so that no other object can get their ids.
            known = answers[key] = args, function(*args, **kwargs)
        return known[1]

    return remembering

"""The base of every table in a site file."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """Frozen and strict, so that a typo or a quoted number is an error and not a default."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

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

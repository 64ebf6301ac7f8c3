"""How a profile's points are reached, whether by Modbus or through Home Assistant."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

from adapters.devices.formula import Value

TIMEOUT_S = 5.0  # which Huawei's slowest replies need


class UnreachableError(Exception):
    """The connection is lost, and `open` must be called again."""


class RefusedError(Exception):
    """The device has not taken a write."""


class Transport(Protocol):
    problems: dict[str, str]  # by point: why it had no value when it was last read

    async def open(self, names: Collection[str]) -> None:
        """For these points."""

    async def close(self) -> None: ...

    async def read(self, names: Collection[str]) -> dict[str, Value]:
        """NaN for a point that has no value."""

    async def write(self, values: Mapping[str, Any]) -> None:
        """In order. Neighbouring registers go in one request."""

    def holds(self, name: str, value: Any, present: Value) -> bool:  # noqa: ANN401
        """Whether writing `value` would leave the point as it is."""

"""Array types and small arithmetic, used throughout."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Amount = TypeVar("Amount", float, Floats)


def clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))


def positive(amount: Amount) -> Amount:
    """The amount where it is above zero, and zero elsewhere."""
    return (amount + abs(amount)) / 2

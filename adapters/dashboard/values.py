"""Numbers as the API gives them."""

import numpy as np

from trader.arrays import Floats


def listed(values: Floats, decimals: int = 2) -> list[float | None]:
    """Rounded, and null where unknown."""
    rounded = np.round(values, decimals) + 0.0
    numbers: list[float | None] = rounded.tolist()
    for unknown in np.flatnonzero(np.isnan(rounded)).tolist():
        numbers[unknown] = None
    return numbers

"""Numbers as the API gives them."""

import numpy as np

from trader.arrays import Floats


def listed(values: Floats, decimals: int = 2) -> list[float | None]:
    """Rounded, and null where unknown."""
    return [
        value if value == value else None for value in (np.round(values, decimals) + 0.0).tolist()
    ]

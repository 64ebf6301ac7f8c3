"""Numbers as every command writes them."""

from collections.abc import Mapping
from typing import Any


def euros(amount_eur: float) -> str:
    return f"{round(amount_eur, 2) + 0.0:,.2f}"


def imbalance(row: Mapping[str, Any]) -> str:
    """In MWh, with the planned part."""
    return f"{row['imbalance_mwh']:,.2f} ({row['planned_imbalance_mwh']:,.2f})"


def whole(amount: float) -> str:
    return f"{round(amount):,}"

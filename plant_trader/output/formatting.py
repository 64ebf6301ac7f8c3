"""Numbers as every command writes them."""

from collections.abc import Mapping
from typing import Any

from trader.accounting.heat import NOTICEABLE_KWH


def euros(amount_eur: float) -> str:
    return f"{round(amount_eur, 2) + 0.0:,.2f}"


def imbalance(row: Mapping[str, Any]) -> str:
    """In MWh, with the planned part. Empty for a sweep's row that an earlier version wrote."""
    if row.get("imbalance_mwh") is None:
        return ""
    return f"{row['imbalance_mwh']:,.2f} ({row['planned_imbalance_mwh']:,.2f})"


def unserved_heat(who: str, totals: Mapping[str, Any]) -> list[str]:
    kwh = totals.get("heat_unserved_kwh") or 0.0
    warning = f"Warning: {who} left {kwh:,.1f} kWh of heat unserved, so its cost looks too low."
    return [warning] * (kwh >= NOTICEABLE_KWH)

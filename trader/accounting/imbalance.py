"""How much imbalance a run had, how much of it was planned, and what it might have cost."""

from dataclasses import dataclass, field
from typing import Any

from trader.arrays import clip

# Distances from the day-ahead price.
DEARER_EUR_MWH = (40, 100)


@dataclass
class ImbalanceTotals:
    total_mwh: float = 0.0
    planned_mwh: float = 0.0
    moved_mwh: float = 0.0  # through the grid connection, either way
    extra_eur: dict[int, float] = field(default_factory=lambda: dict.fromkeys(DEARER_EUR_MWH, 0.0))

    def add(self, settled: Any, planned_kw: float, hours: float) -> None:  # noqa: ANN401
        """`settled` is a `Settlement`, or its row in a ledger."""
        imbalance_kw, mwh_per_kw = settled.imbalance_kw, hours / 1000
        self.moved_mwh += abs(settled.position_kw + imbalance_kw) * mwh_per_kw
        if not imbalance_kw:
            return
        self.total_mwh += (mwh := abs(imbalance_kw) * mwh_per_kw)
        self.planned_mwh += abs(clip(imbalance_kw, *sorted((0.0, planned_kw)))) * mwh_per_kw
        gap_eur_mwh = settled.imbalance_price_eur_mwh - settled.da_price_eur_mwh
        penalty_eur_mwh = gap_eur_mwh if imbalance_kw > 0 else -gap_eur_mwh
        for least in self.extra_eur:
            self.extra_eur[least] += mwh * max(0.0, least - penalty_eur_mwh)

    def as_keys(self, realized_eur: float) -> dict[str, Any]:
        return {
            "imbalance_mwh": self.total_mwh,
            "planned_imbalance_mwh": self.planned_mwh,
            "moved_mwh": self.moved_mwh,
            "cost_at_min_spread_eur": {
                str(least): realized_eur + eur for least, eur in self.extra_eur.items()
            },
        }

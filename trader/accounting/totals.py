"""A ledger that keeps only a run's totals."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import numpy as np

from trader.accounting.costs import DayResult, Expectation, Settlement
from trader.accounting.entries import Entry, Event
from trader.accounting.frame import Frame
from trader.accounting.heat import NOTICEABLE_KWH, unserved_kw
from trader.accounting.imbalance import ImbalanceTotals
from trader.accounting.metrics import bootstrap_interval, capture, coverage, worst_tenth_eur
from trader.accounting.recording import record
from trader.site import Site
from trader.site.names import HEAT
from trader.site.readings import Intention, Reading


def describe_overload(site: Site, start: datetime, excess_kw: float) -> str:
    limit, local = "import" if excess_kw > 0 else "export", start.astimezone(site.calendar.zone)
    return f"{abs(excess_kw):.1f} kW over {limit}_limit_kw at {local:%Y-%m-%d %H:%M}"


_OVERLOAD_TOLERANCE_KW = 1e-3


@dataclass
class Outcome:
    """A ledger that adds up as it goes."""

    site: Site
    days: list[DayResult] = field(default_factory=list)
    bands_eur: dict[date, tuple[float, float]] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    peak_import_kw: float = 0.0
    overload: str | None = None
    closing_soc: dict[str, float] = field(default_factory=dict)
    fallbacks: int = 0
    imbalance: ImbalanceTotals = field(default_factory=ImbalanceTotals)
    heat_unserved_kwh: float = 0.0
    _planned_kw: float = 0.0  # by the running interval's plan
    frame: Frame | None = None  # to be filled as well

    def add(self, entry: Entry) -> None:
        if self.frame:
            record(self.frame, entry)
        match entry:
            case Settlement():
                self._watch_grid(entry)
                if self.site.market.access and not entry.revision:
                    self.imbalance.add(entry, self._planned_kw, self.site.market.interval_hours)
                    self._planned_kw = 0.0
            case Reading() if network := entry.assets.get(HEAT):
                lacking_kw = unserved_kw(network.available_kw or 0.0, network.heat_kw or 0.0)
                self.heat_unserved_kwh += lacking_kw * self.site.market.interval_hours
            case Intention():
                self._planned_kw = entry.planned_imbalance_kw
            case DayResult():
                self.days.append(entry)
            case Expectation():
                self.bands_eur[entry.day] = entry.low_eur, entry.high_eur
            case Event() if entry.kind != "cleared":
                self.notes[entry.message] += 1
                self.fallbacks += entry.kind == "fallback"

    async def commit(self) -> bool:
        return True

    def _watch_grid(self, settled: Settlement) -> None:
        grid, grid_kw = self.site.grid_at(settled.start), settled.grid_kw
        self.peak_import_kw = max(self.peak_import_kw, grid_kw)
        excess_kw = grid.excess_kw(grid_kw)
        if abs(excess_kw) > _OVERLOAD_TOLERANCE_KW and not self.overload:
            self.overload = describe_overload(self.site, settled.start, excess_kw)

    @property
    def daily_eur(self) -> list[float]:
        return [day.realized.total_eur for day in self.days]

    def totals(self) -> dict[str, float | None]:
        bands = (
            (band[0], day.realized.total_eur, band[1])
            for day in self.days
            if (band := self.bands_eur.get(day.day))
        )
        return {
            "realized_cost_eur": math.fsum(self.daily_eur),
            "expected_cost_eur": math.fsum(day.expected.total_eur for day in self.days),
            "coverage_80": coverage(bands),
            "worst_tenth_eur_per_day": worst_tenth_eur(self.daily_eur),
            "peak_import_kw": self.peak_import_kw,
            "imbalance_mwh": self.imbalance.total_mwh,
            "planned_imbalance_mwh": self.imbalance.planned_mwh,
            "stored_energy_change_kwh": math.fsum(
                (self.closing_soc[b.name] - b.initial_soc) * b.capacity_kwh
                for b in self.site.batteries
            ),
            **({"heat_unserved_kwh": round(self.heat_unserved_kwh, 3)} if self.site.heat else {}),
        }

    def against(
        self, first: "Outcome", idle: "Outcome", hindsight_eur: float | None
    ) -> dict[str, Any]:
        """Its totals, and how it did beside other runs of the same days."""
        more_eur = np.subtract(self.daily_eur, first.daily_eur)
        idle_eur, own_eur = sum(idle.daily_eur), sum(self.daily_eur)
        is_served = self.heat_unserved_kwh < NOTICEABLE_KWH
        return self.totals() | {
            "saving_eur": idle_eur - own_eur,
            "capture": capture(idle_eur, own_eur, hindsight_eur) if is_served else None,
            "above_first_eur": float(more_eur.sum()),
            "above_first_95_eur": None if self is first else bootstrap_interval(more_eur.tolist()),
            "first_overload": self.overload,
            "fallbacks": self.fallbacks,
        }

"""What it costs to leave a plan in its first interval, asset by asset and at the grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from trader.accounting.settlement import Prices
from trader.site.grid import Grid
from trader.strategy import Plan, RecourseRequest

Ranges = Mapping[str, tuple[float, float]]
MORE, LESS = 1, -1  # the ways in which supply can change
# The rest is kept for a later spike that the machines cannot cover. Not tuned.
_USABLE_PEAK = 0.5


class Move(NamedTuple):
    """An asset can move to this power. The price is what more supply costs, or what less saves."""

    asset: str
    to_kw: float
    eur_mwh: float | None  # not known for what also makes heat


class Step(NamedTuple):
    """The grid power can change by this much: down from this price on, or up below it."""

    change_kw: float
    eur_mwh: float
    asset: str


@dataclass(frozen=True)
class MeritOrder:
    request: RecourseRequest
    plan: Plan
    prices: Prices[float]

    def moves(self, way: int, ranges_kw: Ranges) -> list[Move]:
        """From the planned powers to the ends of these ranges, the best first."""
        moves = (
            m for name, ends in ranges_kw.items() for m in self._moves(name, way, ends[way > 0])
        )
        return sorted(moves, key=lambda m: math.inf if m.eur_mwh is None else way * m.eur_mwh)

    def worthwhile_from_kw(self, way: int, eur_mwh: float | None) -> float:
        """The grid power beyond which a move at this price is better than the grid's own."""
        site, planned_kw = self.request.site, float(self.plan.grid_kw[0])
        if eur_mwh is None:
            return planned_kw
        last_kw = self._most_import_kw if way == MORE else -self._grid.export_limit_kw
        tiers_kw = (tier.above_kw for tier in site.tariff.all_tiers) if site.tariff else ()
        kinks_kw = planned_kw, float(self.request.position_kw[0]), 0.0, *tiers_kw
        for kw in sorted(kinks_kw, reverse=way == LESS):
            is_ahead = way * planned_kw <= way * kw < way * last_kw
            if is_ahead and way * self.grid_eur_mwh(kw + way * 1e-6) >= way * eur_mwh:
                return kw
        return way * max(way * last_kw, way * planned_kw)

    def grid_eur_mwh(self, grid_kw: float) -> float:
        """The price of a further kW of import at this grid power, without any demand charge."""
        is_short = grid_kw > self.request.position_kw[0]
        eur_mwh = self.prices.short_eur_mwh if is_short else self.prices.long_eur_mwh
        return eur_mwh + self._tariff_eur_mwh(grid_kw)

    def steps(self, way: int, ranges_kw: Ranges, grid: Grid) -> Iterator[Step]:
        """The moves within these limits, each at the market price at which it breaks even."""
        grid_kw, tariff = float(self.plan.grid_kw[0]), self.request.site.tariff
        kinks_kw = [0.0, *(tier.above_kw for tier in tariff.all_tiers)] if tariff else []
        powers_kw = {name: float(self.plan.power_kw[name][0]) for name in ranges_kw}
        batteries = {battery.name for battery in self.request.site.batteries}
        for name, to_kw, eur_mwh in self.moves(way, ranges_kw):
            last_kw = -grid.export_limit_kw
            if way == LESS:
                last_kw = min(self._most_import_kw, grid.import_limit_kw)
            may_cross = grid.discharging_to_grid if way == MORE else grid.charging_from_grid
            if not may_cross and (name in batteries or way == LESS):
                last_kw = way * max(way * last_kw, 0.0)
            size_kw = min(way * (to_kw - powers_kw[name]), way * (grid_kw - last_kw))
            if eur_mwh is None or size_kw <= 1e-6:
                continue
            powers_kw[name], end_kw = powers_kw[name] + way * size_kw, grid_kw - way * size_kw
            between_kw = (kw for kw in kinks_kw if way * end_kw < way * kw < way * grid_kw)
            for kw in (*sorted(between_kw, reverse=way == MORE), end_kw):
                yield Step(kw - grid_kw, eur_mwh - self._tariff_eur_mwh((kw + grid_kw) / 2), name)
                grid_kw = kw

    def _tariff_eur_mwh(self, grid_kw: float) -> float:
        prices, tariff = self.prices, self.request.site.tariff
        eur_mwh = prices.import_eur_mwh if grid_kw > 0 else prices.export_eur_mwh
        tiers = tariff.all_tiers if tariff else ()
        return eur_mwh + sum(t.surcharge_eur_mwh for t in tiers if grid_kw > t.above_kw)

    @cached_property
    def _grid(self) -> Grid:
        return self.request.site.grid_at(self.request.start)

    @cached_property
    def _most_import_kw(self) -> float:
        """The most to import by choice: well below any peak that this interval counts for."""
        site = self.request.site
        charges = zip(
            self.request.state.peaks_of(site),
            site.contract.billing(self.request.start, 1),
            strict=True,
        )
        counted_kw = (peak.level_kw for peak, billing in charges if billing.counts[0])
        return min([self._grid.import_limit_kw, *(_USABLE_PEAK * kw for kw in counted_kw)])

    def _moves(self, name: str, way: int, end_kw: float) -> Iterator[Move]:
        site, planned_kw = self.request.site, float(self.plan.power_kw[name][0])
        if way * (end_kw - planned_kw) <= 1e-6:
            return
        eur_mwh = None
        for battery in (
            b for b in site.batteries if b.name == name and name in self.plan.stored_eur_mwh
        ):
            charging, discharging = battery.break_even_eur_mwh(self.plan.stored_eur_mwh[name])
            if planned_kw * end_kw < 0:
                yield Move(name, 0.0, charging if planned_kw < 0 else discharging)
            eur_mwh = discharging if (end_kw or planned_kw) > 0 else charging
        for engine in (e for e in site.engines if e.name == name and not e.makes_heat):
            fuel_per_kwh = engine.fuel_per_kwh + 2 * engine.fuel_per_kw2 * planned_kw
            eur_mwh = fuel_per_kwh * self.prices.gas_eur_mwh
        for flow in (flow for flow in site.flows if flow.name == name):
            if flow.windows and way == LESS:  # to take its energy sooner saves no shortfall
                return
            eur_mwh = flow.shortfall_eur_mwh
        yield Move(name, end_kw, eur_mwh)

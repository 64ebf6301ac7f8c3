"""How much more or less heat than scheduled the network can take, whatever prices clear."""

import numpy as np

from strategies.model.outlook import EndValues, Outlook
from trader.arrays import Bools, Floats
from trader.site import Site
from trader.site.heat_balance import boiler_heat_eur_mwh
from trader.site.state import PlantState
from trader.strategy import Plan

_CLOSE_KWH = 1e-3


class HeatRoom:
    """The stores count as one. What has been taken or spared is no longer there for the next."""

    def __init__(
        self, site: Site, outlook: Outlook, state: PlantState, plan: Plan, end_values: EndValues
    ) -> None:
        stores, zero = site.heat_stores, np.zeros(outlook.shape[1])
        names = [store.name for store in stores]
        self._hours = site.market.interval_hours
        self._can_dump = bool(site.heat and site.heat.can_dump)
        self._opening_kwh = sum(state.stored_kwh(s) - s.backup_kwh for s in stores)
        self._full_kwh = sum(s.capacity_kwh - s.backup_kwh for s in stores)
        self._rate_kw = sum(store.max_heat_kw or np.inf for store in stores)
        self._margin_kwh = sum(
            (outlook.room_kwh[b][0] for b in outlook.room_kwh if b.store in names), zero
        )
        self._end_eur_mwh = 1000 * end_values[stores[0].name] if stores else np.zeros(1)
        self.boiler_eur_mwh = boiler_heat_eur_mwh(site, outlook.gas_eur_mwh[0])
        self._lacking_kw = outlook.heat_kw[0] - sum(
            m.heat_kw(1.0 * plan.on.get(m.name, 0.0) + zero, plan.power_kw[m.name])
            for m in site.heat_makers
        )
        self._taken_kw = zero
        boilers_kw = sum((np.ravel(outlook.most_heat_kw(b)) for b in site.boilers), zero)
        self._spare_kw = boilers_kw - self._lacking_kw.clip(0)
        self._spare_kw *= bool(site.boilers)

    def worth_eur_mwh(self, more_kw: Floats) -> Floats:
        """Of this much more in any one product: the fuel it saves, and what it leaves stored."""
        cases_kw = np.vstack([0 * more_kw, np.diag(more_kw)])
        boilers_kwh, stored_kwh, _ = self._run(self._lacking_kw - cases_kw)
        edges_kwh = np.linspace(0.0, self._full_kwh, len(self._end_eur_mwh) + 1)
        left = np.interp(
            stored_kwh, edges_kwh, np.append(0, self._end_eur_mwh * edges_kwh[1]).cumsum()
        )
        costs = boilers_kwh @ self.boiler_eur_mwh - left
        return np.asarray((costs[0] - costs[1:]) / (more_kw * self._hours + _CLOSE_KWH))

    def take(self, more_kw: Floats, gain_eur_mwh: Floats) -> Bools:
        """The products in which there is room for it, given to those that are likeliest to pay."""
        taken = np.zeros(len(more_kw), dtype=bool)
        waiting = np.argsort(-gain_eur_mwh, kind="stable")
        if self._can_dump:
            return ~taken
        waiting = waiting[more_kw[waiting] > 0]
        while len(waiting):
            # Each case has one product more than the one before.
            cases_kw = np.vstack([0 * more_kw, np.diag(more_kw)[waiting].cumsum(axis=0)])
            excess_kwh = self._run(self._lacking_kw - self._taken_kw - cases_kw)[2]
            fitting = int(np.count_nonzero(excess_kwh[1:] <= excess_kwh[0] + _CLOSE_KWH))
            taken[waiting[:fitting]], waiting = True, waiting[fitting + 1 :]
            self._taken_kw = self._taken_kw + cases_kw[fitting]
        return taken

    def spare(self, less_kw: Floats) -> Bools:
        """The products in which the boilers could make it instead."""
        spared = less_kw <= self._spare_kw
        self._spare_kw = self._spare_kw - spared * less_kw
        return np.asarray(spared)

    def _run(self, lacking_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """By case: the boilers' heat in each product, what is left, and what had no room."""
        lacking_kwh, most_kwh = lacking_kw * self._hours, self._rate_kw * self._hours
        stored_kwh = np.full(len(lacking_kw), self._opening_kwh)
        excess_kwh = np.zeros(len(lacking_kw))
        boilers_kwh = np.empty_like(lacking_kwh)
        for t, margin_kwh in enumerate(self._margin_kwh.tolist()):
            end_kwh = (stored_kwh - lacking_kwh[:, t].clip(-most_kwh, most_kwh)).clip(
                0, self._full_kwh
            )
            left_kwh = lacking_kwh[:, t] - (stored_kwh - end_kwh)
            boilers_kwh[:, t], stored_kwh = left_kwh.clip(0), end_kwh
            excess_kwh += (-left_kwh).clip(0) + (end_kwh + margin_kwh - self._full_kwh).clip(0)
        return boilers_kwh, stored_kwh, excess_kwh

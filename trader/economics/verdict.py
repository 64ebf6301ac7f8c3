"""Whether a purchase pays, in the one sentence that every report gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from trader.economics.cash_flows import CashFlows, annuity_years
from trader.economics.investment import investment_eur
from trader.economics.yearly import WEAR
from trader.site.finance import Finance


def purchase_in_words(kwh: float, kw: float = 0.0, pv_kw: float = 0.0) -> str:
    def rounded(size: float) -> str:
        return f"{size:,.{int(size < 100)}f}".removesuffix(".0")

    parts = [f"a battery of {rounded(kwh)} kWh" + f" and {rounded(kw)} kW" * bool(kw)] * bool(kwh)
    return " with ".join(parts + [f"{rounded(pv_kw)} kW of PV"] * bool(pv_kw)) or "building nothing"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Verdict:
    what: str
    flows: CashFlows
    currency: str

    @classmethod
    def without_ageing(
        cls,
        finance: Finance,
        purchase: tuple[float, float, float],
        savings_eur: Mapping[str, float],
        currency: str,
        discharged_mwh: float = 0.0,
    ) -> Self:
        """Every year saves the same, less the wear, which stands for ageing and replacement."""
        tariff_eur = savings_eur.get("tariff", 0.0) + savings_eur.get(WEAR, 0.0)
        streams_eur = {**savings_eur, "tariff": tariff_eur}
        cost_eur = investment_eur(finance, *purchase) * any(purchase)
        flows = CashFlows.of(finance, cost_eur, streams_eur, discharged_mwh)
        return cls(purchase_in_words(*purchase), flows, currency)

    @property
    def pays(self) -> bool:
        return self.flows.npv_eur > 0

    @property
    def sentence(self) -> str:
        flows, finance, what = self.flows, self.flows.finance, capitalised(self.what)
        first_eur = float(flows.saving_eur[0])
        when = "a year" if (flows.saving_eur == first_eur).all() else "in its first year"
        saves = f"{'saves' if first_eur > -0.5 else 'loses'} {self._money(first_eur)} {when}"
        if (running_eur := float(flows.running_eur[0] + flows.marketer_eur[0])) >= 0.5:
            saves += f" before {self._money(running_eur)} of running costs"
        terms = f"over {finance.years} years, discounted at {100 * finance.discount_rate:g}%"
        if not flows.investment_eur:
            worth_eur = float(flows.project_cash_eur[0]) * annuity_years(
                finance.discount_rate, finance.years
            )
            if worth_eur < 0.5:
                return f"{what} {saves}, so it does not pay at any price."
            limit = self._money(worth_eur)
            return f"{what} {saves}, so it pays if it costs less than {limit} ({terms})."
        costs, result = f"it costs {self._money(flows.investment_eur)}", self._money(flows.npv_eur)
        if not self.pays:
            return f"{what} does not pay: {costs} and {saves}, which is a loss of {result} {terms}."
        back = f"pays back in {flows.payback_years:.1f} years" if flows.payback_years else ""
        back = back.replace("back", "back the owner's own money") if flows.loan_eur else back
        ends = f", and {back}" if back else ""
        return f"{what} pays: {costs}, {saves}{ends}. It gains {result} {terms}."

    def as_keys(self) -> dict[str, Any]:
        flows = self.flows
        return {
            "pays": self.pays if flows.investment_eur else None,
            "investment_eur": flows.investment_eur,
            "saving_eur_per_year": float(flows.saving_eur[0]),
            "npv_eur": flows.npv_eur,
            "irr": flows.irr,
            "payback_years": flows.payback_years,
        }

    def _money(self, amount_eur: float) -> str:
        return f"{abs(amount_eur):,.0f} {self.currency}"

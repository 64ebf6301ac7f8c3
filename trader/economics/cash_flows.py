"""An investment's years. It is paid at the start, and each year's cash comes at that year's end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyxirr

from trader.arrays import Floats
from trader.site.finance import STREAMS, Finance, Tax

MARKET_STREAMS = ("trading", "reserves")  # of which a marketer takes a share


def price_path(finance: Finance, stream: str) -> Floats:
    path = getattr(finance.price_paths, stream)[: finance.years]
    return np.pad(np.array(path, dtype=float), (0, finance.years - len(path)), "edge")


def annuity_years(rate: float, years: float) -> float:
    """What one euro at the end of each year is worth today."""
    return float(pyxirr.pv(rate, years, -1, 0) or 0.0)


@dataclass(frozen=True)
class CashFlows:
    """Arrays are by year, in that year's money."""

    finance: Finance
    investment_eur: float
    loan_eur: float
    saving_eur: Floats
    marketer_eur: Floats
    running_eur: Floats
    replacement_eur: Floats
    interest_eur: Floats
    repayment_eur: Floats
    depreciation_eur: Floats
    carried_loss_eur: Floats
    tax_eur: Floats

    @classmethod
    def of(
        cls,
        finance: Finance,
        investment_eur: float,
        savings_eur: Mapping[str, Floats | float],
        discharged_mwh: Floats | float = 0.0,
        replaced_share: Floats | float = 0.0,
    ) -> Self:
        """`savings_eur` are by stream, at the backtest's prices.

        `replaced_share` is the part of the investment that is renewed as each year ends.
        """
        years = np.arange(1, finance.years + 1)
        index, zero = (1 + finance.inflation) ** (years - 1), np.zeros(finance.years)
        streams = {s: savings_eur.get(s, 0.0) * price_path(finance, s) * index for s in STREAMS}
        saving = sum(streams.values(), zero)
        marketer = finance.marketer_share * sum((streams[s] for s in MARKET_STREAMS), zero).clip(0)
        fixed_eur = finance.fixed_cost_eur_year + finance.fixed_cost_share * investment_eur
        running = (fixed_eur + finance.variable_cost_eur_mwh * discharged_mwh) * index
        cost_share = finance.replacement.cost_share if finance.replacement else 0.0
        replacement = cost_share * investment_eur * replaced_share * index
        loan_eur, interest, repayment = 0.0, zero.copy(), zero.copy()
        if loan := finance.loan:
            loan_eur, due = loan.share * investment_eur, years[: loan.years]
            interest[: loan.years] = pyxirr.ipmt(loan.rate, due, loan.years, -loan_eur)
            repayment[: loan.years] = pyxirr.ppmt(loan.rate, due, loan.years, -loan_eur)
        tax = finance.tax or Tax(rate=0.0)
        depreciation = np.where(
            years <= tax.depreciation_years, investment_eur / tax.depreciation_years, 0.0
        )
        profit = saving - marketer - running - replacement - interest - depreciation
        # What has been taxed so far is the highest that the profits have added up to.
        taxed = profit.cumsum()
        if tax.carries_losses:
            taxed = np.maximum.accumulate(taxed.clip(0))
        costs = marketer, running, replacement, interest, repayment, depreciation
        taxes = taxed - profit.cumsum(), tax.rate * np.diff(taxed, prepend=0.0)
        return cls(finance, investment_eur, loan_eur, saving, *costs, *taxes)

    @property
    def equity_eur(self) -> float:
        return self.investment_eur - self.loan_eur

    @property
    def project_cash_eur(self) -> Floats:
        """Before the loan and tax."""
        return self.saving_eur - self.marketer_eur - self.running_eur - self.replacement_eur

    @property
    def cash_eur(self) -> Floats:
        """The owner's."""
        return self.project_cash_eur - self.tax_eur - self.interest_eur - self.repayment_eur

    @property
    def balance_eur(self) -> Floats:
        return np.asarray(self.cash_eur.cumsum() - self.equity_eur)

    @property
    def npv_eur(self) -> float:
        return float(
            pyxirr.npv(self.finance.discount_rate, [-self.equity_eur, *self.cash_eur]) or 0
        )

    @property
    def irr(self) -> float | None:
        return _irr(self.equity_eur, self.cash_eur)

    @property
    def project_irr(self) -> float | None:
        return _irr(self.investment_eur, self.project_cash_eur)

    @property
    def payback_years(self) -> float | None:
        """Undiscounted: when the balance turns positive for good. None if it does not."""
        balance_eur = np.append(-self.equity_eur, self.balance_eur)
        if balance_eur[-1] < 0 or not (owing := np.flatnonzero(balance_eur < 0)).size:
            return None
        return float(owing[-1] - balance_eur[owing[-1]] / self.cash_eur[owing[-1]])

    @property
    def debt_cover(self) -> Floats:
        """Cash after tax and before any replacement, over interest and repayment, or else NaN."""
        service_eur = self.interest_eur + self.repayment_eur
        free_eur = self.project_cash_eur + self.replacement_eur - self.tax_eur
        return free_eur / np.where(service_eur, service_eur, np.nan)

    @property
    def min_debt_cover(self) -> float | None:
        return float(np.nanmin(self.debt_cover)) if self.loan_eur else None


def _irr(paid_eur: float, cash_eur: Floats) -> float | None:
    rate = pyxirr.irr([-paid_eur, *cash_eur], silent=True) if paid_eur else None
    return rate if rate is not None and -1 < rate < np.inf else None

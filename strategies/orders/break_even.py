"""The day-ahead price at which a step pays, with the tariff as it would be at that price."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from strategies.model.outlook import Outlook
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.site import Site

_HALVINGS = 40


@dataclass(frozen=True)
class BreakEven:
    """By interval of one outlook."""

    site: Site
    outlook: Outlook
    follows_price: bool = False
    # Of a premium, at a negative price. Whether it is lost may depend on the neighbouring prices.
    kept_share: float = 0.0

    @classmethod
    def at_own_price(cls, site: Site, outlook: Outlook, every: Outlook) -> Self:
        """For day-ahead, whose price the tariff may follow. `every` has all the scenarios."""
        if not site.tariff_follows_price:
            return cls(site, outlook)
        if not site.premium:
            return cls(site, outlook, True)
        is_negative = every.price_eur_mwh < 0
        kept, full = (
            p[is_negative].sum() for p in (every.premium_eur_mwh, every.full_premium_eur_mwh)
        )
        return cls(
            site, outlook, True, kept / full if full else float(not site.contract.may_lose_premium)
        )

    def selling_eur_mwh(self, cost_eur_mwh: Floats) -> Floats:
        """From which export earns at least this."""
        if not self.follows_price:
            return np.asarray(cost_eur_mwh - self.outlook.export_eur_mwh[0])
        rate, premium = self.outlook.base_export_eur_mwh[0], self.outlook.full_premium_eur_mwh[0]
        return self._reaching(cost_eur_mwh, Series.EXPORT_PRICE, rate, premium)

    def buying_eur_mwh(self, worth_eur_mwh: Floats) -> Floats:
        """From which import costs at least this."""
        if not self.follows_price:
            return np.asarray(worth_eur_mwh - self.outlook.import_eur_mwh[0])
        return self._reaching(
            worth_eur_mwh, Series.IMPORT_PRICE, self.outlook.base_import_eur_mwh[0]
        )

    def _reaching(
        self, eur_mwh: Floats, side: Series, rate: Floats, premium: Floats | float = 0.0
    ) -> Floats:
        """By bisection, since the whole price rises with the spot price, though in steps."""
        market, formula = self.site.market, self.site.contract.formulas[side]
        low, high = (
            np.full(np.broadcast(eur_mwh, rate).shape, end, dtype=float)
            for end in (market.price_floor_eur_mwh, market.price_cap_eur_mwh)
        )
        for _ in range(_HALVINGS):
            price = (low + high) / 2
            whole = price + formula.tariff_eur_mwh(rate, price, True)
            is_reached = whole + premium * np.where(price < 0, self.kept_share, 1.0) >= eur_mwh
            low, high = np.where(is_reached, low, price), np.where(is_reached, price, high)
        return high

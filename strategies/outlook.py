"""The conditions that a plan is made for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from trader.arrays import Floats, Ints
from trader.site import Site

# For each battery, the value in EUR/kWh of equal slices of its usable range, lowest slice first.
EndValues = Mapping[str, Floats]


@dataclass(frozen=True)
class Outlook:
    """Equally likely scenarios. Every array is [scenario, interval]."""

    price_eur_mwh: Floats
    pv_kw: Floats
    load_kw: Floats
    gas_eur_mwh: Floats

    @property
    def shape(self) -> tuple[int, int]:
        scenarios, intervals = self.price_eur_mwh.shape
        return scenarios, intervals

    def curtailable_kw(self, site: Site) -> Floats:
        return np.maximum(self.pv_kw, 0.0) * site.can_curtail

    def pick(self, scenarios: Ints | slice) -> "Outlook":
        return self.apply(lambda values: values[scenarios])

    def mean(self) -> "Outlook":
        return self.apply(lambda values: values.mean(axis=0, keepdims=True))

    def apply(self, change: Callable[[Floats], Floats]) -> "Outlook":
        return Outlook(
            *map(change, (self.price_eur_mwh, self.pv_kw, self.load_kw, self.gas_eur_mwh))
        )

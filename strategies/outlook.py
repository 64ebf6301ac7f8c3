"""The conditions that a plan is made for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

import numpy as np

from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.flows import Flow

# For each battery, the value in EUR/kWh of equal slices of its usable range, lowest slice first.
EndValues = Mapping[str, Floats]

_NONE = np.zeros((1, 1))


@dataclass(frozen=True)
class Outlook:
    """Equally likely scenarios. Arrays are [scenario, interval], or zero for what a site lacks."""

    price_eur_mwh: Floats
    pv_kw: Floats
    load_kw: Floats
    gas_eur_mwh: Floats
    wind_kw: Floats = field(default_factory=lambda: _NONE)
    ev_demand_kw: Floats = field(default_factory=lambda: _NONE)
    import_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    export_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    closes_day: Floats = field(default_factory=lambda: _NONE)  # above zero in a day's last interval
    month: Floats = field(default_factory=lambda: _NONE)  # counted from the first
    # What a plan is to reckon with for leaving the position, if not the site's own rule.
    short_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    long_eur_mwh: Floats = field(default_factory=lambda: _NONE)
    margin_kwh: Floats = field(default_factory=lambda: _NONE)  # of charge, for forecast errors
    fcr_kw: Floats = field(default_factory=lambda: _NONE)  # sold, as are the next two
    afrr_up_kw: Floats = field(default_factory=lambda: _NONE)
    afrr_down_kw: Floats = field(default_factory=lambda: _NONE)

    @classmethod
    def of(cls, site: Site, start: datetime, paths: Mapping[Series, Floats]) -> Self:
        """From paths that begin at `start`, with what the site's calendar and tariff add."""
        shape = np.broadcast_shapes(*(path.shape for path in paths.values()))
        given = {series.name: path for series, path in paths.items()}
        fields = {name: given.get(key, np.zeros(shape)) for key, name in _ALWAYS.items()}
        fields |= {
            series.value: paths[series] for series in (Series.WIND, Series.EV) if series in paths
        }
        if site.tariff:
            rates = site.tariff.rates_from(site.calendar, start, shape[1])
            fields |= {"import_eur_mwh": rates[0], "export_eur_mwh": rates[1]}
        if site.demand_eur_kw_month or any(battery.has_day_end_band for battery in site.batteries):
            fields |= _calendar_marks(site, start, shape[1])
        return cls(
            **{n: v if v.shape == shape else np.broadcast_to(v, shape) for n, v in fields.items()}
        )

    @property
    def shape(self) -> tuple[int, int]:
        scenarios, intervals = self.price_eur_mwh.shape
        return scenarios, intervals

    @property
    def net_load_kw(self) -> Floats:
        """With nothing held back."""
        return self.load_kw - self.pv_kw + (self.ev_demand_kw - self.wind_kw)

    def deviation_prices(self, site: Site) -> tuple[Floats, Floats]:
        """What a shortfall pays and a surplus receives."""
        if self.short_eur_mwh is _NONE:
            return site.market.imbalance.spread_prices(self.price_eur_mwh)
        return self.short_eur_mwh, self.long_eur_mwh

    def with_deviation_prices(self, short_eur_mwh: Floats, long_eur_mwh: Floats) -> "Outlook":
        return replace(self, short_eur_mwh=short_eur_mwh, long_eur_mwh=long_eur_mwh)

    def with_reserves(self, sold_kw: Mapping[str, Floats]) -> "Outlook":
        sold = {f"{name}_kw": np.broadcast_to(kw, self.shape) for name, kw in sold_kw.items()}
        return replace(self, **sold) if sold else self

    def sold_kw(self, site: Site) -> dict[str, Floats]:
        return {name: getattr(self, f"{name}_kw") for name in site.reserve_names}

    def available_kw(self, flow: Flow) -> Floats:
        values: Floats = getattr(self, flow.series)
        return values

    def curtailable_kw(self, site: Site) -> Floats:
        total_kw = np.zeros(self.shape)
        for flow in site.controlled_flows:
            if flow.sign > 0:
                total_kw += np.maximum(self.available_kw(flow), 0.0)
        # Curtailing to import would let a battery charge from the grid by the back door.
        return total_kw if site.grid.charging_from_grid else np.minimum(total_kw, self.surplus_kw)

    @property
    def surplus_kw(self) -> Floats:
        return np.maximum(-self.net_load_kw, 0.0)

    def pick(self, scenarios: Ints | slice) -> "Outlook":
        return self.apply(lambda values: values[scenarios])

    def mean(self) -> "Outlook":
        return self.apply(lambda values: values.mean(axis=0, keepdims=True))

    def apply(self, change: Callable[[Floats], Floats]) -> "Outlook":
        return Outlook(**{name: change(v) for name, v in vars(self).items() if v is not _NONE})


_ALWAYS = {"PRICE": "price_eur_mwh", "PV": "pv_kw", "LOAD": "load_kw", "GAS": "gas_eur_mwh"}


def _calendar_marks(site: Site, start: datetime, count: int) -> dict[str, Floats]:
    calendar, day = site.calendar, site.calendar.day_of(start)
    closes_day, month = np.zeros(count), np.zeros(count)
    while (end := calendar.count(start, calendar.end_of(day))) <= count:
        closes_day[end - 1] = 1
        day += DAY
        month[end:] += day.day == 1
    return {"closes_day": closes_day, "month": month}

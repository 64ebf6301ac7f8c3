"""A heat network second by second: its stores, and the thermostats of its boilers and machines."""

from collections.abc import Mapping

from adapters.simulation.realistic.devices import Device
from adapters.simulation.realistic.meters import Values
from trader.site import Site
from trader.site.engine import Engine
from trader.site.names import HEAT

_PIPES_SECONDS = 300  # of all heating at full power, which the water takes before it is too hot


class HeatNetwork:
    def __init__(self, site: Site) -> None:
        self._site, self._pipes_kwh = site, site.rating_kw(HEAT) * _PIPES_SECONDS / 3600
        self.soc = {store.name: store.initial_soc for store in site.heat_stores}
        self.heat_kw = dict.fromkeys([HEAT, *site.heat_names], 0.0)
        self.demand_kw = self.unserved_kwh = self._excess_kwh = 0.0
        self.is_too_hot = False  # the heaters cut out, and so do the engines without a cooler
        self.trips = 0

    def cuts_out(self, name: str) -> bool:
        site = self._site
        is_cooled = name in site.switched_names and site.heat and site.heat.can_dump
        return self.is_too_hot and name in self.heat_kw and not is_cooled

    def step(
        self, demand_kw: float, devices: Mapping[str, Device], limits_kw: Mapping[str, float]
    ) -> None:
        site = self._site.with_boilers_limited(limits_kw)
        heat_kw = self.heat_kw
        self.demand_kw = demand_kw
        heat_kw |= dict.fromkeys(self._site.passive_heat_names, 0.0)
        for machine in site.heat_makers:
            device = devices[machine.name]
            idle_kw = machine.idle_heat_kw if isinstance(machine, Engine) and device.on else 0.0
            heat_kw[machine.name] = idle_kw + machine.heat_per_kwh * abs(device.power_kw)
        lacking_kw = demand_kw - sum(heat_kw[machine.name] for machine in site.heat_makers)
        boilers_kw = sum(boiler.max_heat_kw for boiler in site.boilers)
        for store in site.heat_stores:
            soc, most_kw = self.soc[store.name], store.max_heat_kw or float("inf")
            wanted_kw = lacking_kw if soc > store.reserve_soc else lacking_kw - boilers_kw
            full_kw = 3600 * store.capacity_kwh
            given_kw = min(max(wanted_kw, -most_kw, (soc - 1) * full_kw), most_kw, soc * full_kw)
            if soc <= store.reserve_soc and given_kw < min(lacking_kw, 0.0):  # boilers refill it
                given_kw = min(lacking_kw, 0.0, max(given_kw, (soc - store.reserve_soc) * full_kw))
            heat_kw[store.name], lacking_kw = given_kw, lacking_kw - given_kw
            self.soc[store.name] = (
                soc * (1 - store.loss_per_day) ** (1 / 86400) - given_kw / full_kw
            )
        pipes_kw = min(lacking_kw, 3600 * self._excess_kwh)
        if pipes_kw < 0 and site.heat and site.heat.can_dump:
            pipes_kw = min(0.0, pipes_kw + sum(heat_kw.get(n, 0.0) for n in site.switched_names))
        self._excess_kwh, lacking_kw = self._excess_kwh - pipes_kw / 3600, lacking_kw - pipes_kw
        for boiler in sorted(site.boilers, key=lambda boiler: -boiler.efficiency):
            heat_kw[boiler.name] = min(max(lacking_kw, 0.0), boiler.max_heat_kw)
            lacking_kw -= heat_kw[boiler.name]
        heat_kw[HEAT] = demand_kw - max(lacking_kw, 0.0)
        self.unserved_kwh += max(lacking_kw, 0.0) / 3600
        was_too_hot = self.is_too_hot
        self.is_too_hot = self._excess_kwh > self._pipes_kwh * (0.5 if was_too_hot else 1.0)
        self.trips += self.is_too_hot and not was_too_hot

    def truth(self, name: str) -> Values:
        if name in self.soc:
            return {"soc": self.soc[name]}
        asked = {"available_kw": self.demand_kw} if name == HEAT else {}
        return {"heat_kw": self.heat_kw[name], **asked}

"""The realistic plant and its controller: the plant's side of the MQTT contract."""

import asyncio
import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import count
from random import Random

from pydantic import ValidationError

from adapters.mqtt.contract import ReserveBlock, ReservesMessage, SetpointMessage, Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.simulation.realistic.behaviour import (
    Behaviour,
    Fault,
    MachineBehaviour,
    MeterBehaviour,
)
from adapters.simulation.realistic.calls import Calls, block_at
from adapters.simulation.realistic.devices import (
    BatteryDevice,
    Device,
    EngineDevice,
    FlowDevice,
    HeaterDevice,
)
from adapters.simulation.realistic.heat import HeatNetwork
from adapters.simulation.realistic.meters import Instrument, Values, garble
from adapters.simulation.realistic.weather import Ambient
from trader.inputs.timeline import AMBIENT, Series
from trader.site import Site
from trader.site.flows import Flow
from trader.site.names import GRID, LOAD, PV
from trader.site.waiting import need_of


class RealisticPlant:
    def __init__(
        self,
        site: Site,
        behaviour: Behaviour,
        ambient: Ambient,
        link: Link,
        now: Callable[[], datetime],
        prefix: str = "plant",
    ) -> None:
        """`now` is the true time. The controller's own clock is that plus any fault."""
        behaviour.check(site)
        self._ambient, self._link, self._true_now = ambient, link, now
        self._topics, self._random = Topics(site.name, prefix), Random(behaviour.seed)
        self.faults = list(behaviour.faults)
        self._active: list[Fault] = []

        def machine(name: str) -> MachineBehaviour:
            return behaviour.machines.get(name, MachineBehaviour())

        self._flows = [(f, f.name, FlowDevice(f, machine(f.name))) for f in site.flows]
        self.devices: dict[str, Device] = {
            **{b.name: BatteryDevice(b, machine(b.name)) for b in site.batteries},
            **{e.name: EngineDevice(e, machine(e.name)) for e in site.engines},
            **{h.name: HeaterDevice(h, machine(h.name), bool(site.boilers)) for h in site.heaters},
            **{name: device for _, name, device in self._flows},
        }
        self._instruments = {
            name: Instrument(behaviour.meters.get(name, MeterBehaviour()), self._random)
            for name in site.metered_names
        }
        self._site, self._has_load = site, site.has_load
        self.heat = HeatNetwork(site) if site.heat else None
        self.second = 0
        self.load_kw = self.grid_kw = self.import_kwh = self.export_kwh = 0.0
        self.setpoints: dict[str, SetpointMessage] = {}  # those that are valid
        self._newest: dict[str, datetime] = {}
        self.on_second: list[Callable[[], None]] = []
        for name in site.controlled_names:
            link.subscribe(self._topics.of(name, "setpoint"), partial(self._on_setpoint, name))
        self.calls = behaviour.activation and Calls(behaviour.activation, behaviour.seed)
        self.reserves: dict[str, tuple[ReserveBlock, ...]] = {}
        for battery in site.batteries if self.calls else ():
            topic = self._topics.of(battery.name, "reserves")
            link.subscribe(topic, partial(self._on_reserves, battery.name))
        link.subscribe(self._topics.of("agent", "status"), lambda _: self._report_afresh())
        link.on_connect.append(self._report_afresh)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        began_s = loop.time()
        for second in count():
            self.second = second
            self._active = [fault for fault in self.faults if fault.holds(self.second)]
            now = self._now()
            self._report(now)
            self._operate(now)
            for watcher in self.on_second:
                watcher()
            await asyncio.sleep(began_s + self.second + 1 - loop.time())

    def _fault(self, kind: str, name: str | None = None) -> float | None:
        """The size of such a fault, if one holds."""
        for fault in self._active:
            if fault.kind == kind and (name is None or fault.asset in (None, name)):
                return fault.size
        return None

    def _befalls(self, kind: str, name: str) -> bool:
        share = self._fault(kind, name)
        return share is not None and self._random.random() < share

    def _now(self) -> datetime:
        return self._true_now() + timedelta(seconds=self._fault("clock") or 0)

    def _operate(self, now: datetime) -> None:
        """Sets the powers that hold through the coming second."""
        ambient_kw = self._ambient(self._true_now())
        outages_kw = self._site.outage_limits_kw(self._true_now())
        for flow, name, own in self._flows:
            self._set_offer(flow, own, ambient_kw, outages_kw.get(name, math.inf))
        self.setpoints = {n: s for n, s in self.setpoints.items() if s.valid_until > now}
        self.load_kw = self.grid_kw = ambient_kw[0] if self._has_load else 0.0
        if self.calls:
            self.calls.step()
        for name, device in self.devices.items():
            if self.calls and isinstance(device, BatteryDevice):
                block = block_at(self.reserves.get(name, ()), now)
                is_stuck = self._fault("stuck", name) is not None
                device.called_kw = 0.0 if is_stuck else self.calls.response_kw(block)
            limits_kw = (
                device.behaviour.limit_kw,
                self._fault("derated", name),
                outages_kw.get(name),
            )
            device.limit_kw = min((kw for kw in limits_kw if kw is not None), default=math.inf)
            if self._fault("stuck", name) is not None or (self.heat and self.heat.cuts_out(name)):
                device.step(device.safe_kw if isinstance(device, FlowDevice) else 0.0, False)
            elif setpoint := self.setpoints.get(name):
                device.step(setpoint.power_kw, setpoint.on)
            else:
                device.step(device.safe_kw, device.safe_kw > 0)
        self._share_inverter()
        for device in self.devices.values():
            self.grid_kw -= device.power_kw - device.standby_kw
        if self.heat:
            stuck = (b.name for b in self._site.boilers if self._fault("stuck", b.name) is not None)
            demand_kw = max(ambient_kw[AMBIENT.index(Series.HEAT)], 0.0)
            self.heat.step(demand_kw, self.devices, outages_kw | dict.fromkeys(stuck, 0.0))
        self.import_kwh += max(self.grid_kw, 0.0) / 3600
        self.export_kwh += max(-self.grid_kw, 0.0) / 3600

    def _set_offer(
        self, flow: Flow, device: FlowDevice, ambient_kw: Sequence[float], most_kw: float
    ) -> None:
        """An outage takes from what a source has on offer, but not from what a load asks for."""
        offer_kw = 0.0 if flow.is_scheduled else ambient_kw[AMBIENT.index(flow.series)]
        device.offer_kw = min(offer_kw, most_kw) if flow.sign > 0 else offer_kw
        if not flow.windows:
            return
        now, calendar = self._true_now(), self._site.calendar
        start = calendar.interval_of(now)
        (asked_kw,), (most_kwh,) = need_of(self._site, flow, start, 1)
        left_h = max((start + calendar.step - now).total_seconds() - 1, 0) / 3600
        device.offer_kw += float(asked_kw)
        device.most_owed_kwh = float(most_kwh) + flow.rating_kw * left_h

    def _share_inverter(self) -> None:
        """The sun comes first, and is clipped to what the inverter and the batteries take."""
        if inverter_kw := self._site.shared_inverter_kw:
            pv = self.devices[PV]
            batteries = [self.devices[b.name] for b in self._site.inverter_batteries]
            for battery in batteries:
                assert isinstance(battery, BatteryDevice)
                battery.passable_kw = max(inverter_kw - pv.power_kw, 0.0) / len(batteries)
            pv.power_kw = min(pv.power_kw, inverter_kw - sum(b.power_kw for b in batteries))

    def _report(self, now: datetime) -> None:
        for name, instrument in self._instruments.items():
            if self._fault("silent", name) is not None:
                instrument.report_afresh()
            elif self.second and instrument.is_due(self.second):
                is_dark = any(n == name == PV and f.offer_kw <= 0 for _, n, f in self._flows)
                truth = self._truth(name, instrument.behaviour)
                instrument.measure(self.second, now, truth, is_dark)
            for payload in instrument.payloads(self.second, now):
                if self._befalls("garbled", name):
                    self._send(name, "telemetry", garble(payload, self._random))
                else:
                    self._send(name, "telemetry", payload)

    def _report_afresh(self) -> None:
        for instrument in self._instruments.values():
            instrument.report_afresh()

    def _truth(self, name: str, meter: MeterBehaviour) -> Values:
        if name == LOAD:
            return {"power_kw": self.load_kw}
        if name == GRID:
            counters = {"import_kwh": self.import_kwh, "export_kwh": self.export_kwh}
            return {"power_kw": self.grid_kw, **(counters if meter.counters else {})}
        if self.heat and name not in self.devices:
            return self.heat.truth(name)
        device = self.devices[name]
        if isinstance(device, FlowDevice):
            available_kw = device.offer_kw if meter.reports_available else None
        else:
            available_kw = device.limit_kw if device.limit_kw < math.inf else None
        return {
            "power_kw": device.power_kw - device.standby_kw,
            "soc": device.soc,
            "on": device.on,
            "available_kw": available_kw,
            "activated_kw": device.activated_kw
            if self.calls and isinstance(device, BatteryDevice)
            else None,
        }

    def _send(self, name: str, kind: str, payload: bytes) -> None:
        if not self._befalls("lost", name):
            self._link.send(Outgoing(self._topics.of(name, kind), payload))

    def _on_reserves(self, name: str, incoming: Incoming) -> None:
        """Being simulated itself, it answers for paper sales too."""
        with suppress(ValidationError):
            self.reserves[name] = ReservesMessage.model_validate_json(incoming.payload).blocks

    def _on_setpoint(self, name: str, incoming: Incoming) -> None:
        try:
            setpoint = SetpointMessage.model_validate_json(incoming.payload)
        except ValidationError:
            return
        if self._befalls("lost", name):
            return
        is_newest = setpoint.issued_at >= self._newest.get(name, setpoint.issued_at)
        is_taken = is_newest and setpoint.valid_until > self._now() and not incoming.retained
        if is_taken:
            self.setpoints[name], self._newest[name] = setpoint, setpoint.issued_at
        is_limited = abs(setpoint.power_kw) > self.devices[name].limit_kw
        status = "rejected" if not is_taken else "limited" if is_limited else "accepted"
        self._send(name, "ack", json.dumps({"id": setpoint.id, "status": status}).encode())

"""The site's present power balance, from whichever meters can be trusted."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from trader.arrays import clip
from trader.control.live.demand import Demand
from trader.control.live.lag import MeterLag
from trader.control.live.outputs import Output
from trader.site import Site
from trader.site.flows import Flow
from trader.site.names import GRID, LOAD
from trader.site.readings import Sample, Target, Telemetry

_NOISE = 0.01  # of the largest rating
_GRID_OVERDUE = timedelta(seconds=12)
# A dip in the sun looks like a rise in load until PV has reported, so a rise must last this long.
_RISE_LASTS_S = 15.0
_BIAS_WEIGHT = 0.02
_STEP = 3.0  # times the noise


@dataclass(frozen=True)
class Balance:
    """The load less all outputs is the grid's power."""

    load_kw: float
    outputs_kw: Mapping[str, float]
    offers_kw: Mapping[str, float]  # what each flow would give or take if released, at least
    unknown_offers: frozenset[str]  # flows that are held back, and do not say by how much
    firm_load_kw: float  # what can be counted on to take up supply
    grid_kw: float  # as measured, if it is

    def as_samples(self, site: Site, telemetry: Telemetry) -> dict[str, Sample]:
        """Samples that are all of one age, with each flow at what it has on offer."""
        samples = {
            name: Sample(kw, on=sample.on if (sample := telemetry.get(name)) else None)
            for name, kw in self.outputs_kw.items()
        }
        for flow in site.flows:
            offer_kw = self.offers_kw[flow.name]
            samples[flow.name] = Sample(flow.sign * offer_kw, available_kw=offer_kw)
        return samples | {LOAD: Sample(self.load_kw), GRID: Sample(self.grid_kw)}


class BalanceWatch:
    """Goes by the grid meter, and by the load meter only where that fails.

    The demand is estimated in layers: what the batteries and the grid supply, then that and the
    first engine, and so on. An asset's output is the difference of two layers. An error in one
    meter thus cancels, and the batteries are steered by the grid meter alone.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._flows = site, {flow.name: flow for flow in site.flows}
        self.grid = site.grid
        names = [*site.machine_names, *self._flows]
        self.outputs = {
            name: Output(site.rating_kw(name), is_quick=name not in site.switched_names)
            for name in names
        }
        self.noise_kw = _NOISE * max(map(site.rating_kw, names), default=1.0)
        self._batteries = [battery.name for battery in site.batteries]
        self._others = names[len(self._batteries) :]
        self._layers: dict[str | None, Demand] = {}
        self._lag = MeterLag(self.noise_kw)
        self._grid: Sample | None = None
        self._offers_kw = dict.fromkeys(self._flows, 0.0)
        self._loads: deque[tuple[float, float]] = deque()
        self._least_load_kw = self._load_bias_kw = 0.0
        self._load_kw: float | None = None
        self._metered_load_kw: float | None = None  # when the grid last reported

    def ordered(self, targets: Mapping[str, Target], now: datetime) -> None:
        now_s = now.timestamp()
        running = [name for name, o in self.outputs.items() if o.sample and o.sample.on]
        change_kw = sum(
            targets[name].power_kw - self.outputs[name].ordered_kw
            for name in (
                *self._batteries,
                *running,
                *(heater.name for heater in self._site.heaters),
            )
        )
        for flow in self._site.controlled_flows:
            offer_kw, before_kw = self._offers_kw[flow.name], self.outputs[flow.name].ordered_kw
            change_kw += flow.power_kw(targets[flow.name].power_kw, offer_kw)
            change_kw -= flow.power_kw(before_kw, offer_kw)
        self._lag.moved(change_kw, now_s)
        for name, target in targets.items():
            self.outputs[name].order(target.power_kw, now_s)

    @property
    def unsettled_kw(self) -> float:
        """How far the recent setpoints have moved the assets, and the meters' noise."""
        return _STEP * self.noise_kw + sum(output.moved_kw for output in self.outputs.values())

    def expect(self, name: str, offer_kw: float) -> None:
        """Count on this much from a flow that is held back, until it shows that it has less."""
        self._offers_kw[name] = max(self._offers_kw[name], offer_kw)

    def observe(self, telemetry: Telemetry, now: datetime) -> Balance | None:
        """None if the meters that are left cannot tell."""
        now_s = now.timestamp()
        samples = {n: s for n, s in telemetry.items() if s and not s.is_inferred}
        for name, output in self.outputs.items():
            output.see(samples.get(name), now_s)
        grid, load = samples.get(GRID), samples.get(LOAD)
        load_kw = load.power_kw if load else None if self._site.has_load else 0.0
        is_whole = load_kw is not None and all(telemetry.get(name) for name in self._flows)
        if grid and not (is_whole and _is_overdue(grid, load, now)):
            return self._by_grid(grid, load_kw, now_s)
        self._layers.clear()
        if load_kw is None or not is_whole:
            return None
        outputs_kw = {name: output.seen_kw for name, output in self.outputs.items()}
        outputs_kw |= {name: 0.0 for name in self._flows if name not in samples}
        load_kw += self._load_bias_kw
        return self._balance(load_kw, outputs_kw, load_kw - sum(outputs_kw.values()), now_s)

    def _by_grid(self, grid: Sample, metered_load_kw: float | None, now_s: float) -> Balance:
        is_new, self._grid = grid is not self._grid, grid
        lead_kw = 0.0
        if is_new:
            self._lag.measure(grid.power_kw, now_s)
            lead_kw = self._lead_kw(metered_load_kw)
        load_kw, outputs_kw = self._in_layers(grid.power_kw, is_new, now_s, lead_kw)
        silent = [name for name in self._flows if name not in outputs_kw]
        self._load_kw = None if silent else load_kw
        outputs_kw |= dict.fromkeys(silent, 0.0)
        source = next((name for name in silent if self._flows[name].sign > 0), None)
        if source is None:
            if is_new and metered_load_kw is not None and not silent:
                error_kw = load_kw - metered_load_kw - self._load_bias_kw
                self._load_bias_kw += _BIAS_WEIGHT * error_kw
            self._least_load_kw = max(load_kw, 0.0)
            balance = self._balance(load_kw, outputs_kw, grid.power_kw, now_s)
            if metered_load_kw is None:
                return balance
            # A rise that both meters show is firm at once.
            agreed_kw = min(load_kw, metered_load_kw)
            return replace(balance, firm_load_kw=max(balance.firm_load_kw, agreed_kw))
        # A silent source hides part of the load. Without a load meter, only a floor is known:
        # the most that was seen, until export passes its limit and shows that it has fallen.
        if self.grid.excess_kw(grid.power_kw) < -self.noise_kw:
            self._least_load_kw = 0.0
        self._least_load_kw = max(self._least_load_kw, load_kw)
        whole_kw = max(load_kw, metered_load_kw or 0.0)
        outputs_kw[source] = whole_kw - load_kw
        firm_kw = self._least_load_kw if metered_load_kw is None else metered_load_kw
        return self._balance(whole_kw, outputs_kw, grid.power_kw, now_s, firm_kw)

    def _lead_kw(self, metered_kw: float | None) -> float:
        """The part of a step on the load meter that the estimate does not have yet."""
        before_kw, self._metered_load_kw = self._metered_load_kw, metered_kw
        if metered_kw is None or before_kw is None or self._load_kw is None:
            return 0.0
        lacking_kw = metered_kw + self._load_bias_kw - self._load_kw
        lead_kw = clip(lacking_kw, *sorted((0.0, metered_kw - before_kw)))
        return lead_kw if abs(lead_kw) > _STEP * self.noise_kw else 0.0

    def _in_layers(
        self, grid_kw: float, is_new: bool, now_s: float, lead_kw: float
    ) -> tuple[float, dict[str, float]]:
        """The load, net of any silent flow, and the outputs of all else."""
        # Beyond a limit, a move is given only the time that it most likely needs to show.
        is_urgent = abs(self.grid.excess_kw(grid_kw)) > self.noise_kw
        since_s = now_s - self._lag.likeliest_seconds if is_urgent else None
        outputs_kw = {name: self.outputs[name].steady_kw for name in self._batteries}
        spans_kw = [self.outputs[name].span_kw(since_s) for name in self._batteries]
        lowest_kw, highest_kw = (sum(span[side] for span in spans_kw) for side in (0, 1))
        seen_kw = sum(outputs_kw.values())

        def estimate(key: str | None, opening_kw: float | None) -> float:
            if not (layer := self._layers.get(key)):
                layer = self._layers[key] = Demand(self.noise_kw)
                layer.power_kw = opening_kw
            layer.note(lowest_kw, highest_kw, now_s, 0.0 if is_urgent else self._lag.doubt_seconds)
            if is_new or layer.power_kw is None:
                layer.measure(grid_kw, seen_kw, now_s, lead_kw)
            return layer.power_kw or 0.0

        below_kw = estimate(None, None)
        for name in self._others:
            output, flow = self.outputs[name], self._flows.get(name)
            if flow and not output.sample:
                self._layers.pop(name, None)
                continue
            own_kw = output.seen_kw
            is_free = flow and not output.is_at_its_limit(abs(own_kw), flow.rating_kw)
            low_kw, high_kw = (own_kw, own_kw) if is_free else output.span_kw(since_s)
            if flow:  # its setpoint is only a limit, which it may have too little to reach
                low_kw = min(low_kw, own_kw) if flow.sign > 0 else low_kw
                high_kw = max(high_kw, own_kw) if flow.sign < 0 else high_kw
            lowest_kw, highest_kw = lowest_kw + low_kw, highest_kw + high_kw
            seen_kw += own_kw
            if is_free:  # no move of ours is in its samples
                self._layers.pop(name, None)
            else:
                opening_kw = below_kw + own_kw
                if flow and flow.sign > 0 and self._loads:  # a rise of the sun may be in it twice
                    opening_kw = min(opening_kw, self._loads[0][1])
                own_kw = estimate(name, opening_kw) - below_kw
            outputs_kw[name], below_kw = own_kw, below_kw + own_kw
        return below_kw, outputs_kw

    def _balance(
        self,
        load_kw: float,
        outputs_kw: dict[str, float],
        grid_kw: float,
        now_s: float,
        firm_load_kw: float | None = None,
    ) -> Balance:
        unknown = [n for n, flow in self._flows.items() if not self._see_offer(flow, outputs_kw[n])]
        loads = self._loads  # rising, so that the first is the lowest of late
        while loads and loads[-1][1] >= load_kw:
            loads.pop()
        loads.append((now_s, load_kw))
        while loads[0][0] < now_s - _RISE_LASTS_S:
            loads.popleft()
        firm_kw = loads[0][1] if firm_load_kw is None else firm_load_kw
        return Balance(
            load_kw, outputs_kw, dict(self._offers_kw), frozenset(unknown), firm_kw, grid_kw
        )

    def _see_offer(self, flow: Flow, output_kw: float) -> bool:
        """Returns whether the offer is known."""
        output, size_kw = self.outputs[flow.name], flow.sign * output_kw
        sample = output.sample
        seen_kw = flow.sign * sample.power_kw if sample else size_kw
        is_held = output.is_at_its_limit(seen_kw, flow.rating_kw)
        if not is_held:
            self._offers_kw[flow.name] = size_kw
        elif sample and sample.available_kw is not None:
            self._offers_kw[flow.name] = sample.available_kw
        else:
            self.expect(flow.name, seen_kw)
            return False
        return True


def _is_overdue(grid: Sample, load: Sample | None, now: datetime) -> bool:
    if not (grid.seen_at and load and load.seen_at):
        return False
    return now - grid.seen_at > _GRID_OVERDUE and load.seen_at > grid.seen_at

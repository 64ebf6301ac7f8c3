"""What truly happened at the plant, second by second."""

from array import array
from collections import defaultdict
from functools import partial

import numpy as np

from adapters.simulation.realistic.calls import block_at
from adapters.simulation.realistic.devices import BatteryDevice, FlowDevice


class Trace:
    """Columns are `grid`, `load`, `bess`, `bess.soc`, `genset.on`, `genset.set` and so on."""

    def __init__(self, plant):
        self._plant, self._columns = plant, defaultdict(partial(array, "d"))
        plant.on_second.append(self._note)

    def __getitem__(self, name):
        return np.array(self._columns[name])

    def __len__(self):
        return len(self._columns["grid"])

    def _note(self):
        plant, columns = self._plant, self._columns
        columns["grid"].append(plant.grid_kw)
        columns["load"].append(plant.load_kw)
        for boiler in plant._site.boilers:
            columns[f"{boiler.name}.heat"].append(plant.heat.heat_kw[boiler.name])
        for name, device in plant.devices.items():
            setpoint = plant.setpoints.get(name)
            columns[name].append(device.power_kw)
            columns[f"{name}.set"].append(setpoint.power_kw if setpoint else np.nan)
            if isinstance(device, FlowDevice):
                columns[f"{name}.offer"].append(device.offer_kw)
            elif isinstance(device, BatteryDevice):
                lowest_kw, highest_kw = device.reach_kw()
                columns[f"{name}.soc"].append(device.soc)
                if plant.calls:
                    block = block_at(plant.reserves.get(name, ()), plant._now())
                    columns[f"{name}.called"].append(device.called_kw)
                    columns[f"{name}.activated"].append(device.activated_kw)
                    columns[f"{name}.up"].append(block.fcr_kw + block.afrr_up_kw if block else 0)
                    columns[f"{name}.down"].append(
                        block.fcr_kw + block.afrr_down_kw if block else 0
                    )
                columns[f"{name}.lowest"].append(lowest_kw)
                columns[f"{name}.highest"].append(highest_kw)
            elif device.on is not None:
                columns[f"{name}.on"].append(device.on)
                columns[f"{name}.set_on"].append(bool(setpoint and setpoint.on))
                columns[f"{name}.highest"].append(device.limit_kw)


def spells(flags):
    """The first second and the length of each run of true values."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(flags, dtype=int), [0]])))
    return list(zip(edges[::2].tolist(), (edges[1::2] - edges[::2]).tolist(), strict=True))


def longest(flags):
    return max((length for _, length in spells(flags)), default=0)

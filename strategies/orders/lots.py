"""Rounds a schedule to the lots of a market, so that the plant can still deliver it."""

from dataclasses import replace

import numpy as np

from strategies.model.outlook import Outlook
from trader.arrays import Floats, clip
from trader.markets.reserves import holdback, reserve_shares
from trader.site import Site
from trader.site.battery import battery_range_kw, stored_after_kwh
from trader.site.state import PlantState
from trader.strategy import Plan


def in_whole_lots(
    site: Site, outlook: Outlook, state: PlantState, plan: Plan, held_kw: Floats, lot_kw: float
) -> Plan:
    """A whole number of lots away from `held_kw`. The largest battery takes up the difference.

    It steers back towards its planned charge, so that the roundings do not add up.
    """
    if not site.batteries:
        return plan
    battery, hours = max(site.batteries, key=lambda b: b.capacity_kwh), site.market.interval_hours
    share, count = reserve_shares(site)[battery.name], len(plan.grid_kw)
    held = holdback(site, outlook.sold_kw(site))
    up_kw, down_kw, stored, free = (share * np.broadcast_to(p, (1, count))[0] for p in held)
    power_kw, grid_kw = plan.power_kw[battery.name].copy(), plan.grid_kw.copy()
    stored_kwh = state.stored_kwh(battery)
    allowed_kw = [np.broadcast_to(kw, (1, count))[0] for kw in outlook.limits_kw(battery)]
    import_kw, export_kw = map(np.ravel, outlook.grid_limits_kw(site))
    lowest_kw = np.maximum(site.volume_range_kw[0], up_kw / share - export_kw)
    highest_kw = np.minimum(site.volume_range_kw[1], import_kw - down_kw / share)
    for t, aim_kwh in enumerate(plan.stored_kwh[battery.name].tolist()):
        low_kw, high_kw = battery_range_kw(battery, stored_kwh, hours)
        low_kw = max(low_kw, down_kw[t] + allowed_kw[0][t])
        high_kw = min(high_kw, allowed_kw[1][t] - up_kw[t])
        least_kwh, most_kwh = (
            battery.min_kwh + stored[t : t + 2].max(),
            battery.max_kwh - free[t : t + 2].max(),
        )
        lots = round((grid_kw[t] - held_kw[t]) / lot_kw)
        options = []
        for position_kw in held_kw[t] + lot_kw * (lots + np.array([0, -1, 1, -2, 2])):
            kw = power_kw[t] + grid_kw[t] - position_kw
            end_kwh = stored_after_kwh(battery, stored_kwh, clip(kw, low_kw, high_kw), hours)
            beyond = (
                abs(kw - clip(kw, low_kw, high_kw))
                + abs(position_kw - clip(position_kw, lowest_kw[t], highest_kw[t]))
                + max(0.0, least_kwh - end_kwh, end_kwh - most_kwh) / hours
            )
            # A rest is kept as a rest, since it was planned for its price.
            is_resting = abs(power_kw[t]) < 1e-6 and abs(kw) < 1e-6
            miss_kwh = 0.0 if is_resting else abs(end_kwh - aim_kwh)
            options.append((round(beyond, 6), miss_kwh, position_kw, kw, end_kwh))
        _, _, grid_kw[t], power_kw[t], stored_kwh = min(options)
    return replace(plan, power_kw={**plan.power_kw, battery.name: power_kw}, grid_kw=grid_kw)

"""What a bid would cost in given scenarios: cleared, dispatched, and then settled."""

from collections.abc import Sequence

import numpy as np

from strategies.bidding.steps import by_product
from strategies.outlook import EndValues, Outlook
from strategies.recourse import dynamic
from strategies.recourse.exact import solve_exact
from trader.arrays import Floats
from trader.bids import Curve
from trader.physics import PlantState
from trader.settlement import Operation, Prices, cost_items
from trader.site import Site
from trader.strategy import Plan


def appraise(
    site: Site, curves: Sequence[Curve], outlook: Outlook, state: PlantState, end_values: EndValues
) -> Floats:
    """Costs as [scenario, interval, item]."""
    clearing_prices = by_product(site, outlook.price_eur_mwh)
    per_product = site.market.intervals_per_product
    position_kw = np.array(
        [list(map(Curve.volume_at, curves, prices)) for prices in clearing_prices.tolist()]
    ).repeat(per_product, axis=1)
    plans = [
        _dispatch(site, outlook.pick(slice(s, s + 1)), position_kw[s], state, end_values)
        for s in range(outlook.shape[0])
    ]
    running = {e.name: np.array([p.on[e.name] for p in plans], float) for e in site.engines}
    operation = Operation(
        grid_kw=np.array([plan.grid_kw for plan in plans]),
        power_kw={name: np.array([p.power_kw[name] for p in plans]) for name in site.machine_names},
        running_share=running,
        starts={
            name: np.maximum(np.diff(on, axis=1, prepend=float(state.engines[name].on)), 0.0)
            for name, on in running.items()
        },
    )
    short, long = site.market.imbalance.spread_prices(outlook.price_eur_mwh)
    prices = Prices(outlook.price_eur_mwh, short, long, outlook.gas_eur_mwh)
    return np.stack(cost_items(site, prices, position_kw, operation), axis=-1)


def _dispatch(
    site: Site, scenario: Outlook, position_kw: Floats, state: PlantState, end_values: EndValues
) -> Plan:
    if dynamic.fits(site, state):
        return dynamic.solve_dynamic(site, scenario, position_kw, state, end_values)
    return solve_exact(site, scenario, position_kw, state, end_values, exact_intervals=0)

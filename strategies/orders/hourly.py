"""Bids shorter products by the hour, where the price is the same throughout each hour.

The program is then a quarter of the size, and neighbouring products cannot fit separate noise.
"""

from dataclasses import replace

import numpy as np

from strategies.model.outlook import Outlook
from strategies.orders.steps import Steps, by_product, volume_limits_kw
from trader.arrays import Floats
from trader.inputs.timeline import Knowledge, Series
from trader.site import Site

_EVIDENCE_HOURS = 72


def needs_own_intervals(site: Site) -> bool:
    """Whether its tariff, a deadline or a taper is blurred by merging intervals into hours."""
    windows = [*site.recurring_outages, *(w for flow in site.flows for w in flow.windows)]
    edges = [
        *(site.tariff.edges if site.tariff else ()),
        *(e for w in windows for e in (w.start, w.end)),
    ]
    has_taper = any(battery.taper_from_soc for battery in site.batteries)
    return bool(site.demand_charges or has_taper or any(edge.minute for edge in edges))


def prices_are_hourly(site: Site, knowledge: Knowledge, intervals: int) -> bool:
    per_hour = 60 // site.market.interval_minutes
    if per_hour == 1 or intervals % per_hour or knowledge.length % per_hour:
        return False
    if needs_own_intervals(site):
        return False
    by_hour = knowledge.values(Series.PRICE).reshape(-1, per_hour)
    recent = by_hour[~np.isnan(by_hour).any(axis=1)][-_EVIDENCE_HOURS:]
    return bool((recent == recent[:, :1]).all())


def hourly_site(site: Site) -> Site:
    return site.with_intervals(60)


def hourly_outlook(site: Site, outlook: Outlook) -> Outlook:
    return outlook.merged(60 // site.market.interval_minutes)


def split_hours(
    site: Site, outlook: Outlook, steps: Steps, volumes_kw: Floats
) -> tuple[Steps, Floats]:
    """Give each product its hour's curve, moved by how its net load differs from the hour's."""
    per_hour = 60 // site.market.interval_minutes // site.market.intervals_per_product
    products = (steps.product[:, None] * per_hour + np.arange(per_hour)).ravel()
    order = np.argsort(products, kind="stable")
    product, source = products[order], order // per_hour

    def departure_kw(power_kw: Floats) -> Floats:
        by_hour = by_product(site, power_kw.mean(axis=0)).reshape(-1, per_hour)
        return np.asarray((by_hour - by_hour.mean(axis=1, keepdims=True)).flat[product])

    from_eur_mwh = steps.from_eur_mwh[source]
    min_kw, max_kw = volume_limits_kw(site, outlook, product, from_eur_mwh)
    split = replace(
        steps,
        product=product,
        from_eur_mwh=from_eur_mwh,
        min_kw=min_kw,
        max_kw=max_kw,
        merit_order_kw=steps.merit_order_kw[source],
    )
    return split, volumes_kw[source] + departure_kw(outlook.net_load_kw - outlook.waiting_kw(site))

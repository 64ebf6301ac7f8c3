"""What a load that can wait would take now, which is more than it asks for while it is owed."""

from collections.abc import Mapping
from datetime import datetime

from trader.site import Site
from trader.site.readings import Telemetry
from trader.site.waiting import need_of


def with_offers(
    site: Site, telemetry: Telemetry, owed_kwh: Mapping[str, float], now: datetime, streams: bool
) -> tuple[Telemetry, dict[str, float]]:
    """The samples with that as what is available, and what each such load asks for."""
    if not site.waiting_flows:
        return telemetry, {}
    samples, asked_kw, start = dict(telemetry), {}, site.calendar.interval_of(now)
    for flow in site.waiting_flows:
        sample, owed = samples.get(flow.name), owed_kwh[flow.name]
        if flow.is_scheduled:
            asked_kw[flow.name] = float(need_of(site, flow, start, 1).asked_kw[0])
        elif sample and sample.available_kw is not None:
            asked_kw[flow.name] = sample.available_kw
        if sample and flow.name in asked_kw:
            offer_kw = flow.offer_kw(asked_kw[flow.name], owed, site.market.interval_hours)
            if streams and (owed or flow.is_scheduled) and offer_kw:  # it takes that in one go
                offer_kw = flow.rating_kw
            samples[flow.name] = sample._replace(available_kw=offer_kw)
    return samples, asked_kw

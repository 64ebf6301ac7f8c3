"""The columns that the table of intervals gains where a site has further markets."""

from collections.abc import Sequence

from adapters.ledger.queries import Record
from trader.accounting.costs import Costs
from trader.markets.venues import DAY_AHEAD
from trader.site import Site
from trader.site.readings import POWER_DECIMALS


def market_columns(
    markets: Sequence[str], settled: Record, costs: Costs, site: Site
) -> dict[str, float | None]:
    volumes_kw, prices = settled.volumes_kw or {}, settled.prices or {}
    venues = [site.venue(name) for name in markets]
    later_kw = {v.name: volumes_kw.get(v.name, 0.0) for v in venues if not v.is_reserve}
    day_ahead_kw = round(settled.position_kw - sum(later_kw.values()), POWER_DECIMALS) + 0.0
    columns: dict[str, float | None] = {f"{DAY_AHEAD}_kw": day_ahead_kw}
    columns |= {f"{name}_kw": kw for name, kw in later_kw.items()}
    for venue in (venue for venue in venues if venue.is_reserve):
        columns[f"{venue.name}_kw"] = sold_kw = 0.0 - volumes_kw.get(venue.name, 0.0)
        sold_mwh = sold_kw * site.market.interval_hours / 1000
        paid = round(-costs.line(venue.cost_key) / sold_mwh, 6) + 0.0 if sold_mwh else 0.0
        columns[f"{venue.name}_paid_eur_mw_h"] = paid
    columns |= {venue.series.value: prices.get(venue.name) for venue in venues}
    if any(venue.is_reserve for venue in venues):
        columns["activated_kw"] = settled.activated_kw
    return columns

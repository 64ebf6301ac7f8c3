"""The lines of cost that follow from trades: fees, the pool's share, and the energy of calls."""

from collections.abc import Mapping

from trader.arrays import Amount, clip
from trader.site import Site


def party_charges(
    site: Site, volumes_kw: Mapping[str, Amount], lines_eur: Mapping[str, Amount]
) -> dict[str, Amount]:
    """`volumes_kw` are by market. Only the lines that the site states are returned."""
    charges: dict[str, Amount] = {}
    for name, kw in volumes_kw.items():
        venue, key = site.venue(name), "pool_share_eur"
        if venue.is_reserve and venue.pool_share:
            eur = -venue.pool_share * lines_eur[venue.cost_key]
        elif not venue.is_reserve and (fee := site.market.fee_eur_mwh):
            key, eur = "fees_eur", abs(kw) * fee * site.market.interval_hours / 1000
        else:
            continue
        charges[key] = charges[key] + eur if key in charges else eur
    return charges


def activation_eur(
    site: Site, volumes_kw: Mapping[str, float], activated_kw: float, price_eur_mwh: float
) -> float:
    """What a call's energy costs at the day-ahead price, as far as the sold reserves pay for it."""
    paying = [(site.venue(n), -kw) for n, kw in volumes_kw.items() if site.venue(n).pays_energy]
    up_kw, down_kw = (sum(kw for v, kw in paying if v.is_up == way) for way in (True, False))
    return -clip(activated_kw, -down_kw, up_kw) * price_eur_mwh * site.market.interval_hours / 1000

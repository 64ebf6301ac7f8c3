"""What a site's figures take for granted, in words for whoever reads them."""

from trader.markets.venues import CONTINUOUS
from trader.site import Site


def assumptions_for(
    site: Site, simulated_plant: bool = True, simulated_market: bool = True
) -> list[str]:
    market, lines = site.market, []
    if not market.access:
        lines.append("The site has no market access, and pays its tariff on metered energy.")
    elif market.imbalance.rule == "spread":
        spread = market.imbalance.min_spread_eur_mwh
        least = f", by at least {spread:g} {site.currency}/MWh" if spread else ""
        short, long = market.imbalance.short_factor - 1, 1 - market.imbalance.long_factor
        lines.append(
            f"A shortfall costs {short:.0%} more than the day-ahead price, "
            f"and a surplus earns {long:.0%} less{least}."
        )
    else:
        lines.append(
            "Imbalance is settled at recorded prices, whose spikes make a total largely chance."
        )
    if site.demand_charges:
        lines.append(
            "A new peak is charged in full, even if only part of its billing period is here."
        )
    if market.access and not site.tariff:
        lines.append("No grid fees, levies or service fees are counted.")
    if market.access and simulated_market:
        lines.append("Every bid clears in full at the published price. No real trade was made.")
    if venue := site.venues.get(CONTINUOUS):
        lines.append(
            f"Continuous trades are filled at an index plus {venue.spread_eur_mwh:g} EUR/MWh. "
            "That is no order book, and the index itself cannot be traded."
        )
    if site.reserve_names:
        lines.append(
            "Reserves earn only for capacity. No pool's share, and no pay for energy, is counted."
        )
    if site.reserve_names and simulated_plant:
        lines.append("Reserves are never called, so they cause no losses or wear.")
    return lines + _about_the_plant(site, simulated_plant)


def _about_the_plant(site: Site, simulated_plant: bool) -> list[str]:
    lines = []
    if site.heat:
        lines.append(
            "Heat earns nothing, and counts by the fuel that it takes. Temperatures of flow and "
            "return are not modelled."
        )
    if simulated_plant:
        lag = (
            "sees load and weather as they happen"
            if site.metering == "instant"
            else "sees only finished intervals"
        )
        lines.append(f"The plant follows its setpoints at once, and the agent {lag}.")
    return lines + [
        f"{battery.name}: {battery.capacity_kwh:g} kWh and {battery.discharge_kw:g} kW, "
        f"{battery.charge_efficiency * battery.discharge_efficiency:.0%} round trip, wear of "
        f"{battery.wear_eur_mwh:g} {site.currency} per MWh discharged. Its capacity does not fade."
        for battery in site.batteries
    ]

"""What a site's figures take for granted, in words for whoever reads them."""

from trader.site import Site


def assumptions_for(
    site: Site, simulated_plant: bool = True, simulated_market: bool = True
) -> list[str]:
    market, lines = site.market, []
    if not market.access:
        lines.append("The site has no market access, and pays its tariff on metered energy.")
    elif market.imbalance.rule == "spread":
        short, long = market.imbalance.short_factor - 1, 1 - market.imbalance.long_factor
        lines.append(
            f"A shortfall costs {short:.0%} more than the day-ahead price, "
            f"and a surplus earns {long:.0%} less."
        )
    else:
        lines.append(
            "Imbalance is settled at recorded prices, whose spikes make a total largely chance."
        )
    if site.demand_eur_kw_month:
        lines.append(
            "A month's whole demand charge is counted, even if only part of that month is here."
        )
    if market.access and not site.tariff:
        lines.append("No grid fees, levies or service fees are counted.")
    if market.access and simulated_market:
        lines.append("Every bid clears in full at the published price. No real trade was made.")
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
        f"{battery.wear_eur_mwh:g} EUR per MWh discharged. Its capacity does not fade."
        for battery in site.batteries
    ]

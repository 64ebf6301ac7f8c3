"""What of a site is to be bought, what that costs, and the site without it."""

from collections.abc import Sequence

from trader.site import Site
from trader.site.battery import Battery
from trader.site.finance import Finance, Size


def bought_batteries(site: Site, finance: Finance) -> list[Battery]:
    return [b for b in site.batteries if finance.batteries is None or b.name in finance.batteries]


def bought_pv_kw(site: Site, finance: Finance) -> float:
    return site.pv.peak_kw if site.pv and finance.pv_eur_kw else 0.0


def size_of(batteries: Sequence[Battery]) -> tuple[float, float]:
    """In kWh and kW."""
    return sum(b.capacity_kwh for b in batteries), sum(b.discharge_kw for b in batteries)


def investment_eur(finance: Finance, kwh: float, kw: float, pv_kw: float = 0.0) -> float:
    sized_eur = finance.investment_eur_kwh * kwh + finance.investment_eur_kw * kw
    return finance.investment_eur + sized_eur + finance.pv_eur_kw * pv_kw


def purchase_of(site: Site, finance: Finance) -> tuple[float, float, float]:
    """The batteries' kWh and kW, and the PV's kW."""
    return *size_of(bought_batteries(site, finance)), bought_pv_kw(site, finance)


def without_purchase(site: Site, finance: Finance) -> Site:
    bought = bought_batteries(site, finance)
    left = site.with_machines([m for m in site.machines if m not in bought])
    if bought_pv_kw(site, finance):
        left = left.model_copy(update={"pv": None})
    outages = tuple(outage for outage in site.outages if outage.asset in left.outage_names)
    left = left.model_copy(update={"outages": outages})
    return left if left.batteries else left.without_reserves()


def resized(site: Site, finance: Finance, size: Size) -> Site:
    bought = bought_batteries(site, finance)
    kwh, kw = size_of(bought)
    powers = ("charge_kw", "discharge_kw", "safe_kw", "standby_kw", "charge_kw_when_full")
    scales = dict.fromkeys(powers, size.power_kw / kw) | {"capacity_kwh": size.capacity_kwh / kwh}
    return _scaled(site, {battery.name: scales for battery in bought})


def faded(site: Site, shares: dict[str, float]) -> Site:
    """A warranty counts cycles of the new capacity, so its limits stay the same in kWh."""
    limits = ("max_cycles_per_day", "max_cycles_per_year")
    scales = {n: {"capacity_kwh": s} | dict.fromkeys(limits, 1 / s) for n, s in shares.items()}
    return _scaled(site, scales)


def _scaled(site: Site, scales: dict[str, dict[str, float]]) -> Site:
    def scaled(battery: Battery) -> Battery:
        own = scales.get(battery.name, {}).items()
        return battery.model_copy(
            update={n: value * scale for n, scale in own if (value := getattr(battery, n))}
        )

    return site.model_copy(update={"batteries": tuple(map(scaled, site.batteries))})

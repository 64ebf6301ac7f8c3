"""Phrases and numbers as every command writes them."""

from datetime import datetime

from trader.site import Site


def euros(amount_eur: float) -> str:
    return f"{round(amount_eur, 2) + 0.0:,.2f}"


def describe_overload(site: Site, start: datetime, excess_kw: float) -> str:
    limit, local = "import" if excess_kw > 0 else "export", start.astimezone(site.calendar.zone)
    return f"{abs(excess_kw):.1f} kW over {limit}_limit_kw at {local:%Y-%m-%d %H:%M}"

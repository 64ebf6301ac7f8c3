"""The currency that a site counts in. Names that end in `_eur` hold amounts in it."""

from typing import Annotated, Any

from pydantic import Field

from trader.markets.rules import Market

EURO = "EUR"
# Units for one euro, roughly. They scale only the prices that steer a plan and that nobody pays.
ROUGHLY_PER_EUR = {
    **dict.fromkeys((EURO, "GBP", "CHF", "USD", "CAD", "AUD", "NZD"), 1.0),
    "BGN": 2.0,
    "PLN": 4.0,
    "RON": 5.0,
    "BRL": 6.0,
    "DKK": 7.5,
    "SEK": 11.0,
    "NOK": 12.0,
    "ZAR": 20.0,
    "CZK": 25.0,
    "INR": 100.0,
    "RSD": 120.0,
    "ISK": 150.0,
    "JPY": 170.0,
    "HUF": 400.0,
}
Currency = Annotated[str, Field(pattern="^[A-Z]{3}$")]


def with_price_limits(settings: dict[str, Any]) -> dict[str, Any]:
    """A site's settings, with the market's usual floor and cap in its currency."""
    market, currency = settings.get("market", {}), str(settings.get("currency", EURO))
    per_eur = settings.get("currency_per_eur") or ROUGHLY_PER_EUR.get(currency)
    if currency == EURO or not isinstance(per_eur, int | float) or not 0 < per_eur < 1e6:
        return settings
    if isinstance(market, Market):
        market = {name: getattr(market, name) for name in market.model_fields_set}
    names = ("price_floor_eur_mwh", "price_cap_eur_mwh")
    limits = {name: round(per_eur * getattr(Market(), name), 2) for name in names}
    return settings | {"market": limits | market} if isinstance(market, dict) else settings

"""Public holidays, by a country's code such as `DE`, or a region's such as `DE-BY`."""

import re
from datetime import date
from functools import cache


def country_of_zone(zone: str) -> str:
    """Empty unless the bidding zone's name begins with a country's code, as `DK1` does."""
    found = re.match(r"([A-Z]{2})(\d|-|$)", zone.upper())
    return found[1] if found else ""


def is_known_place(place: str) -> bool:
    return _holidays_in(place, 2025) is not None


def is_holiday(place: str, day: date) -> bool:
    return bool(place) and day in (_holidays_in(place, day.year) or ())


@cache  # a country's calendar, which all its sites share
def _holidays_in(place: str, year: int) -> frozenset[date] | None:
    import holidays  # takes a moment to load

    country, _, region = place.partition("-")
    try:
        return frozenset(holidays.country_holidays(country, subdiv=region or None, years=year))
    except (NotImplementedError, TypeError):
        return None

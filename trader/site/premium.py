"""A market premium on green feed-in: its amount, and the negative prices at which it is lost."""

import re
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from trader.arrays import Bools, Floats
from trader.settings import NonNegative, Settings

LONGEST_RUN_HOURS = 8  # at an interval's end, the prices for so many more hours are known
# The German EEG, by the day of commissioning: from which size, and after how many negative hours
# in a row, the premium is lost. The hours go by the year of delivery, from the first one listed.
_EEG: tuple[tuple[date, float, dict[int, float]], ...] = (
    (date(2025, 2, 25), 2, {2025: 0}),
    (date(2023, 1, 1), 400, {2023: 4, 2024: 3, 2026: 2, 2027: 1}),
    (date(2021, 1, 1), 500, {2021: 4}),
    (date(2016, 1, 1), 500, {2016: 6}),
)
_EEG_YEARLY_VALUE_FROM = date(2023, 1, 1)


def _as_pairs(value: object) -> object:
    if isinstance(value, dict):
        return sorted(value.items())
    return [("", value)] if isinstance(value, int | float) else value


_Pair = Annotated[tuple[str, float], Field(strict=False)]
ByPeriod = Annotated[tuple[_Pair, ...], Field(strict=False), BeforeValidator(_as_pairs)]


class Premium(Settings):
    eur_mwh: NonNegative | None = None
    awarded_eur_mwh: NonNegative | None = None
    market_value_eur_mwh: ByPeriod | None = None  # by year or month, such as "2025" or "2025-06"
    lost_after_hours: Annotated[float, Field(ge=0, le=LONGEST_RUN_HOURS)] | None = None
    storage: Literal["exclusive", "apportioned"] | None = None
    rules: Literal["eeg"] | None = None
    commissioned: Annotated[date, Field(strict=False)] | None = None

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        self.require_together("awarded_eur_mwh", "market_value_eur_mwh")
        self.require_together("rules", "commissioned")
        if (self.eur_mwh is None) == (self.awarded_eur_mwh is None) or (
            self.market_value_eur_mwh == ()
        ):
            raise ValueError("give either eur_mwh, or awarded_eur_mwh and market_value_eur_mwh")
        for period, _ in self.market_value_eur_mwh or ():
            if not re.fullmatch(r"(\d{4}(-(0[1-9]|1[0-2]))?)?", period):
                raise ValueError(f'{period!r} is no year or month; write "2025" or "2025-06"')
            if "-" in period and (self.commissioned or date.min) >= _EEG_YEARLY_VALUE_FROM:
                raise ValueError(
                    "a plant commissioned since 2023 gets the yearly market value; give it by year"
                )
        return self

    def amount_eur_mwh(self, day: date) -> float:
        """A period that has no market value takes the last before it, or else the first."""
        if self.awarded_eur_mwh is None or not (values := self.market_value_eur_mwh):
            return self.eur_mwh or 0.0
        begun = [value for period, value in sorted(values) if period <= f"{day:%Y-%m}"]
        return max(0.0, self.awarded_eur_mwh - (begun[-1] if begun else min(values)[1]))

    def hours_to_lose(self, year: int, peak_kw: float) -> float:
        """Infinite if it is never lost, and zero if any negative price loses it."""
        if self.lost_after_hours is not None:
            return self.lost_after_hours
        for since, from_kw, by_year in _EEG if self.commissioned else ():
            if self.commissioned and self.commissioned >= since:
                begun = max((first for first in by_year if first <= year), default=min(by_year))
                return by_year[begun] if peak_kw >= from_kw else np.inf
        return np.inf


def in_negative_runs(spot_eur_mwh: Floats, shortest: Floats) -> Bools:
    """The intervals that lie in so many negative prices in a row, along the last axis."""
    is_negative = spot_eur_mwh < 0

    def so_far(negative: Bools) -> Floats:
        total = np.cumsum(negative, axis=-1)
        return np.asarray(total - np.maximum.accumulate(total * ~negative, axis=-1))

    lengths = so_far(is_negative) + so_far(is_negative[..., ::-1])[..., ::-1] - 1
    return np.asarray(is_negative & (lengths >= shortest))

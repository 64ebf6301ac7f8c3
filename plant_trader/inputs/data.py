"""The history that a command works on: the user's files, or made-up data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from adapters.files.data_file import load_history
from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.formats.hints import Hints
from adapters.simulation.synthetic import SYNTHETIC_PAST_DAYS, synthetic_history
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.site import Site

SYNTHETIC_YEAR = date(2025, 1, 1), date(2025, 12, 31)


@dataclass(frozen=True)
class Data:
    files: Sequence[Path]
    hints: Hints = field(default_factory=Hints)
    fill_minutes: int = DEFAULT_FILL_MINUTES

    @property
    def is_synthetic(self) -> bool:
        return list(map(str, self.files)) == ["synthetic"]

    def history(self, site: Site, period: Period | None, seed: int = 1) -> History:
        """Without a period, all that there is."""
        if not self.is_synthetic:
            return load_history(site, self.files, period, self.hints, self.fill_minutes)
        first, last = SYNTHETIC_YEAR
        if period:
            first, last = period.first_day - SYNTHETIC_PAST_DAYS * DAY, period.last_day or last
        return synthetic_history(site, first, (last - first).days + 1, seed)

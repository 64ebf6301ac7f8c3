"""The history that a command works on: the user's files and tables, or made-up data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from adapters.files.data_file import load_history, read_documents
from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.formats.document import Document
from adapters.formats.hints import Hints
from adapters.formats.table.cells import Cells
from adapters.simulation.synthetic import SYNTHETIC_PAST_DAYS, synthetic_history
from plant_trader.inputs.site_file import with_site_hints
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.markets.timetable import auction_faults
from trader.site import Site

SYNTHETIC_YEAR = date(2025, 1, 1), date(2025, 12, 31)


@dataclass(frozen=True)
class Data:
    files: Sequence[Path]
    hints: Hints = field(default_factory=Hints)
    fill_minutes: int = DEFAULT_FILL_MINUTES
    tables: Mapping[str, Cells] = field(default_factory=dict)  # from DataFrames, by name
    notes: tuple[str, ...] = ()  # from when those were read
    has_synthetic_tables: bool = False

    @property
    def is_made_up(self) -> bool:
        """Whether there is nothing to read, and the data are to be generated."""
        return list(map(str, self.files)) == ["synthetic"] and not self.tables

    @property
    def is_synthetic(self) -> bool:
        return self.is_made_up or self.has_synthetic_tables

    def joined_by(self, other: "Data") -> "Data":
        if self.is_made_up:
            raise InputError("synthetic data take no further files; give data of your own")
        tables = {f"{name} of this run": table for name, table in other.tables.items()}
        return replace(
            self,
            files=[*self.files, *other.files],
            tables={**self.tables, **tables},
            notes=(*self.notes, *other.notes),
        )

    def documents(self, site: Site | None) -> dict[str, Document]:
        return read_documents(
            site and site.site, self.files, with_site_hints(site, self.hints), self.tables
        )

    def history(self, site: Site, period: Period | None, seed: int = 1) -> History:
        """Without a period, all that there is."""
        if site.pool:
            raise InputError(
                f"{site.name} is a pool, and this works on one site; give a whole site file"
            )
        site, hints = site.site, with_site_hints(site, self.hints)
        if not self.is_made_up:
            history = load_history(site, self.files, period, hints, self.fill_minutes, self.tables)
            return replace(history, notes=(*self.notes, *history.notes, *auction_faults(site)))
        first, last = SYNTHETIC_YEAR
        if period:
            first, last = period.first_day - SYNTHETIC_PAST_DAYS * DAY, period.last_day or last
        history = synthetic_history(site, first, (last - first).days + 1, seed)
        return replace(history, notes=(*history.notes, *auction_faults(site)))

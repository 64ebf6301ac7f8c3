"""What a study found, in a form that the terminal, JSON and a report can each show."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from adapters.dashboard.pages import write_report
from plant_trader.output.console import print_json, results
from trader.site import Site
from trader.site.assumptions import warnings_for

_NAME_WIDTH = 16


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    sums: Sequence[int] = ()  # the rows that are totals

    def print_to(self, console: Console) -> None:
        shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for number, heading in enumerate(self.headings):
            shown.add_column(
                heading,
                justify="right" if number else "left",
                overflow="fold",
                min_width=0 if number else _NAME_WIDTH,
            )
        for number, row in enumerate(self.rows):
            shown.add_row(*row, style="bold" if number in self.sums else None)
        console.print(f"\n{self.title}", style="bold", end="")
        console.print(shown)
        for note in self.notes:
            console.print(note, soft_wrap=True)


class Chart(NamedTuple):
    """A chart, which only a report shows."""

    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[Sequence[object], Sequence[float]]]
    as_bars: bool = False


@dataclass(frozen=True)
class StudyReport:
    title: str
    headline: str
    as_object: Mapping[str, object]
    tables: Sequence[Table]
    remarks: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    assumptions: Sequence[str] = field(default_factory=tuple)
    lead: Sequence[str] = ()  # what follows the headline at once
    warnings: Sequence[str] = ()

    def warned_of(self, sites: Iterable[Site], further: Sequence[str] = ()) -> "StudyReport":
        """With what puts any of these sites' figures outside the rules."""
        of_sites = (warning for site in sites for warning in warnings_for(site))
        if not (warnings := list(dict.fromkeys([*of_sites, *self.warnings, *further]))):
            return self
        return replace(self, warnings=warnings, as_object={**self.as_object, "warnings": warnings})

    def write_html(self, path: Path) -> None:
        parts = {
            "tables": [t._asdict() for t in self.tables],
            "charts": [c._asdict() for c in self.charts],
        }
        write_report(path, self.title, {"study": vars(self) | parts | {"as_object": None}})

    def show(self, as_json: bool) -> None:
        if as_json:
            print_json(self.as_object)
        else:
            self.print_to(results)

    def print_to(self, console: Console) -> None:
        console.print(self.title, style="bold", soft_wrap=True)
        console.print(self.headline, soft_wrap=True)
        for line in (*(f"Warning: {warning}" for warning in self.warnings), *self.lead):
            console.print(line, soft_wrap=True)
        for table in self.tables:
            table.print_to(console)
        for remark in self.remarks:
            console.print(remark, soft_wrap=True)

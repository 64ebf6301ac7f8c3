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

    def warned_of(self, sites: Iterable[Site]) -> "StudyReport":
        """With what puts any of these sites' figures outside the rules."""
        if not (warnings := list(dict.fromkeys(w for site in sites for w in warnings_for(site)))):
            return self
        remarks = [*(f"Warning: {warning}" for warning in warnings), *self.remarks]
        return replace(self, remarks=remarks, as_object={**self.as_object, "warnings": warnings})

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
        for table in self.tables:
            shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
            for number, heading in enumerate(table.headings):
                shown.add_column(
                    heading,
                    justify="right" if number else "left",
                    overflow="fold",
                    min_width=0 if number else _NAME_WIDTH,
                )
            for row in table.rows:
                shown.add_row(*row)
            console.print(shown)
        for remark in self.remarks:
            console.print(remark, soft_wrap=True)

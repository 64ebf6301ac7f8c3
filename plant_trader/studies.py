"""Compare strategies, and size a plant."""

import logging
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from rich.console import Console

from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.formats.recognise import blaming
from plant_trader.inputs.arguments import (
    DataSource,
    Day,
    PathText,
    SiteOrPath,
    as_data,
    as_path,
    as_period,
    as_plain,
    as_settings,
    check_workers,
)
from plant_trader.output.console import as_text
from plant_trader.output.data_frames import day_index
from plant_trader.output.figures import charts_figure
from plant_trader.output.study_report import StudyReport
from plant_trader.runs import comparison, sizing
from plant_trader.sites import change_site
from trader.errors import InputError
from trader.site import Site
from trader.strategy import Strategy

log = logging.getLogger(__name__)


class Study:
    def __init__(self, report: StudyReport) -> None:
        self._report = report

    def __repr__(self) -> str:
        return as_text(self._print_to)

    @property
    def summary(self) -> dict[str, Any]:
        """The answer, under the keys that `--json` prints."""
        return dict(self._report.as_object)

    def plot(self) -> go.Figure:
        """The charts of the HTML report."""
        return charts_figure(self._report.title, self._report.charts)

    def write_html(self, path: PathText) -> None:
        """Writes the report that `--html` writes: one file, which needs no network."""
        self._report.write_html(as_path(path))

    def _print_to(self, console: Console) -> None:
        self._report.print_to(console)


class Comparison(Study):
    """What `compare` returns."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each strategy, with its costs, its saving against idle and its capture."""
        rows = self.summary["strategies"]
        return pd.DataFrame(rows.values(), pd.Index(rows, name="strategy"))

    @property
    def days(self) -> pd.DataFrame:
        """Each local day's realized cost, with a column for each strategy."""
        table = pd.DataFrame(self.summary["daily_cost_eur"])
        return table.set_axis(day_index(table.index))


class Sizing(Study):
    """What `size` returns."""

    @property
    def curves(self) -> pd.DataFrame:
        """The cost against each size that was chosen, or else a row for each candidate."""
        if "candidates" in (summary := self.summary):
            return pd.DataFrame(summary["candidates"])
        rows = [(name, *point) for name, points in summary["curves"].items() for point in points]
        return pd.DataFrame(rows, columns=["choice", "value", "cost_eur"])


def compare(
    site: SiteOrPath,
    data: DataSource,
    first_day: Day,
    last_day: Day,
    strategies: Sequence[str | Strategy] = (),
    *,
    runs: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int | None = None,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
) -> Comparison:
    """Backtests several strategies on the same days, and `idle` beside them.

    Without `strategies`, it takes every built-in one that can serve the site. They run in
    `workers` processes, by default one for each core. The other arguments are those of `backtest`.

    `runs` adds rows by their labels. Each may have further `data`, such as a file of forecasts,
    `changes` as for `change_site`, and a `strategy`. They are set against the first strategy,
    which is then by default `stochastic` alone.
    """
    check_workers(workers)
    period, source = as_period(first_day, last_day), as_data(data, fill_minutes)
    history = source.history(settings := as_settings(site), period)
    chosen = [strategies] if isinstance(strategies, str | Strategy) else list(strategies)
    chosen = chosen or ["stochastic"] * bool(runs)
    variants = {}
    for label, run in (runs or {}).items():
        if not isinstance(run, Mapping) or run.keys() - {"data", "changes", "strategy"}:
            raise InputError(f"the run {label!r} must be a dictionary of data, changes or strategy")
        with blaming(f"the run {label!r}"):
            own = (
                source
                if run.get("data") is None
                else source.joined_by(as_data(run["data"], fill_minutes))
            )
            changed = change_site(settings, run["changes"]) if run.get("changes") else settings
            variants[str(label)] = comparison.Variant(
                own.history(changed, period), run.get("strategy", chosen[0])
            )
    report = comparison.compare(history, chosen, period, workers, source.is_synthetic, variants)
    result = Comparison(report)
    for name, row in result.summary["strategies"].items():
        if count := row["fallbacks"]:
            log.warning("%s failed %d times; the printed comparison's notes say why", name, count)
    return result


def size(
    case: SiteOrPath,
    data: DataSource | None = None,
    *,
    terms: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
) -> Sizing:
    """Chooses the PV's area and the battery's energy and power. See `docs/studies.md`.

    `case` is a site, which needs `data`, or the path of any sizing case. `terms` has settings of
    the `[sizing]` table, such as `{"battery_cost_eur_kwh": 300}`, and overrules the case's own.
    `fixed` sets any of `pv_area_m2`, `battery_kwh` and `battery_kw`.
    """
    for name, value in (fixed or {}).items():
        if not (isinstance(value, Real) and 0 <= value < math.inf):
            raise InputError(f"{name} cannot be {value!r}; give a number from 0 up")
    report = sizing.size(
        case if isinstance(case, Site) else as_path(case),
        None if data is None else as_data(data, fill_minutes),
        as_plain(fixed or {}),
        as_plain(terms or {}),
    )
    return Sizing(report)

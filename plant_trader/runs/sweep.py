"""Backtests every combination of sites, settings, strategies and periods, and resumes."""

import copy
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from adapters.files.intervals_file import write_intervals
from adapters.files.site_file import load_toml, read_settings, validate
from adapters.processes.jobs import run_jobs
from adapters.settings import LocalPath
from plant_trader.inputs.data import Data
from plant_trader.inputs.site_file import SiteFile
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.console import progress_bar
from plant_trader.output.formatting import euros
from plant_trader.output.study_report import Chart, StudyReport, Table
from plant_trader.runs.trials import idle_cost, run_trial
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.inputs.timeline import FORECAST_OF
from trader.settings import Settings
from trader.site import Site

_MAX_RUNS = 1_000_000
_SHOWN_ROWS = 200
Day = Annotated[date, Field(strict=False)]
Row = dict[str, Any]


class Place(Settings):
    file: LocalPath
    data: list[LocalPath] = Field(default_factory=list)  # none means synthetic
    periods: Annotated[list[Annotated[tuple[Day, Day], Field(strict=False)]], Field(min_length=1)]


class Sweep(Settings):
    sites: Annotated[list[Place], Field(min_length=1)]
    strategies: Annotated[list[str], Field(min_length=1)] = Field(
        default_factory=lambda: ["stochastic"]
    )
    vary: dict[str, Annotated[list[bool | int | float | str], Field(min_length=1)]] = Field(
        default_factory=dict
    )


@dataclass(frozen=True)
class _Run:
    key: str
    labels: Row
    history: History
    site: Site
    period: Period

    def result(self) -> Row:
        history = _resized(self.history, self.site)
        outcome = run_trial(history, self.labels["strategy"], self.period)
        totals, idle_eur = outcome.totals(), idle_cost(history, self.period)
        saving_eur = idle_eur - sum(outcome.daily_eur)
        return totals | {
            "idle_cost_eur": idle_eur,
            "saving_eur": saving_eur,
            "first_overload": outcome.overload,
        }


def _resized(history: History, site: Site) -> History:
    """PV and wind grow with their peak."""
    before = {flow.series: flow.rating_kw for flow in history.site.flows}
    scales = {f.series: f.rating_kw / before[f.series] for f in site.flows if f.sign > 0}
    scales |= {FORECAST_OF[series]: scale for series, scale in scales.items()}
    columns = {
        series: values * scales.get(series, 1.0) for series, values in history.columns.items()
    }
    forecasts = [replace(f, values=f.values * scales.get(f.series, 1.0)) for f in history.forecasts]
    return replace(history, site=site, columns=columns, forecasts=forecasts)


def _varied(path: Path, changes: Row) -> Site:
    content = copy.deepcopy(read_settings(path))
    for dotted, value in changes.items():
        *parents, name = dotted.split(".")
        table: Any = content
        try:
            for part in parents:
                table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
            table[name] = value
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"vary: {path} has no {dotted}; write it like batteries.0.capacity_kwh"
            ) from None
    return validate(
        content, SiteFile, f"{path}, with {changes}" if changes else str(path), path.parent
    ).site


def _runs(sweep: Sweep) -> Iterator[_Run]:
    for place in sweep.sites:
        base, data = _varied(place.file, {}), Data(place.data or [Path("synthetic")])
        for period in (Period.checked(*days) for days in place.periods):
            histories: dict[object, tuple[History, str]] = {}
            for values in product(*sweep.vary.values()):
                changes = dict(zip(sweep.vary, values, strict=True))
                site = _varied(place.file, changes)
                # Read at the file's own sizes, and again only for what changes the reading.
                reading = site.timezone, site.market, site.gas, site.load, tuple(site.uncertain)
                if reading not in histories:
                    sizes = {"pv": base.pv or site.pv, "wind": base.wind or site.wind}
                    history = data.history(site.model_copy(update=sizes), period)
                    histories[reading] = history, history.digest
                history, digest = histories[reading]
                site = site.model_copy(update={"load": history.site.load})
                for name in sweep.strategies:
                    find_strategy(name, site)
                    labels = {
                        "site": site.name,
                        "from": str(period.first_day),
                        "to": str(period.last_day),
                        "strategy": name,
                        **changes,
                    }
                    key = sha256(
                        f"{site.model_dump_json()} {name} {period} {digest}".encode()
                    ).hexdigest()[:20]
                    yield _Run(
                        key, labels | {"synthetic": data.is_synthetic}, history, site, period
                    )


def _finished(journal: Path) -> dict[str, Row]:
    """A last line that an interruption cut short is dropped."""
    content = journal.read_bytes() if journal.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    try:
        rows = dict(map(json.loads, whole.splitlines()))
    except (ValueError, TypeError):
        raise InputError(
            f"{journal}: is not a sweep's journal; move it, or name another --out"
        ) from None
    if whole != content:
        os.truncate(journal, len(whole))
    return rows


def sweep(path: Path, out: Path, workers: int | None, scheduler: str | None) -> StudyReport:
    grid, journal = load_toml(path, Sweep), out.with_name(f"{out.name}.journal")
    if out.exists() and not journal.exists():
        raise InputError(
            f"{out}: was not written by a sweep, and is left alone; name another --out"
        )
    if math.prod(map(len, grid.vary.values())) * len(grid.strategies) * len(grid.sites) > _MAX_RUNS:
        raise InputError(f"{path}: asks for more than {_MAX_RUNS:,} runs; vary less")
    # Every run is checked before the first one starts, but none is kept: a site's data are large.
    labels, done = [(run.key, run.labels) for run in _runs(grid)], _finished(journal)
    jobs = ((run.key, run.result) for run in _runs(grid) if run.key not in done)
    with progress_bar() as progress, journal.open("a", encoding="utf-8") as file:
        left = sum(key not in done for key, _ in labels)
        for key, result in (
            progress.track(run_jobs(jobs, workers, scheduler), left, description="Sweeping")
            if left
            else ()
        ):
            done[key] = result
            file.write(json.dumps([key, result]) + "\n")
            file.flush()
            os.fsync(file.fileno())
    rows = [own | done[key] for key, own in labels]
    write_intervals(out, rows)
    return _report(path, out, rows, list(grid.vary), len(rows) - left)


def _report(path: Path, out: Path, rows: list[Row], varied: list[str], resumed: int) -> StudyReport:
    names = ["site", "from", "to", "strategy", *varied]
    telling = [name for name in names if len({row[name] for row in rows}) > 1] or ["site"]
    ranked = sorted(rows, key=lambda row: -row["saving_eur"])[:_SHOWN_ROWS]
    titles = [
        ", ".join(
            f"{name.rpartition('.')[2]} {row[name]}" if name in varied else str(row[name])
            for name in telling
        )
        for row in ranked
    ]
    money = ("realized_cost_eur", "expected_cost_eur", "saving_eur", "worst_tenth_eur_per_day")
    cells = [
        [title, *(euros(row[key]) for key in money)]
        for title, row in zip(titles, ranked, strict=True)
    ]
    remarks = [
        f"All {len(rows)} runs are in {out}"
        + (f"; {resumed} were done before." if resumed else ".")
    ]
    remarks += [
        f"Warning: {t} broke a limit, first {row['first_overload']}."
        for t, row in zip(titles, ranked, strict=True)
        if row["first_overload"]
    ]
    return StudyReport(
        title=f"Sweep of {path.name}"
        + ", on SYNTHETIC data" * any(row["synthetic"] for row in rows),
        headline=(
            f"The largest saving against idle is {euros(ranked[0]['saving_eur'])} EUR, "
            f"by {titles[0]}."
        ),
        as_object={"runs": rows},
        tables=[
            Table(
                "Runs",
                ["Cost in EUR", "Realized", "Expected", "Saving", "Worst tenth of days"],
                cells,
            )
        ],
        remarks=remarks,
        charts=[
            Chart(
                "Saving against idle",
                "",
                "EUR",
                {"saving": (titles[:30], [row["saving_eur"] for row in ranked[:30]])},
                as_bars=True,
            )
        ],
        assumptions=["Each run is a backtest. No investment is counted."],
    )

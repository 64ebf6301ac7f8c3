"""The commands for choosing a size, a strategy or a setting."""

import csv
import re
import sys
import tomllib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

import plant_trader
from plant_trader.cli.file_options import FileOptions, reads_files
from plant_trader.cli.options import (
    FILL_MINUTES,
    FROM,
    TO,
    AsJson,
    DataFiles,
    FillMinutes,
    Html,
    SitePath,
    StrategyName,
    check_outputs,
)
from trader.errors import InputError

app = typer.Typer()

Case = Annotated[Path, typer.Argument(metavar="CASE", help="See examples/.")]
Fixed = Annotated[float | None, typer.Option(min=0, max=1e9, help="Fix this size.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes; by default one for each core.")
]


@app.command()
@reads_files
def business_case(
    site_file: SitePath,
    reading: FileOptions,
    data: DataFiles,
    first_day: Annotated[datetime, FROM],
    last_day: Annotated[datetime, TO],
    strategy: StrategyName = "stochastic",
    every_day: Annotated[
        bool, typer.Option("--every-day", help="Run every variant on all days, not on a sample.")
    ] = False,
    workers: Workers = None,
    fill_minutes: FillMinutes = FILL_MINUTES,
    spreadsheet: Annotated[
        Path | None, typer.Option(metavar="OUT.xlsx", help="Write a workbook with formulas.")
    ] = None,
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Say whether a battery is worth buying, year by year."""
    from plant_trader.business_cases import check_workbook_name
    from plant_trader.cli.printing import print_result

    check_outputs([html], [site_file, *data, spreadsheet])
    if spreadsheet:
        check_outputs([spreadsheet], [site_file, *data])
        check_workbook_name(spreadsheet)
    source = reading.data(data, fill_minutes)
    result = plant_trader.business_case(
        site_file, source, first_day, last_day, strategy, every_day=every_day, workers=workers
    )
    if spreadsheet:
        result.write_spreadsheet(spreadsheet)
    print_result(result, html, as_json)


@app.command()
@reads_files
def compare(
    site_file: SitePath,
    reading: FileOptions,
    data: DataFiles,
    first_day: Annotated[datetime, FROM],
    last_day: Annotated[datetime, TO],
    strategy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="By default, all that can serve the site."),
    ] = None,
    further_data: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="LABEL:FILE", help="A further run, with this file too."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="LABEL:SETTING=VALUE", help="A further run, with this setting."
        ),
    ] = None,
    workers: Workers = None,
    fill_minutes: FillMinutes = FILL_MINUTES,
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Backtest several strategies, forecasts or settings on the same days."""
    from plant_trader.cli.printing import print_result

    runs = _runs(further_data or (), changes or ())
    check_outputs(
        [html], [site_file, *data, *(path for r in runs.values() for path in r.get("data", ()))]
    )
    names = [name.strip() for listed in strategy or () for name in listed.split(",")]
    source = reading.data(data, fill_minutes)
    result = plant_trader.compare(
        site_file, source, first_day, last_day, names, runs=runs, workers=workers
    )
    print_result(result, html, as_json)


def _runs(files: Sequence[str], changes: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Options with the same label make one run."""
    runs: dict[str, dict[str, Any]] = defaultdict(dict)
    for text in files:
        label, _, path = text.partition(":")
        if not (label and path):
            raise InputError(f"--with {text!r} has no label; write it like vendor:forecast.csv")
        runs[label].setdefault("data", []).append(Path(path))
    for text in changes:
        if not (found := re.fullmatch(r"([^:=]+):([\w.]+)=(.+)", text)):
            raise InputError(f"--set {text!r} is not like unchanged:forecasts.as_given=true")
        label, setting, value = found.groups()
        with suppress(tomllib.TOMLDecodeError):  # or else it is text without its quotes
            value = tomllib.loads(f"value = {value}")["value"]
        runs[label].setdefault("changes", {})[setting] = value
    return runs


@app.command()
@reads_files
def size(
    case: Case,
    reading: FileOptions,
    data: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="A site file's history.")
    ] = None,
    pv_area: Fixed = None,
    battery_kwh: Fixed = None,
    battery_kw: Fixed = None,
    lifetime: Annotated[float | None, typer.Option(metavar="YEARS")] = None,
    discount_rate: Annotated[float | None, typer.Option(help="Such as 0.05.")] = None,
    fill_minutes: FillMinutes = FILL_MINUTES,
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Choose the PV's area and the battery's energy and power."""
    from plant_trader.cli.printing import print_result

    def given(**values: float | None) -> dict[str, float]:
        if any(value != value for value in values.values()):
            raise InputError("nan is not a size or a rate; give a number")
        return {name: value for name, value in values.items() if value is not None}

    check_outputs([html], [case, *(data or ())])
    fixed = given(pv_area_m2=pv_area, battery_kwh=battery_kwh, battery_kw=battery_kw)
    terms = given(lifetime_years=lifetime, discount_rate=discount_rate)
    source = reading.data(data, fill_minutes) if data else None
    print_result(plant_trader.size(case, source, terms=terms, fixed=fixed), html, as_json)


@app.command()
def sweep(
    grid: Annotated[Path, typer.Argument(metavar="FILE", help="See examples/sweep.toml.")],
    out: Annotated[Path, typer.Option(help="The table of results.")] = Path("sweep.csv"),
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster.")
    ] = None,
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Backtest every combination of the settings in a file.

    If it is interrupted, the same command resumes it.
    """
    from plant_trader.runs.sweep import sweep

    check_outputs([out], [grid])
    check_outputs([html], [grid, out])
    report = sweep(grid, out, workers, scheduler)
    if html:
        report.write_html(html)
    report.show(as_json)


@app.command()
def dispatch(case: Case, as_json: AsJson = False) -> None:
    """Schedule several generators, or a site on one known profile."""
    from plant_trader.runs.cases import schedule_case

    schedule_case(case).show(as_json)


@app.command()
@reads_files
def policy(
    site_file: SitePath,
    reading: FileOptions,
    data: DataFiles,
    day: Annotated[
        datetime, typer.Option(formats=["%Y-%m-%d"], help="Train on the days before it.")
    ],
    strategy: Annotated[str, typer.Option(metavar="NAME")] = "markov-dp",
    fill_minutes: FillMinutes = FILL_MINUTES,
) -> None:
    """Print a battery policy as a table that a controller can run."""
    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.inputs.strategy_lookup import find_strategy
    from strategies.storage.policies import TRAINERS, threshold_table

    if strategy not in TRAINERS:
        raise InputError(
            f"--strategy: {strategy!r} has no thresholds; choose from {', '.join(TRAINERS)}"
        )
    history = reading.data(data, fill_minutes).history(load_site_file(site_file), None)
    find_strategy(strategy, history.site)
    rows = threshold_table(strategy, history, day.date())
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


@app.command()
@reads_files
def hubs(
    first_site: Annotated[Path, typer.Argument(metavar="SITE")],
    second_site: Annotated[Path, typer.Argument(metavar="SECOND_SITE")],
    reading: FileOptions,
    data: DataFiles,
    second_data: DataFiles,
    first_day: Annotated[datetime, FROM],
    last_day: Annotated[datetime, TO],
    line_kw: Annotated[float, typer.Option(min=0, help="The limit of a line between them.")] = 100,
    line_loss: Annotated[
        float, typer.Option(min=0, max=0.99, help="The share that it loses.")
    ] = 0.03,
    as_json: AsJson = False,
) -> None:
    """Study what two charging hubs gain by working together.

    They are planned apart, joined by a line, and sharing their vehicles.
    """
    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.runs.cases import compare_hubs
    from trader.inputs.market_time import Period

    period = Period.checked(first_day.date(), last_day.date())
    sources = [reading.data(files, FILL_MINUTES) for files in (data, second_data)]
    pairs = enumerate(zip(sources, (first_site, second_site), strict=True), 1)
    histories = [
        source.history(load_site_file(path), period, seed) for seed, (source, path) in pairs
    ]
    synthetic = any(source.is_synthetic for source in sources)
    compare_hubs(histories, period, line_kw, line_loss, synthetic).show(as_json)

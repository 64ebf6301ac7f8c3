"""The `trader` command. Heavy modules load inside each command, so that help comes at once."""

import os
import sys
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from plant_trader.cli import data_commands, service_commands, study_commands
from plant_trader.cli.file_options import FileOptions, reads_files
from plant_trader.cli.options import (
    FILL_MINUTES,
    FROM,
    TO,
    AsJson,
    FillMinutes,
    Html,
    Intervals,
    Quiet,
    SitePath,
    StrategyName,
)
from trader.errors import InputError

app = typer.Typer(
    help="Trade a small plant of PV, batteries, gas engines and load on the electricity market.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.add_typer(study_commands.app)
app.add_typer(data_commands.app)
app.add_typer(service_commands.app)


@app.command()
def demo(
    ledger: Annotated[str, typer.Option(metavar="PATH_OR_URL")] = "demo-ledger.db",
    days: Annotated[int, typer.Option(min=1, max=366, help="Days to trade.")] = 14,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the synthetic data.")] = 1,
    html: Html = Path("demo-report.html"),
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Paper-trade synthetic data, with setpoints sent over MQTT to a simulated plant."""
    from plant_trader.output.console import log_to_console, messages

    log_to_console(quiet)
    messages.print(f"Trading {days} synthetic days, with setpoints over MQTT on loopback...")
    from adapters.ledger.database import open_database
    from plant_trader.output import summary as report
    from plant_trader.runs import demo

    with open_database(ledger, create=True) as database:
        report.report(database, demo.demo(database, days, seed), None, as_json, html=html)


@app.command()
@reads_files
def backtest(
    site_file: SitePath,
    reading: FileOptions,
    first_day: Annotated[datetime, FROM],
    last_day: Annotated[datetime, TO],
    data: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="Data files, or `synthetic`.")
    ] = None,
    as_seen: Annotated[
        str | None,
        typer.Option(metavar="LEDGER", help="Instead, a live run's inputs as they arrived."),
    ] = None,
    fill_minutes: FillMinutes = FILL_MINUTES,
    strategy_name: StrategyName = "stochastic",
    ledger: Annotated[
        str | None, typer.Option(metavar="PATH_OR_URL", help="Add the run to this ledger.")
    ] = None,
    intervals: Intervals = None,
    html: Html = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Paper-trade history. Rows before --from are history to learn from."""
    from adapters.files.intervals_file import check_writable
    from adapters.ledger.as_seen import history_as_seen
    from adapters.ledger.database import open_database
    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.output.console import log_to_console
    from trader.inputs.market_time import Period

    log_to_console(quiet)
    period = Period.checked(first_day.date(), last_day.date())
    site = load_site_file(site_file).site
    if as_seen and not data:
        with open_database(as_seen, create=False) as database:
            history = history_as_seen(database, site, period, fill_minutes)
    elif data and not as_seen:
        history = reading.data(data, fill_minutes).history(site, period)
    else:
        raise InputError(
            "give either --data with the files to trade on, or --as-seen with a ledger"
        )
    for output in filter(None, (intervals, html)):
        check_writable(output, [site_file, *(data or ()), Path(ledger or ""), Path(as_seen or "")])

    from plant_trader.inputs.strategy_lookup import find_strategy
    from plant_trader.output import summary as report
    from plant_trader.runs import backtest

    strategy = find_strategy(strategy_name, history.site)
    with (
        TemporaryDirectory() as scratch,
        open_database(ledger or f"{scratch}/ledger.db", create=True) as database,
    ):
        run_id = backtest.backtest(
            database, history, strategy, period, synthetic=data == [Path("synthetic")]
        )
        report.report(database, run_id, intervals, as_json, kept=bool(ledger), html=html)


@app.command()
def report(
    ledger: Annotated[str, typer.Argument(metavar="LEDGER", help="A path or database URL.")],
    run: Annotated[int | None, typer.Option(help="The run to read; by default the newest.")] = None,
    site: Annotated[str | None, typer.Option(help="Read this site's newest run.")] = None,
    intervals: Intervals = None,
    html: Html = None,
    serve: Annotated[bool, typer.Option("--serve", help="Show it as a dashboard.")] = False,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For --serve.")
    ] = "127.0.0.1:8481",
    as_json: AsJson = False,
) -> None:
    """Summarise a ledger: realized against expected cost."""
    from adapters.files.intervals_file import check_writable
    from adapters.ledger.database import open_database
    from adapters.ledger.reader import RunReader
    from plant_trader.output import summary as report

    for output in filter(None, (intervals, html)):
        check_writable(output, [Path(ledger)])
    with open_database(ledger, create=False) as database:
        report.report(database, run, intervals, as_json, site_name=site, html=html)
        if serve:
            from plant_trader.service.viewer import serve as serve_dashboard

            with database.connect() as connection:
                run_id = RunReader(connection, run, site).run_id
            serve_dashboard(database, run_id, listen)


def spread_file_lists(arguments: list[str]) -> list[str]:
    """Rewrite `--data a b` as `--data a --data b`, the only form that Typer knows."""
    spread: list[str] = []
    option = ""
    for argument in arguments:
        if argument.startswith("-"):
            option = argument
        elif (
            option in ("--data", "--replay", "--second-data")
            and spread[-1] != option
            and not argument.endswith(".toml")
        ):
            spread.append(option)
        spread.append(argument)
    return spread


def main() -> None:
    # The matrices are small: more threads only add waiting, and could change rounding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(args=spread_file_lists(sys.argv[1:]), prog_name="trader")
    except InputError as error:
        sys.stderr.write(f"error: {error}\n")
        sys.exit(2)

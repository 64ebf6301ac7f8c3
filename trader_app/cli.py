"""The `trader` command. Heavy modules load inside each command, so that help comes at once."""

import os
import sys
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from trader.errors import InputError

app = typer.Typer(
    help="Trade a small plant of PV, batteries, gas engines and load on the electricity market.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Leave out the daily log lines.")]
StrategyName = Annotated[
    str, typer.Option("--strategy", metavar="NAME", help="stochastic, mean, idle or a plug-in.")
]
Intervals = Annotated[
    Path | None, typer.Option(metavar="OUT.csv", help="Write every interval to this file.")
]
_FROM = typer.Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="First delivery day.")
_TO = typer.Option("--to", formats=["%Y-%m-%d"], metavar="DATE", help="Last delivery day.")


@app.command()
def demo(
    ledger: Annotated[str, typer.Option(metavar="PATH_OR_URL")] = "demo-ledger.db",
    days: Annotated[int, typer.Option(min=1, max=366, help="Days to trade.")] = 14,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the synthetic data.")] = 1,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Paper-trade synthetic data, with setpoints sent over MQTT to a simulated plant."""
    from trader_app.console import log_to_console, messages

    log_to_console(quiet)
    messages.print(f"Trading {days} synthetic days, with setpoints over MQTT on loopback...")
    from adapters.ledger.database import open_database
    from trader_app import demo, report

    with open_database(ledger, create=True) as database:
        report.report(database, demo.demo(database, days, seed), None, as_json)


@app.command()
def backtest(
    site_file: SiteFile,
    data: Annotated[
        list[Path], typer.Option(metavar="FILE...", help="Data files; merged on time.")
    ],
    first_day: Annotated[datetime, _FROM],
    last_day: Annotated[datetime, _TO],
    strategy_name: StrategyName = "stochastic",
    ledger: Annotated[
        str | None, typer.Option(metavar="PATH_OR_URL", help="Add the run to this ledger.")
    ] = None,
    intervals: Intervals = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Paper-trade history. Rows before --from are history to learn from."""
    from adapters.files.data_file import load_history
    from adapters.files.intervals_file import check_writable
    from adapters.files.site_file import load_toml
    from trader.market_time import Period
    from trader.site import Site
    from trader_app.console import log_to_console

    log_to_console(quiet)
    if first_day > last_day:
        raise InputError(f"--from {first_day.date()} is after --to {last_day.date()}; swap them")
    period = Period(first_day.date(), last_day.date())
    history = load_history(load_toml(site_file, Site), data, period)
    if intervals:
        check_writable(intervals, [site_file, *data, Path(ledger or "")])

    from adapters.ledger.database import open_database
    from trader_app import backtest, report
    from trader_app.strategy_lookup import find_strategy

    strategy = find_strategy(strategy_name)
    with (
        TemporaryDirectory() as scratch,
        open_database(ledger or f"{scratch}/ledger.db", create=True) as database,
    ):
        run_id = backtest.backtest(database, history, strategy, period)
        report.report(database, run_id, intervals, as_json, kept=bool(ledger))


@app.command()
def report(
    ledger: Annotated[str, typer.Argument(metavar="LEDGER", help="A path or database URL.")],
    run: Annotated[int | None, typer.Option(help="The run to read; by default the newest.")] = None,
    intervals: Intervals = None,
    as_json: AsJson = False,
) -> None:
    """Summarise a ledger: realized against expected cost."""
    from adapters.files.intervals_file import check_writable
    from adapters.ledger.database import open_database
    from trader_app import report

    if intervals:
        check_writable(intervals, [Path(ledger)])
    with open_database(ledger, create=False) as database:
        report.report(database, run, intervals, as_json)


def spread_file_lists(arguments: list[str]) -> list[str]:
    """Rewrite `--data a b` as `--data a --data b`, the only form that Typer knows."""
    spread: list[str] = []
    option = ""
    for argument in arguments:
        if argument.startswith("-"):
            option = argument
        elif option == "--data" and spread[-1] != option and not argument.endswith(".toml"):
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

"""The commands for paper-trading history, and for reading the result."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

import plant_trader
from plant_trader.cli.file_options import FileOptions, reads_files
from plant_trader.cli.options import (
    FILL_MINUTES,
    FROM,
    TO,
    AsJson,
    FillMinutes,
    Html,
    Intervals,
    MemberIntervals,
    Quiet,
    Scheduler,
    SitePath,
    StrategyName,
    check_outputs,
)
from trader.errors import InputError

app = typer.Typer()


@app.command()
def demo(
    ledger: Annotated[str, typer.Option(metavar="PATH_OR_URL")] = "demo-ledger.db",
    days: Annotated[int, typer.Option(min=1, max=366, help="Days to trade.")] = 14,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the synthetic data.")] = 1,
    html: Html = Path("demo-report.html"),
    as_json: AsJson = False,
    quiet: Quiet = False,
    pool: Annotated[
        bool, typer.Option("--pool", help="Trade a pool of six sites instead.")
    ] = False,
) -> None:
    """Paper-trade a made-up plant for two weeks, with no set-up.

    The data are synthetic, and the setpoints go over MQTT to a simulated plant.
    """
    from plant_trader.output.console import log_to_console, messages

    log_to_console(quiet)
    how = "for a pool of six sites" if pool else "with setpoints over MQTT on loopback"
    messages.print(f"Trading {days} synthetic days, {how}...")
    from adapters.ledger.database import open_database
    from plant_trader.cli import printing
    from plant_trader.runs import demo

    with open_database(ledger, create=True) as database:
        run_id = (demo.demo_pool if pool else demo.demo)(database, days, seed)
        printing.report(database, run_id, None, as_json, html=html)
    further = f"trader statement {ledger}" if pool else "trader demo --pool"
    messages.print(f"For {'each member' if pool else 'a pool'}'s figures, run: {further}")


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
    member_intervals: MemberIntervals = None,
    scheduler: Scheduler = None,
) -> None:
    """Paper-trade a site or a pool on historical data.

    The forecasts learn from the rows before --from.
    """
    from plant_trader.cli.printing import print_run
    from plant_trader.output.console import log_to_console

    log_to_console(quiet)
    if bool(data) == bool(as_seen):
        raise InputError(
            "give either --data with the files to trade on, or --as-seen with a ledger"
        )
    check_outputs([intervals, member_intervals, html], [site_file, *(data or ()), ledger, as_seen])
    source = (
        plant_trader.open_ledger(as_seen) if as_seen else reading.data(data or (), fill_minutes)
    )
    result = plant_trader.backtest(
        site_file,
        source,
        first_day,
        last_day,
        strategy_name,
        ledger=ledger,
        fill_minutes=fill_minutes,
        scheduler=scheduler,
    )
    print_run(result, intervals, html, as_json, member_intervals)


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
    member_intervals: MemberIntervals = None,
    first_day: Annotated[datetime | None, FROM] = None,
    last_day: Annotated[datetime | None, TO] = None,
) -> None:
    """Summarise a ledger: realized against expected cost."""
    from plant_trader.cli.printing import print_run

    check_outputs([intervals, member_intervals, html], [ledger])
    result = plant_trader.open_ledger(ledger).run(
        run, site=site, first_day=first_day, last_day=last_day
    )
    print_run(result, intervals, html, as_json, member_intervals)
    if serve:
        from adapters.ledger.database import open_database
        from plant_trader.inputs.arguments import as_days
        from plant_trader.service import viewer

        with open_database(ledger, create=False) as database:
            viewer.serve(database, result.summary["run"], listen, as_days(first_day, last_day))


@app.command()
def statement(
    ledger: Annotated[str, typer.Argument(metavar="LEDGER", help="A path or database URL.")],
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="By default the last that is settled.")
    ] = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this member's, to send to its owner.")
    ] = None,
    run: Annotated[int | None, typer.Option(help="The run to read; by default the newest.")] = None,
    site: Annotated[str | None, typer.Option(help="Read this site's newest run.")] = None,
    spreadsheet: Annotated[
        Path | None, typer.Option(metavar="OUT.xlsx", help="Write a workbook, or else OUT.csv.")
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a page.")] = None,
    as_json: AsJson = False,
    first_day: Annotated[datetime | None, FROM] = None,
    last_day: Annotated[datetime | None, TO] = None,
    invoice: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A real invoice's lines, to compare.")
    ] = None,
) -> None:
    """Give a month's bill line by line, with and without the machines."""
    from plant_trader.cli.printing import print_result

    check_outputs([spreadsheet, html], [ledger, invoice])
    bill = plant_trader.open_ledger(ledger).statement(
        month, member, run=run, site=site, first_day=first_day, last_day=last_day, invoice=invoice
    )
    if spreadsheet:
        bill.write_spreadsheet(spreadsheet)
    print_result(bill, html, as_json)


@app.command()
def schedule(
    ledger: Annotated[str, typer.Argument(metavar="LEDGER", help="A path or database URL.")],
    day: Annotated[
        datetime, typer.Option(formats=["%Y-%m-%d"], metavar="DAY", help="The local delivery day.")
    ],
    run: Annotated[int | None, typer.Option(help="The run to read; by default the newest.")] = None,
    site: Annotated[str | None, typer.Option(help="Read this site's newest run.")] = None,
    form: Annotated[str, typer.Option("--format", metavar="csv|entsoe")] = "csv",
    sender: Annotated[str, typer.Option(metavar="EIC", help="The site's balance group.")] = "",
    party: Annotated[str, typer.Option(metavar="EIC", help="The group that it trades with.")] = "",
    receiver: Annotated[str, typer.Option(metavar="EIC", help="Who is to get it.")] = "",
    area: Annotated[str, typer.Option(metavar="EIC", help="The control area.")] = "",
    ess_version: Annotated[str, typer.Option(metavar="4.1|2.3", help="Of the document.")] = "4.1",
) -> None:
    """Print a day's confirmed position as CSV, or as an ENTSO-E schedule document."""
    codes = {"sender": sender, "party": party, "receiver": receiver, "area": area}
    result = plant_trader.open_ledger(ledger).run(run, site=site)
    given = {name: code for name, code in codes.items() if code}
    typer.echo(result.schedule(day, format=form, ess_version=ess_version, **given), nl=False)

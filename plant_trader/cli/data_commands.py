"""The commands for getting and inspecting data."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plant_trader.cli.file_options import FileOptions, reads_files
from plant_trader.cli.options import FROM, RATE, TO, check_outputs

if TYPE_CHECKING:
    from adapters.formats.document import Track

app = typer.Typer()

AnyFile = Annotated[Path, typer.Argument(metavar="FILE", help="A file in any known format.")]


@app.command()
@reads_files
def prices(file: AnyFile, reading: FileOptions) -> None:
    """Print any known price file as CSV, in UTC and EUR/MWh."""
    from plant_trader.inputs.single_file import read_prices
    from trader.inputs.timeline import Series

    _print(file, *read_prices(file, reading.hints_for([file], Series.PRICE)))


@app.command()
@reads_files
def convert(
    file: AnyFile,
    reading: FileOptions,
    site: Annotated[
        Path | None, typer.Option(help="For its time zone and options, and its PV from weather.")
    ] = None,
    show: Annotated[
        bool, typer.Option("--show", help="Instead of the rows, show what was understood.")
    ] = False,
    further: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="Further files to merge.")
    ] = None,
) -> None:
    """Print all that a file holds, as a backtest would read it.

    Several files are merged, and the load is worked out from them.
    """
    from plant_trader.inputs.single_file import read_everything, read_together
    from plant_trader.inputs.site_file import load_site_file, with_site_hints

    settings = load_site_file(site) if site else None
    files, own_site = [file, *(further or ())], settings.site if settings else None
    hints = with_site_hints(settings, reading.hints_for(files))
    tracks, notes, timezone = (
        read_together(files, hints, own_site) if further else read_everything(file, hints, own_site)
    )
    if not show:
        _print(None if further else file, tracks, notes)
        return
    from plant_trader.output.preview import preview

    typer.echo("\n".join([*(f"note: {note}" for note in notes), *preview(tracks, timezone)]))


def _print(file: Path | None, tracks: Sequence["Track"], notes: Iterable[str]) -> None:
    from adapters.files.series_file import write_tracks

    for note in notes:
        typer.echo(f"note: {file}: {note}" if file else f"note: {note}", err=True)
    write_tracks(sys.stdout, tracks)


@app.command()
def fetch(
    first_day: Annotated[datetime, FROM],
    last_day: Annotated[datetime, TO],
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="For its zone and feeds.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Written, or else completed.")] = Path("history.csv"),
    zone: Annotated[str | None, typer.Option(help="The bidding zone, such as DE-LU.")] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="In order of preference; by default energy-charts."),
    ] = None,
    base_url: Annotated[
        str | None, typer.Option(metavar="URL", help="In place of the service's own.")
    ] = None,
    rate: Annotated[list[str] | None, RATE] = None,
) -> None:
    """Download historical prices into a data file.

    Run again, it adds the days that the file lacks. It exits with 1 if any are still missing.
    """
    import asyncio

    from adapters.formats.hints import check_rate
    from plant_trader.inputs import fetch
    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.output.console import log_to_console
    from trader.inputs.market_time import Period

    log_to_console(quiet=False)
    period = Period.checked(first_day.date(), last_day.date())
    check_outputs([out], [site_file])
    settings = load_site_file(site_file) if site_file else None
    order = fetch.Order.of(settings, zone, source or (), base_url)
    order = replace(order, rates={**order.rates, **dict(map(check_rate, rate or ()))})
    raise typer.Exit(int(not asyncio.run(fetch.fetch(order, period, out))))

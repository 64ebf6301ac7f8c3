"""The commands for getting and inspecting data."""

import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from plant_trader.cli.file_options import FileOptions, reads_files
from plant_trader.cli.options import FROM, TO
from trader.errors import InputError

app = typer.Typer()

AnyFile = Annotated[Path, typer.Argument(metavar="FILE", help="A file in any known format.")]


@app.command()
@reads_files
def prices(file: AnyFile, reading: FileOptions) -> None:
    """Print any known price file as CSV, in UTC and EUR/MWh."""
    from adapters.files.data_file import require_named_columns
    from adapters.files.price_days import faulty_days
    from adapters.files.series_file import write_tracks
    from adapters.formats.hints import is_price
    from adapters.formats.recognise import read_file
    from trader.inputs.timeline import Series

    hints = reading.hints(Series.PRICE)
    document = read_file(file, hints)
    if document.is_empty:
        raise InputError(f"{file}: no data; it holds no prices, which may not be published yet")
    require_named_columns({str(file): document}, hints)
    if day_ahead := document.track(Series.PRICE):
        tracks, notes = [day_ahead], [*faulty_days(day_ahead).values()]
        if unpriced := len(day_ahead.values) - len(day_ahead.given().values):
            notes.append(f"{unpriced} interval(s) have no price, and are left out")
    else:
        tracks = [track for track in document.tracks if is_price(track.name)]
        notes = ["these are not day-ahead prices; see the header"]
    if not tracks:
        raise InputError(
            f"{file}: holds no prices; if it does, name their column with --column, "
            "or see what it holds with `trader convert`"
        )
    _tell(file, [*document.notes, *notes])
    write_tracks(sys.stdout, tracks)


@app.command()
@reads_files
def convert(
    file: AnyFile,
    reading: FileOptions,
    site: Annotated[Path | None, typer.Option(help="Turn weather into this site's PV.")] = None,
) -> None:
    """Print everything that a file holds, as a backtest would read it."""
    from adapters.files.data_file import read_documents, require_named_columns
    from adapters.files.series_file import write_tracks
    from adapters.formats.recognise import read_file
    from trader.inputs.timeline import Series

    hints = reading.hints(Series.LOAD)
    if site:
        from plant_trader.inputs.site_file import load_site_file

        (document,) = read_documents(load_site_file(site).site, [file], hints).values()
    elif (document := read_file(file, hints)).is_empty:
        raise InputError(f"{file}: no data; they may not be published yet")
    require_named_columns({str(file): document}, hints)
    _tell(file, [*document.notes, *(f"ignored the column {c!r}" for c in document.ignored_columns)])
    write_tracks(sys.stdout, document.tracks)


def _tell(file: Path, notes: Iterable[str]) -> None:
    for note in notes:
        typer.echo(f"note: {file}: {note}", err=True)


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
) -> None:
    """Download history into a data file, or resume. Exits with 1 if days are missing."""
    import asyncio

    from adapters.files.intervals_file import check_writable
    from plant_trader.inputs import fetch
    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.output.console import log_to_console
    from trader.inputs.market_time import Period

    log_to_console(quiet=False)
    period = Period.checked(first_day.date(), last_day.date())
    check_writable(out, [site_file] if site_file else [])
    settings = load_site_file(site_file) if site_file else None
    order = fetch.Order.of(settings, zone, source or (), base_url)
    raise typer.Exit(int(not asyncio.run(fetch.fetch(order, period, out))))

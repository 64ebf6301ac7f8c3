"""Arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file, or a pool file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Leave out the daily log lines.")]
StrategyName = Annotated[
    str, typer.Option("--strategy", metavar="NAME", help="stochastic, mean, idle, markov-dp...")
]
Intervals = Annotated[
    Path | None, typer.Option(metavar="OUT.csv", help="Write every interval to this file.")
]
MemberIntervals = Annotated[
    Path | None, typer.Option(metavar="OUT.csv", help="Write every member's intervals.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, for a pool's members.")
]
Broker = Annotated[
    str | None, typer.Option(metavar="URL", envvar="TRADER_BROKER", help="mqtt:// or mqtts://.")
]
Username = Annotated[str | None, typer.Option(help="Instead of the site file's.")]
PasswordFile = Annotated[Path | None, typer.Option(help="Goes with --username.")]
ServiceLedger = Annotated[str, typer.Option(metavar="PATH_OR_URL", envvar="TRADER_LEDGER")]
FROM = typer.Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="First delivery day.")
TO = typer.Option("--to", formats=["%Y-%m-%d"], metavar="DATE", help="Last delivery day.")
RATE = typer.Option(metavar="CURRENCY=RATE", help="What a euro costs, or a file of daily rates.")
FillMinutes = Annotated[int, typer.Option(min=0, help="The longest gap in meter data to fill.")]
FILL_MINUTES = 60
DataFiles = Annotated[
    list[Path], typer.Option(metavar="FILE...", help="Data files, or `synthetic`.")
]
Html = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Write a self-contained report.")
]


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Before a long run, rather than after it."""
    from adapters.files.intervals_file import check_writable

    sources = [Path(source) for source in inputs if source]
    for output in filter(None, outputs):
        check_writable(output, sources)

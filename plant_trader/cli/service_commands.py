"""The commands for running a site unattended."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from plant_trader.cli.file_options import FileOptions, reads_files
from plant_trader.cli.options import (
    FILL_MINUTES,
    FROM,
    TO,
    AsJson,
    Broker,
    FillMinutes,
    PasswordFile,
    Scheduler,
    ServiceLedger,
    SitePath,
    StrategyName,
    Username,
)
from trader.errors import InputError

app = typer.Typer()

Size = Annotated[float | None, typer.Option(min=0)]


@app.command()
def init(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="SITE", help="By default site.toml, or pool.toml.")
    ] = None,
    zone: Annotated[str | None, typer.Option(help="The bidding zone; adds a price feed.")] = None,
    battery_kwh: Size = None,
    battery_kw: Annotated[
        float | None, typer.Option(min=0, help="By default, half the kWh.")
    ] = None,
    pv_kw: Size = None,
    grid_kw: Size = None,
    latitude: float | None = None,
    longitude: float | None = None,
    load: bool = True,
    kind: Annotated[
        str,
        typer.Option(
            help="plant, home (dynamic tariff), business (demand charge), battery (stand-alone), "
            "heat (a heat network) or pool (many sites)."
        ),
    ] = "plant",
    currency: Annotated[str | None, typer.Option(help="A code such as SEK.")] = None,
) -> None:
    """Write a commented site file, with any figures that are given."""
    from plant_trader.inputs.new_site import Figures, write_site

    site_file = site_file or Path("pool.toml" if kind == "pool" else "site.toml")
    figures = Figures(
        zone, battery_kwh, battery_kw, pv_kw, grid_kw, latitude, longitude, load, kind, currency
    )
    written = ", ".join(map(str, write_site(site_file, figures)))
    typer.echo(
        f"Wrote {written}. Look it over, and then backtest it with `trader backtest`, or try its "
        f"feeds with: trader check {site_file}"
    )


@app.command()
def check(
    site_file: SitePath,
    broker: Broker = None,
    ledger: ServiceLedger = "ledger.db",
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for telemetry.")] = 15,
) -> None:
    """Test the site file, feeds, broker, telemetry and ledger.

    It commands nothing, and exits with 1 if any of them fails.
    """
    import asyncio

    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.output.console import log_to_console
    from plant_trader.service import check

    log_to_console(quiet=True)
    settings = load_site_file(site_file, despite_members=True)

    async def show() -> bool:
        failed = False
        async for verdict, part, detail in check.check(settings, broker, ledger, wait):
            typer.echo(f"{verdict:<7}{part}: {detail}")
            failed |= verdict == "FAILED"
        return failed

    raise typer.Exit(int(asyncio.run(show())))


@app.command()
@reads_files
def run(
    site_file: SitePath,
    reading: FileOptions,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="History for a live run to start with."),
    ] = None,
    replay: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", envvar="TRADER_REPLAY", help="Data files, or `synthetic`."),
    ] = None,
    first_day: Annotated[datetime | None, FROM] = None,
    last_day: Annotated[datetime | None, TO] = None,
    speed: Annotated[
        float | None,
        typer.Option(min=0.001, envvar="TRADER_SPEED", help="Of a replay; by default the fastest."),
    ] = None,
    plant: Annotated[
        Literal["simulated", "mqtt"], typer.Option(help="mqtt commands a real plant.")
    ] = "simulated",
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Read a real plant; command nothing.")
    ] = False,
    trial: Annotated[
        bool, typer.Option("--trial", help="Simulate the machines on the real meters.")
    ] = False,
    bids: Annotated[Literal["paper", "real"], typer.Option(help="real hands bids over.")] = "paper",
    broker: Broker = None,
    ledger: ServiceLedger = "ledger.db",
    strategy_name: StrategyName = "stochastic",
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", envvar="TRADER_LISTEN", help="For HTTP.")
    ] = None,
    fill_minutes: FillMinutes = FILL_MINUTES,
    as_json: AsJson = False,
    spool: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", envvar="TRADER_SPOOL", help="Where entries wait for the database."
        ),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the service, which paper-trades unless told otherwise."""
    import asyncio
    import signal
    import sys

    # Until the service takes over the signal, nothing has been commanded and nothing can be lost.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from adapters.files.data_file import merge_files
    from adapters.ledger.database import open_database
    from plant_trader.inputs.data import Data
    from plant_trader.inputs.pool_data import market_side
    from plant_trader.inputs.pool_file import Pool
    from plant_trader.inputs.site_file import load_site_file, with_site_hints
    from plant_trader.inputs.strategy_lookup import find_strategy
    from plant_trader.output.console import log_as_json
    from plant_trader.service import run
    from plant_trader.service.modes import Choices

    log_as_json()
    settings = load_site_file(site_file, despite_members=True)
    if scheduler and (replay or not settings.pool):
        raise InputError("--scheduler is for the bids of a pool in real time; leave it out")
    if not replay and (first_day or last_day):
        raise InputError("--from and --to belong to a replay; add --replay, or leave them out")
    days = (first_day and first_day.date(), last_day and last_day.date())
    if replay and data:
        raise InputError("--data is for a live run; list a replay's files after --replay")
    hints = with_site_hints(settings, reading.hints_for(replay or data or ()))
    replayed, pooled, source = None, None, Data(replay or (), hints, fill_minutes)
    if replay and isinstance(settings, Pool):
        replayed, pooled = run.load_pool_replay(settings, source, *days, speed)
    elif replay:
        replayed = run.load_replay(settings.site, source, *days, speed)
    site = market_side(settings) if settings.pool else settings.site
    history = merge_files(site, data, hints, fill_minutes) if data else None
    choices = Choices(
        plant, shadow, bids == "real", broker, listen, replayed, history, spool, scheduler, trial
    )
    choices.check(settings)
    strategy = find_strategy(strategy_name, None if settings.pool else settings.site)
    with open_database(ledger, create=True) as database:
        run_id, stored = asyncio.run(run.serve(database, settings, strategy, choices, pooled))
        if not stored:
            raise typer.Exit(1)
        if replay or as_json:
            from plant_trader.cli.printing import report  # loads pandas, so not before

            report(database, run_id, None, as_json)


@app.command()
def plant_sim(
    site_file: SitePath,
    broker: Broker = None,
    username: Username = None,
    password_file: PasswordFile = None,
    every: Annotated[float, typer.Option(min=0.01, help="Seconds between telemetry.")] = 2,
    derate: Annotated[
        list[str] | None, typer.Option(metavar="NAME=KW", help="Limit a machine.")
    ] = None,
    stuck: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Make one ignore setpoints.")
    ] = None,
    realistic: Annotated[
        bool, typer.Option("--realistic", help="Late, noisy meters and slow machines.")
    ] = False,
    behaviour: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Like --realistic, with your own details.")
    ] = None,
    inverter: Annotated[
        str | None,
        typer.Option(metavar="PROFILE", help="Be this maker's inverter on Modbus, for the bridge."),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For --inverter.")
    ] = "127.0.0.1:5020",
) -> None:
    """Simulate the site's plant controller, to test against.

    Like a real one, it reverts when its setpoints expire.
    """
    import asyncio

    from plant_trader.inputs.site_file import load_site_file, with_login
    from plant_trader.output.console import log_as_json
    from plant_trader.service import plant_sim as simulator

    log_as_json()
    settings = with_login(load_site_file(site_file), username, password_file)
    faults = simulator.parse_faults(settings.site, derate or [], stuck or [])
    wanted = (
        simulator.load_behaviour(settings, behaviour, faults, every)
        if realistic or behaviour or inverter
        else None
    )
    if inverter and wanted:
        asyncio.run(simulator.simulate_inverter(settings, inverter, listen, wanted))
        return
    asyncio.run(simulator.simulate_plant(settings, broker, faults, every, wanted))

"""The commands that connect real inverters."""

from pathlib import Path
from typing import Annotated

import typer

from plant_trader.cli.options import Broker, PasswordFile, SitePath, Username
from trader.errors import InputError

app = typer.Typer()

Member = Annotated[str | None, typer.Option(metavar="NAME", help="Of a pool file.")]
State = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", envvar="TRADER_STATE", help="For what outlasts a restart."),
]


@app.command()
def bridge(
    site_file: SitePath,
    read_only: Annotated[
        bool,
        typer.Option(
            "--read-only", envvar="TRADER_READ_ONLY", help="Report, and reject every setpoint."
        ),
    ] = False,
    broker: Broker = None,
    username: Username = None,
    password_file: PasswordFile = None,
    member: Member = None,
    state: State = None,
) -> None:
    """Be the plant controller for the site's inverters and meters.

    It exits with 1 if a device could not be returned to its own control.
    """
    import asyncio

    from adapters.settings import state_folder
    from plant_trader.inputs.site_file import load_site_file, with_login
    from plant_trader.output.console import log_as_json
    from plant_trader.service.bridge import run_bridge, site_of

    log_as_json()
    site = site_of(load_site_file(site_file, despite_members=True), member)
    site = with_login(site, username, password_file)
    is_released = asyncio.run(run_bridge(site, broker, state or state_folder(), read_only))
    raise typer.Exit(int(not is_released))


@app.command()
def bridge_setup(
    site_file: SitePath,
    address: Annotated[
        str | None,
        typer.Argument(help="Of a new device. Without it, those in the site file are checked."),
    ] = None,
    profile: Annotated[str | None, typer.Option(help="By default it is found.")] = None,
    unit: Annotated[int | None, typer.Option(help="By default the profile's.")] = None,
    battery: Annotated[str | None, typer.Option(help="Its name in the site file.")] = None,
    token_env: Annotated[
        str, typer.Option(metavar="NAME", help="The variable with Home Assistant's token.")
    ] = "HA_TOKEN",
    entity: Annotated[
        list[str] | None, typer.Option(metavar="POINT=ENTITY", help="Such as grid=sensor.meter.")
    ] = None,
    member: Member = None,
    state: State = None,
) -> None:
    """Find a device's profile, check its signs, and test its battery.

    It asks before it writes to the device, and exits with 1 if the device is not ready.
    """
    import asyncio
    import signal

    from adapters.settings import state_folder
    from plant_trader.inputs.site_file import load_site_file
    from plant_trader.output.console import log_to_console
    from plant_trader.service.bridge import site_of
    from plant_trader.service.bridge_setup import Setup

    log_to_console(quiet=True)
    site = site_of(load_site_file(site_file, despite_members=True), member)
    setup = Setup(site, site_file, state or state_folder(), typer.echo, _confirm)
    entities = {point: name for point, _, name in (text.partition("=") for text in entity or ())}
    given = {"profile": profile, "unit": unit, "battery": battery, "entities": entities or None}
    table = {key: value for key, value in given.items() if value is not None}
    if address:
        table["url"] = address if "://" in address else f"modbus://{address}"
        table |= {"token": {"env": token_env}} if address.startswith("http") else {}
    elif table:
        raise InputError(f"--{next(iter(table))} is for a new device; give its address too")
    # Like Ctrl-C, this ends a test by releasing the battery.
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    raise typer.Exit(int(not asyncio.run(setup.add(table) if address else setup.check())))


def _confirm(question: str) -> bool:
    """No answer, as when the input has ended, is a no."""
    import signal

    # The event loop's own handler would wait for the answer before it took Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        typer.echo("no")
        return False
    finally:
        signal.signal(signal.SIGINT, handler)

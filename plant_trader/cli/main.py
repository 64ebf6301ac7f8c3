"""The `trader` command. Heavy modules load inside each command, so that help comes at once."""

import atexit
import gc
import os
import sys

import typer

from plant_trader.cli import (
    backtest_commands,
    bridge_commands,
    data_commands,
    service_commands,
    study_commands,
)
from plant_trader.cli.file_options import command_with_answers
from plant_trader.cli.grouped_help import GroupedHelp
from trader.errors import InputError

app = typer.Typer(
    help="Trade a small plant of PV, batteries, gas engines and load on the electricity market.",
    cls=GroupedHelp,
    no_args_is_help=True,
    epilog="Run `trader COMMAND --help` for a command's options. `trader demo` needs no set-up.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.add_typer(backtest_commands.app)
app.add_typer(study_commands.app)
app.add_typer(data_commands.app)
app.add_typer(service_commands.app)
app.add_typer(bridge_commands.app)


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
    # By default, collecting garbage takes a quarter of a short command, in imports and at the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(args=spread_file_lists(sys.argv[1:]), prog_name="trader")
    except InputError as error:
        sys.stderr.write(f"error: {error}\n")
        if questions := [q for q in getattr(error, "questions", ()) if q.file]:
            command = command_with_answers(sys.argv[1:], questions)
            sys.stderr.write(
                "Check the answers at its end, fill in any word in capitals, and then run:\n"
                f"  {command}\n"
            )
        sys.exit(2)

"""Lists the commands by whom they are for, as the manual does."""

from typing import Any

from typer.core import TyperGroup

AUDIENCES = {
    "For analysts: backtest a site": (
        "demo",
        "init",
        "fetch",
        "prices",
        "convert",
        "backtest",
        "report",
        "statement",
    ),
    "For analysts: choose a strategy or a size": (
        "business-case",
        "compare",
        "size",
        "sweep",
        "policy",
        "dispatch",
        "hubs",
    ),
    "For operators": ("check", "run", "schedule", "bridge-setup", "bridge"),
    "For contributors": ("plant-sim",),
}


class GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:  # noqa: ANN401
        """With each command's whole first paragraph, where Typer would cut it off."""
        width = max(map(len, self.commands))
        for heading, names in AUDIENCES.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [
                        (name.ljust(width), (self.commands[name].help or "").partition("\n\n")[0])
                        for name in names
                    ]
                )

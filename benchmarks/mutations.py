"""Changes one line of money or safety code at a time, and asks whether the nearest tests notice.

It works on copies of the project. Give a seed and a number of changes for each file to try others.
"""

import ast
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
_BOOKS = (
    "trader/accounting/test_settlement",
    "trader/accounting/test_accountant",
    "field/test_money",
    "trader/test_agent",
)
_CONTROL = (
    "trader/control/test_guard",
    "trader/control/test_live_guard",
    "field/test_limits",
    "field/test_engines",
    "field/test_recovery",
)
_METERS = (
    "adapters/mqtt/test_metering",
    "adapters/mqtt/test_devices",
    "field/test_money",
    "field/test_recovery",
)
NEAREST_TESTS = {
    "trader/accounting/settlement.py": (*_BOOKS, "trader/site/test_tariffs"),
    "trader/accounting/accountant.py": _BOOKS,
    "trader/accounting/counters.py": ("adapters/mqtt/test_metering", "field/test_money"),
    "trader/markets/confirmations.py": (*_BOOKS, "plant_trader/service/test_live_trading"),
    "trader/control/guard.py": _CONTROL,
    "trader/control/availability.py": (*_CONTROL, "plant_trader/service/test_live_control"),
    "trader/control/live/engines.py": _CONTROL,
    "trader/control/live/grid_limits.py": _CONTROL,
    "trader/control/live/guard.py": _CONTROL,
    "adapters/mqtt/metering.py": _METERS,
    "adapters/mqtt/counting.py": _METERS,
    "adapters/ledger/batches.py": ("adapters/ledger/test_durable_ledger", "field/test_money"),
}
_OPPOSITES = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
_OPPOSITES |= {ast.And: ast.Or, ast.Or: ast.And, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq}
_OPPOSITES |= {ast.Lt: ast.GtE, ast.GtE: ast.Lt, ast.Gt: ast.LtE, ast.LtE: ast.Gt}


class Mutant(NamedTuple):
    path: str
    description: str
    source: str


def _changed(node: ast.AST) -> ast.AST | None:
    match new := deepcopy(node):
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign() if type(new.op) in _OPPOSITES:
            new.op = _OPPOSITES[type(new.op)]()
        case ast.Compare() if type(new.ops[0]) in _OPPOSITES:
            new.ops[0] = _OPPOSITES[type(new.ops[0])]()
        case ast.Call(func=ast.Name(id="min" | "max")):
            new.func.id = {"min": "max", "max": "min"}[new.func.id]
        case ast.Expr(value=ast.Call()) if not ast.unparse(new).startswith("log."):
            return ast.Pass()
        case _:
            return None
    return new


def mutants(path: str, random: Random, count: int) -> Iterator[Mutant]:
    """Each on a line of its own."""
    source = (ROOT / path).read_bytes()
    offsets = [0, 0]
    for line in source.splitlines(keepends=True):
        offsets.append(offsets[-1] + len(line))
    nodes = [node for node in ast.walk(ast.parse(source)) if _changed(node)]
    random.shuffle(nodes)
    for node in list({node.lineno: node for node in nodes}.values())[:count]:
        text = ast.unparse(_changed(node))
        start, end = (
            offsets[node.lineno] + node.col_offset,
            offsets[node.end_lineno] + node.end_col_offset,
        )
        new = text if isinstance(node, ast.stmt) else f"({text})"
        changed = source[:start].decode() + new + source[end:].decode()
        yield Mutant(path, f"{path}:{node.lineno}: {ast.unparse(node)} -> {text}", changed)


def is_noticed(mutant: Mutant) -> bool:
    with TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder, "project"), ignore=shutil.ignore_patterns(".*"))
        (copy / mutant.path).write_text(mutant.source)
        tests = [f"tests/{name}.py" for name in NEAREST_TESTS[mutant.path]]
        command = [sys.executable, "-m", "pytest", "--exitfirst", "--quiet", *tests]
        try:
            status = subprocess.run(
                command, cwd=copy, capture_output=True, timeout=400, check=False
            ).returncode
        except subprocess.TimeoutExpired:
            status = 1
    if status not in (0, 1):
        sys.exit(f"the tests could not be run for {mutant.description}")
    print("noticed" if status else "MISSED ", mutant.description, flush=True)
    return bool(status)


def main(seed: int = 1, per_file: int = 3) -> None:
    random = Random(seed)
    chosen = [mutant for path in NEAREST_TESTS for mutant in mutants(path, random, per_file)]
    with ThreadPoolExecutor(2) as pool:
        noticed = sum(pool.map(is_noticed, chosen))
    print(f"{noticed} of {len(chosen)} changes were noticed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

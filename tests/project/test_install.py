"""The built package works away from the checkout. Its dependencies are the test environment's."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT


def pip(*arguments):
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--quiet"
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *offline], check=True)


def test_the_demo_runs_from_a_wheel_built_from_a_git_url(tmp_path):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs git and a git checkout")
    pip("wheel", f"git+{ROOT.as_uri()}", "--wheel-dir", tmp_path)
    target = tmp_path / "installed"
    pip("install", *tmp_path.glob("*.whl"), "--target", target)
    done = subprocess.run(
        [sys.executable, target / "bin" / "trader", "demo", "--days", "1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(target)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "SYNTHETIC" in done.stdout
    assert str(tmp_path / "demo-ledger.db") in done.stdout
    assert list(target.rglob("*.nbi")), "the installed copy ran, not the checkout"


def test_what_is_imported_is_declared_and_what_is_declared_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    own = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    imported = {
        (getattr(node, "module", None) or alias.name).partition(".")[0]
        for package in own
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    homes = packages_distributions()
    used = {
        canonicalize_name(homes[module][0])
        for module in imported - sys.stdlib_module_names - set(own)
    }
    declared = {
        canonicalize_name(Requirement(line).name) for line in project["project"]["dependencies"]
    }
    assert used - declared == {"distributed", "pymodbus"}  # of the extras
    assert declared - used == {"tzdata"}  # zoneinfo reads it where the system has no zones

"""The built package works away from the checkout. Its dependencies are the test environment's."""

import os
import shutil
import subprocess
import sys

import pytest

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
    assert list(target.rglob("kernel.*.nbi")), "the installed copy ran, not the checkout"

"""The manual's commands and code run, print what the pages show, and its links lead somewhere."""

import asyncio
import os
import re
import subprocess
import sys
from datetime import UTC, datetime

import nbformat
import pandas as pd
import plotly.graph_objects as go
import pytest
from nbclient import NotebookClient

import plant_trader
from tests.services import Services
from tests.support import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = r"(?ms)^```{}\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?"

# make uses this environment as it is, keeps the demo short, and does not run these tests again.
STAND_INS = """
make() {
    command make -o .venv/.installed -o .venv/.installed-dev \\
        DEMO_ARGS="--days 1" PYTEST_ARGS=--version "$@"
}
trader() { command trader "$@" $([ "$1" = fetch ] && echo "--base-url $PRICE_SERVICE"); }
"""


def blocks(page, language):
    """Each block of code, with the output that the page shows after it."""
    return re.findall(BLOCK.format(language), page.read_text(encoding="utf-8"))


@pytest.fixture
def run_python(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(go.Figure, "show", go.Figure.to_json)

    def run(page):
        names = {}
        for code, shown in blocks(page, "python"):
            exec(code, names)
            printed = capsys.readouterr().out
            if shown:
                assert printed.split() == shown.split()
        return names

    return run


async def test_the_readme_leads_from_a_meter_export_to_a_report(tmp_path, run_python):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    times = pd.date_range("2025-02-01", "2025-03-08", freq="15min")
    meter = {"Zeit (UTC)": times, "Verbrauch (kW)": 20 + times.hour}
    pd.DataFrame(meter).to_excel(tmp_path / "meter.xlsx", index=False)
    script = "".join(code for code, _ in blocks(PAGES[0], "sh"))
    async with Services(lambda: datetime(2025, 4, 1, tzinfo=UTC)).running() as services:
        done = await asyncio.to_thread(
            subprocess.run,
            ["bash", "-ec", STAND_INS + script],
            cwd=tmp_path,
            env=os.environ
            | {"PRICE_SERVICE": f"{services.address}/energy-charts", "MAKEFLAGS": ""},
            capture_output=True,
            text=True,
            check=False,
        )
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.glob("*.html")} == {"demo-report.html", "report.html"}
    cost_eur = run_python(PAGES[0])["result"].summary["realized_cost_eur"]
    assert re.search(rf"Total +{cost_eur:,.2f} ", done.stdout)


@pytest.mark.parametrize("name", ["tutorial", "python"])
def test_a_pages_code_prints_what_the_page_shows(name, run_python):
    page = ROOT / "docs" / f"{name}.md"
    assert sum(bool(shown) for _, shown in blocks(page, "python")) >= 5
    run_python(page)


def test_the_python_page_names_the_whole_interface():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in plant_trader.__all__ if not re.search(rf"[`.]{name}[`(]", page)] == []


def test_the_notebook_runs_in_jupyter(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    shown = [kind for output in outputs for kind in output.data]
    assert shown.count("application/vnd.plotly.v1+json") == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")

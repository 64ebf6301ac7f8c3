"""The one page, as the dashboard serves it and as a report that needs nothing else."""

import base64
import html
from collections.abc import Mapping, Sequence
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from adapters.files.writing import writing

_JSON: TypeAdapter[Any] = TypeAdapter(Any)

_STATIC = Path(__file__).with_name("static")
_SCRIPTS = (
    "parts.js",
    "charts.js",
    "markets.js",
    "why.js",
    "day.js",
    "bill.js",
    "money.js",
    "health.js",
    "controls.js",
    "now.js",
    "pool.js",
    "app.js",
)
POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; "
    "form-action 'none'"
)


def static_files() -> dict[str, Path]:
    plotly = find_spec("plotly")  # only for its script: importing it is slow
    assert plotly
    assert plotly.origin
    files = {"plotly.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}
    return files | {name: _STATIC / name for name in (*_SCRIPTS, "style.css")}


def _page(title: str, head: str, scripts: str) -> str:
    before, between, after = (
        (_STATIC / "index.html").read_text(encoding="utf-8").split("<!-- insert -->")
    )
    return f"{before}<title>{html.escape(title)}</title>{head}{between}{scripts}{after}"


def dashboard_page() -> str:
    scripts = "".join(
        f'<script src="static/{name}"></script>' for name in static_files() if name.endswith(".js")
    )
    return _page("plant-trader", '<link rel="stylesheet" href="static/style.css">', scripts)


def plain_page(title: str, cards: Sequence[str]) -> str:
    """Without any script. The cards are HTML."""
    style = (_STATIC / "style.css").read_text(encoding="utf-8")
    head = f'<meta http-equiv="Content-Security-Policy" content="{POLICY}"><style>{style}</style>'
    opening = _page(title, head, "").partition("<body>")[0]
    sections = "".join(f'<section class="card">{card}</section>' for card in cards)
    heading = f"<header><h1>{html.escape(title)}</h1></header>"
    return f'{opening}<body class="letter">{heading}<main>{sections}</main></body></html>'


def write_report(path: Path, title: str, data: Mapping[str, object]) -> None:
    """Each part of `data` is parsed only when the page needs it, so a year opens at once."""
    sources = {name: file.read_text(encoding="utf-8") for name, file in static_files().items()}
    style = sources.pop("style.css")
    digests = (
        base64.b64encode(sha256(source.encode()).digest()).decode() for source in sources.values()
    )
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}; '
        f'script-src {allowed}"><style>{style}</style>'
    )
    parts = [
        f'<script type="application/json" id="data:{key}">{_inert(value)}</script>'
        for key, value in data.items()
    ]
    parts += [f"<script>{source}</script>" for source in sources.values()]
    with writing(path):
        path.write_text(_page(title, head, "".join(parts)), encoding="utf-8")


def _inert(value: object) -> str:
    return _JSON.dump_json(value).decode().replace("<", "\\u003c")

"""The intervals of a pool's members, as one table."""

import pickle
from collections.abc import Iterator, Mapping
from tempfile import TemporaryFile

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import rows_of_run
from adapters.ledger.reader import RunReader
from trader.inputs.market_time import iso
from trader.markets.venues import USUAL_RULES

_OF_MARKETS = [
    *(
        f"{name}_{unit}"
        for name, v in USUAL_RULES.items()
        if v.is_reserve
        for unit in ("kw", "eur")
    ),
    "activated_kw",
]


def member_intervals(
    connection: sa.Connection, run_ids: Mapping[str, int]
) -> Iterator[dict[str, object]]:
    """The columns are known only once all members are read, so their lines wait on disk."""
    headings: dict[str, object] = dict.fromkeys(("time", "site"))
    with TemporaryFile() as file:
        for name, run_id in run_ids.items():
            calls = connection.execute(rows_of_run(schema.corrections, run_id))
            correction_kw = {iso(row.start): row.power_kw for row in calls}
            lines = [
                line | {"site": name, "correction_kw": correction_kw.get(str(line["time"]), 0.0)}
                for line in RunReader(connection, run_id).intervals()
            ]
            headings |= dict.fromkeys(lines[0] if lines else ())
            pickle.dump(lines, file)
        file.seek(0)
        # A member that cannot trade in one of the pool's markets has nothing there.
        nothing = {name: 0.0 for name in _OF_MARKETS if name in headings}
        for _ in run_ids:
            yield from (headings | nothing | line for line in pickle.load(file))

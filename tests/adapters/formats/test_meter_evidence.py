"""What the stamps and counters of a meter export show."""

import numpy as np
import pandas as pd

from adapters.formats.document import GRID_IMPORT
from tests.adapters.formats.made_up_meter import (
    COUNTS_KWH,
    EDGES,
    ENDS,
    KW,
    STARTS,
    assert_holds,
)
from tests.adapters.formats.test_tables import csv, read


def test_a_counter_tells_ends_where_nothing_else_does():
    columns = {"t": ENDS, "Bezug kWh": KW / 4, "Bezug Zählerstand kWh": COUNTS_KWH[1:]}
    document = read(csv(pd.DataFrame(columns)[7:150]))
    assert_holds(document, {GRID_IMPORT: np.where(np.isin(range(192), range(7, 150)), KW, np.nan)})


def test_a_tariffs_counter_may_rest_in_a_log_of_changes():
    is_first = np.append(STARTS.hour < 12, False)
    gains = np.append(KW, 0) / 4
    logs = [
        pd.DataFrame(
            {
                "entity_id": f"sensor.import_tariff_{n}",
                "state": (90 + np.append(0, (gains * is_own).cumsum()[:-1])).round(3),
                "last_changed": EDGES,
            }
        ).drop_duplicates("state")
        for n, is_own in ((1, is_first), (2, ~is_first))
    ]
    assert_holds(read(csv(pd.concat(logs))), {GRID_IMPORT: KW})


def test_ends_are_told_where_the_step_changes_partway():
    (track,) = read(csv({"t": ENDS[3:96:4].append(ENDS[96:]), "Last kW": 3})).tracks
    assert (track.starts_s[0], track.ends_s[-1]) == (EDGES[0].timestamp(), EDGES[-1].timestamp())

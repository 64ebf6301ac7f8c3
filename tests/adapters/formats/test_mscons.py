"""Load profiles in EDIFACT messages."""

import numpy as np
import pytest

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.questions import UnclearError
from tests.adapters.formats.made_up_meter import (
    EDGES,
    KW,
    SUN_KW,
    assert_holds,
)
from tests.adapters.formats.test_tables import read
from trader.errors import InputError


def mscons(*registers, closing="UNT+9+1'"):
    """Each register is a metering point, an OBIS code and qualified amounts."""
    text = "UNA:+.? 'UNB+UNOC:3+1:500+2:500+250614:0800+1'UNH+1+MSCONS:D:04B:UN:2.4c'"
    edges = EDGES.tz_convert("UTC").strftime("%Y%m%d%H%M?+00:303'")
    for point, code, amounts in registers:
        text += f"LOC+172+{point}'LIN+1'PIA+5+1-1?:{code}:SRW'\n"
        text += "".join(
            f"QTY+{a}'DTM+163:{edges[n]}DTM+164:{edges[n + 1]}" for n, a in enumerate(amounts)
        )
    return (text + closing).encode()


def test_mscons_gives_both_directions_and_honours_its_marks():
    drawn = ["20:0", *(f"220:{kw / 4}:KWH" for kw in KW[1:])]
    fed = [f"67:{kw}:KWT" for kw in SUN_KW]
    document = read(
        mscons(("DE1", "1.29.0", drawn), ("DE1", "2.29.0", fed), ("DE1", "5.29.0", fed))
    )
    assert_holds(document, {GRID_IMPORT: np.append(np.nan, KW[1:]), GRID_EXPORT: SUN_KW})
    assert document.ignored_columns == ["DE1 1-1:5.29.0"]
    two_points = mscons(("DE1", "2.29.0", fed), ("DE2", "2.29.0", fed))
    with pytest.raises(UnclearError, match="several registers could be the export"):
        read(two_points)
    assert_holds(read(two_points, column=["export=DE1", "export=DE2"]), {GRID_EXPORT: 2 * SUN_KW})
    with pytest.raises(InputError, match="cut off"):
        read(mscons(("DE1", "2.29.0", fed), closing=""))

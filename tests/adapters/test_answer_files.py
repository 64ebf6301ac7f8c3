"""A party's answers as CSV."""

import pytest

from adapters.handover.folder import read_answers
from trader.errors import InputError

HEADINGS = "bid_id,id,start,minutes,volume_kw,price_eur_mwh,status,final\n"
TRADE = "a,1,2025-06-02T22:00:00Z,15,30,71.2,,"


@pytest.mark.parametrize(
    ("rows", "final"),
    [
        ([TRADE], None),
        ([TRADE + "false"], False),
        ([TRADE + "TRUE"], True),
        ([TRADE, "b,,,,,,rejected,", "a,,,,,,confirmed,"], True),
    ],
)
def test_the_rows_of_an_order_are_one_answer_that_may_say_it_is_final(tmp_path, rows, final):
    (path := tmp_path / "1.csv").write_text(HEADINGS + "\n".join(rows))
    (answer,) = (answer for answer in read_answers(path) if answer.bid_id == "a")
    assert (len(answer.trades), answer.final) == (1, final)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "1.csv").open("wb") as file:
        file.truncate(55_000_000)
    with pytest.raises(InputError, match="send it in parts"):
        read_answers(path)

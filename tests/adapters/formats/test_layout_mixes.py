"""A known series, written in random mixes of layouts, comes back as it was or is refused."""

import io
import json
import random
from collections import Counter
from itertools import zip_longest

import numpy as np
import pandas as pd
import xlwt

from adapters.files.metering import as_metered
from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.hints import Hints
from adapters.formats.recognise import read_content
from trader.errors import InputError
from trader.inputs.timeline import Series

ZONE = "Europe/Vienna"
FIRST_DAYS = ("2025-06-13", "2025-03-29", "2025-03-30", "2025-10-25", "2025-10-26", "2025-01-14")
NAMES = (
    ("Bezug", "Einspeisung"),
    ("Verbrauch", "Einspeisung"),
    ("Import", "Export"),
    ("1-1:1.29.0", "1-1:2.29.0"),
    ("Afname", "Injectie"),
    ("Energy A+", "Energy A-"),
)
UNITS = {"kWh": (1, True), "Wh": (1000, True), "kW": (1, False), "W": (1000, False)}


def padded(rows):
    return pd.DataFrame(zip(*zip_longest(*rows), strict=True), dtype=object)


class Export:
    """Each choice is drawn from the seed. `truth` is in kW, and NaN where it is flagged."""

    def __init__(self, seed):
        self.random, numbers = random.Random(seed), np.random.default_rng(seed)
        pick, chance = self.random.choice, self.chance
        self.step = pd.Timedelta(minutes=pick([15, 15, 30, 60]))
        first = pd.Timestamp(pick(FIRST_DAYS), tz=ZONE)
        end = first + pd.DateOffset(days=pick([1, 2, 3]))
        self.starts = pd.date_range(first, end, freq=self.step, inclusive="left")
        sun_kw = 9 * np.cos((self.starts.hour.to_numpy() - 12) * np.pi / 12).clip(0)
        net_kw = 0.12 * (numbers.integers(5, 40, len(sun_kw)) - (sun_kw / 0.12).round())
        self.truth = {GRID_IMPORT: net_kw.clip(0), GRID_EXPORT: (-net_kw).clip(0)}
        self.layout = pick(["columns", "columns", "registers", "blocks", "days", "counters"])
        self.unit = pick(["kWh", "Wh"] if self.layout == "counters" else list(UNITS))
        self.unit_place = pick(["heading", "title"] + ["column"] * (self.layout != "days"))
        self.marks = pick(["start", "end", "end on the old clock", "both"])
        self.spelling = pick(
            ["%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S%z", "apart"]
        )
        self.container = pick(["csv", "csv", "csv", "xlsx", "xls", "json"])
        self.names, self.parts = pick(NAMES), pick(["", "", "tariffs", "phases"])
        self.parts = "" if ":" in self.names[0] else self.parts
        self.is_flagged = np.zeros(len(sun_kw), dtype=bool)
        if self.layout in ("columns", "registers") and chance(0.3):
            self.is_flagged[numbers.integers(0, len(sun_kw), 5)] = True
        self.has_totals = self.layout == "columns" and chance(0.4)

    def chance(self, share):
        return self.random.random() < share

    def registers(self):
        factor, is_energy = UNITS[self.unit]
        factor *= self.step / pd.Timedelta(hours=1) if is_energy else 1
        is_day, blank = self.starts.hour.isin(range(6, 22)), self.random.choice([0, np.nan])
        blank = 0 if self.layout in ("counters", "days") else blank
        for name, power_kw in zip(self.names, self.truth.values(), strict=True):
            values = np.where(self.is_flagged, 0, power_kw * factor)
            if self.parts == "tariffs":
                yield f"{name} HT", np.where(is_day, values, blank)
                yield f"{name} NT", np.where(is_day, blank, values)
            elif self.parts == "phases":
                yield from ((f"{name} L{n}", values * n / 6) for n in (1, 2, 3))
            else:
                yield name, values

    def stamps(self, times, heading):
        if self.spelling == "apart":
            return {
                f"Datum {heading}": times.strftime("%d.%m.%Y"),
                f"Zeit {heading}": times.strftime("%H:%M"),
            }
        return {f"Zeitpunkt {heading}": times.strftime(self.spelling)}

    def times(self):
        ends = self.starts + self.step
        if self.marks == "both":
            return self.stamps(self.starts, "von") | self.stamps(ends, "bis")
        if self.marks == "end on the old clock" and "%z" not in self.spelling:
            ends = self.starts.tz_localize(None) + self.step
        return self.stamps(self.starts if self.marks == "start" else ends, "")

    def frame(self):
        suffix = f" ({self.unit})" * (self.unit_place == "heading")
        extra = {"Einheit": self.unit} if self.unit_place == "column" else {}
        extra |= (
            {"Status": np.where(self.is_flagged, "ungültig", "OK")} if self.is_flagged.any() else {}
        )
        registers = {name: values.round(6) for name, values in self.registers()}
        if self.layout == "days":
            return self.day_rows(registers, suffix)
        if self.layout == "counters":
            edges = self.starts.append(self.starts[-1:] + self.step)
            counts = {
                n + suffix: (5000 + np.append(0, v.cumsum())).round(6) for n, v in registers.items()
            }
            return pd.DataFrame(self.stamps(edges, "") | counts | extra)
        if self.layout == "columns":
            return pd.DataFrame(
                self.times() | {n + suffix: v for n, v in registers.items()} | extra
            )
        value = f"Wert{suffix}"
        parts = [
            pd.DataFrame(self.times() | {"Art": n, value: v} | extra) for n, v in registers.items()
        ]
        rows = pd.concat(parts).dropna(subset=value)
        return rows.sort_index(kind="stable") if self.layout == "registers" else rows

    def day_rows(self, registers, suffix):
        days, per_day = self.starts.strftime("%d.%m.%Y"), pd.Timedelta(days=1) // self.step
        slots = pd.date_range("2025-01-01", periods=per_day + 1, freq=self.step).strftime("%H:%M")
        headings = self.random.choice([slots[:-1], slots[1:], slots[:-1] + "-" + slots[1:]])
        rows = [
            [day, name + suffix, *values[days == day]]
            for day in days.unique()
            for name, values in registers.items()
        ]
        frame = padded(rows)
        frame.columns = ["Tag", "Art", *headings, "", "", "", ""][: frame.shape[1]]
        return frame

    def content(self):
        frame = self.frame()
        if self.chance(0.2) and self.layout != "days":
            frame = frame[::-1]
        elif self.chance(0.3):  # an overlapping download
            frame = pd.concat([frame, frame[len(frame) * 2 // 3 :]])
        if self.container == "json" and self.layout != "days":
            records = json.loads(frame.to_json(orient="records"))
            meta = {"unit": self.unit} if self.unit_place == "title" else {}
            return json.dumps({"meter": {"id": "A7", **meta, "data": {"rows": records}}}).encode()
        rows = [
            list(frame.columns),
            *frame.astype(object).where(frame.notna(), None).values.tolist(),
        ]
        if self.has_totals:
            sums = [round(c.sum(), 3) if c.dtype == float else None for _, c in frame.items()]
            rows.insert(self.random.choice([1, len(rows) // 2, len(rows)]), sums)
        if self.chance(0.2):
            rows.insert(len(rows) // 2, rows[0])
        titles = [["Export vom 07.11.2025"], ["Anschluss", "30 kW"]] * self.chance(0.5)
        return self.saved(titles + [["Einheit", self.unit]] * (self.unit_place == "title") + rows)

    def saved(self, rows):
        buffer = io.BytesIO()
        if self.container == "xlsx":
            padded(rows).to_excel(buffer, index=False, header=False)
        elif self.container == "xls":
            sheet = (book := xlwt.Workbook()).add_sheet("Export")
            for (row, column), cell in np.ndenumerate(padded(rows).values):
                sheet.write(row, column, None if pd.isna(cell) else cell)
            book.save(buffer)
        else:
            separator, mark = self.random.choice([";,", ",.", "\t."])
            cells = (
                [f"{c:.6f}".replace(".", mark) if isinstance(c, float) else c or "" for c in row]
                for row in rows
            )
            encoding = self.random.choice(["utf-8-sig", "cp1252", "utf-16"])
            buffer.write("\r\n".join(map(separator.join, cells)).encode(encoding))
        return buffer.getvalue()


def outcome(seed):
    export = Export(seed)
    try:
        document = read_content(
            export.content(), Hints(likely_timezone=ZONE, lone_series=Series.LOAD)
        )
    except InputError as error:
        return f"refused: {error}"
    (document,) = as_metered({"file": document}).values()
    assert {track.name for track in document.tracks} == set(export.truth), seed
    starts_s = export.starts.as_unit("s").astype("int64")[~export.is_flagged]
    for name, power_kw in export.truth.items():
        track = document.track(name).given()
        np.testing.assert_array_equal(track.starts_s, starts_s, f"seed {seed}")
        np.testing.assert_array_equal(track.lengths_s, export.step.total_seconds(), f"seed {seed}")
        np.testing.assert_allclose(
            track.values, power_kw[~export.is_flagged], 0, 1e-4, err_msg=f"seed {seed}"
        )
    return "read"


def test_any_mix_of_layouts_gives_the_series_back_or_a_refusal():
    outcomes = Counter(map(outcome, range(120)))
    assert outcomes["read"] >= 115, outcomes

"""Flattens nested JSON into records. Each takes on the plain values of what encloses it."""

from typing import Any

from adapters.formats.table.stamps import is_written_time, looks_like_date

Record = dict[str, object]

_LIST = "list"  # the key that tells several lists in one object apart


def flat_records(node: Any, name: str = "value") -> list[Record]:  # noqa: ANN401
    if isinstance(node, list):
        return _of_list(node, name)
    if not isinstance(node, dict) or not node:
        return []
    if all(map(looks_like_date, node)):
        return [
            {"time": key} | (_plain_values(v) if isinstance(v, dict) else {name: v})
            for key, v in node.items()
        ]
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    if records := _of_columns(lists):
        return [_plain_values(node) | record for record in records]
    found = {key: flat_records(value, key) for key, value in node.items()}
    found = {key: records for key, records in found.items() if any(map(_has_time, records[:20]))}
    own = _plain_values({key: value for key, value in node.items() if key not in found})
    return [
        own | record | ({_LIST: f"{key} {record.get(_LIST, '')}".strip()} if len(found) > 1 else {})
        for key, records in found.items()
        for record in records
    ]


def _of_list(items: list[Any], name: str) -> list[Record]:
    if items and all(isinstance(item, list) for item in items):
        is_headed = all(isinstance(c, str) and not is_written_time(c) for c in items[0])
        width = len(items[0])
        keys = items[0] if is_headed else ["time", name, *map(str, range(3, width + 1))]
        return [dict(zip(keys, row, strict=False)) for row in items[is_headed:]]
    records: list[Record] = []
    for item in items:
        if isinstance(item, dict):
            is_nested = any(isinstance(value, list | dict) for value in item.values())
            records += (flat_records(item, name) if is_nested else []) or [_plain_values(item)]
    return records


def _of_columns(lists: dict[str, list[Any]]) -> list[Record]:
    """Lists of equal length, or a list of headings beside a list of rows."""
    flat = {key: items for key, items in lists.items() if not isinstance(items[0], list | dict)}
    for rows in (items for items in lists.values() if isinstance(items[0], list)):
        for keys in (items for items in flat.values() if len(items) == len(rows[0])):
            if all(isinstance(key, str) and not is_written_time(key) for key in keys):
                times = [{"time": time} for time in lists.get("index", [])] or [{}] * len(rows)
                return [
                    t | dict(zip(keys, row, strict=True))
                    for t, row in zip(times, rows, strict=True)
                ]
    longest = max(map(len, flat.values()), default=0)
    if len(flat) < 2 or not _has_time({key: items[0] for key, items in flat.items()}):
        return []
    # A shorter list is no column of this table, unless it was cut off.
    columns = {key: items for key, items in flat.items() if 2 * len(items) > longest}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain_values(node: dict[str, Any], prefix: str = "") -> Record:
    values: Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            values |= _plain_values(value, f"{prefix}{key} ")
        elif not isinstance(value, list):
            values[prefix + key] = value
    return values


def _has_time(record: Record) -> bool:
    return any(is_written_time(text) or looks_like_date(text) for text in map(str, record.values()))

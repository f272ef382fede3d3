"""Debezium change events, as rows to remove and rows to add."""

import base64
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from schemas.config.monitor import Monitor
from schemas.errors import excerpt
from schemas.inputs.columns.decimals import encoded_decimals
from schemas.inputs.documents import WHOLE, plain
from schemas.inputs.parsed import Parsed, Rows
from schemas.inputs.paths import declared, declared_scale, decoded_decimal, lookup, opened
from schemas.inputs.tables.repeats import Repeats
from schemas.rejections import RejectedError
from schemas.scalars.numbers import NUMBER

WHOLE_ROWS = (
    "Have the database log whole rows: ALTER TABLE … REPLICA IDENTITY FULL in PostgreSQL, "
    "binlog_row_image = FULL in MySQL"
)

IN_NEW_ROW = "after.", "payload.after."  # how the paths of an event that lead to its columns begin

UNAVAILABLE = (
    "Debezium leaves out a large value that has not changed. In PostgreSQL, set REPLICA IDENTITY FULL, or use its "
    "ReselectColumnsPostProcessor"
)
FULL_UPDATES = "For MongoDB, set the connector's capture.mode to change_streams_update_full"
WRAPPED = "Take the ExtractNewRecordState transform off the connector, since it drops the old rows"

_MOST_KEY_COLUMNS = 3
_DEFAULT_TEXT = re.compile(r"|AA==|0(\.0*)?|1970-01-01T00:00:00.*|00000000-0000-0000-0000-0{12}|\{\}")
_IMAGES = {"c": ["after"], "r": ["after"], "u": ["before", "after"], "d": ["before"], "m": []}
_LATEST_IMAGES = _IMAGES | {"u": ["after"]}  # for upserts, where a delete's gives only the id
_PLACEHOLDER = b"__debezium_unavailable_value"
_PLACEHOLDERS = {_PLACEHOLDER, _PLACEHOLDER.decode(), base64.b64encode(_PLACEHOLDER).decode()}
_MOST_DAYS = 10**6  # as seconds, that would be in the first days of 1970
_OF_MONGODB = {"$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$oid", "$date"}
_SIGNS = {"before": -1, "after": 1}

_Row = tuple[int, Any, dict[str, Any], str]  # its record, the schema, the event, and "before" or "after"


class Images(NamedTuple):
    """Rows as events show them. An event that is no change event is one row."""

    columns: Mapping[str, Sequence[Any]]
    events: Rows  # that each row is of
    counted: Rows  # the rows that may give an update
    signs: Rows | None


class NoNewRowError(RejectedError):
    """An update holds no row. MongoDB sends one if the document has been deleted since, and then the delete follows."""


def _cell(row: Any, path: str) -> Any:
    """Return a column's value. MongoDB wraps some values in their types, which a path may name or leave out."""
    value = lookup(row, path.partition(".$")[0])
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _OF_MONGODB:
        (value,) = value.values()
    return plain(lookup(row, path) if isinstance(value, dict) else value)


def _without_declared_defaults(row: dict[str, Any], schema: Any) -> dict[str, Any]:
    """Debezium writes a column's own default where it was not told the value."""
    fields = lookup(declared(schema, "before"), "fields")
    defaults = {str(lookup(each, "field")): lookup(each, "default") for each in fields} if type(fields) is list else {}
    return {name: None if value == defaults.get(name) else value for name, value in row.items()}


def _is_default(value: Any) -> bool:
    """What Debezium writes for a column that it was not told of."""
    if isinstance(value, dict):
        return value.keys() == {"scale", "value"} and _is_default(value["value"])
    if isinstance(value, str):
        return bool(_DEFAULT_TEXT.fullmatch(value))
    return not (value.strip(b"\0") if isinstance(value, bytes) else value)


class ChangeEvents:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.columns = [path for path in monitor.paths if not monitor.is_outside_value(path)]
        self._needed = [path for path in (*monitor.key, monitor.delta, monitor.scale_by) if path in self.columns]
        self._times = monitor.time_paths
        self._scales: tuple[Any, dict[str, Any]] = None, {}  # of the latest schema, by path
        self._counted = [path for path in self.columns if path in monitor.deciding_paths and path not in self._times]

    def table(self, parsed: Parsed, repeats: Repeats | None, rejected: dict[int, RejectedError]) -> Images:
        """It updates `rejected`. Upserts have no `repeats`, which do them no harm, and need no old rows."""
        rows: list[_Row] = []
        for at, event in enumerate(parsed.columns[WHOLE]):
            try:
                if at not in rejected:
                    rows += self._rows(at, event, repeats)
                elif repeats and rejected[at].reason == "tombstone":
                    del rejected[at]
            except RejectedError as error:
                if repeats is None or error.reason != "tombstone":
                    rejected[at] = error.with_traceback(None)
        images = [row[2].get(row[3]) for row in rows]
        records, schemas, _, sides = zip(*rows, strict=True) if rows else ((),) * 4
        one_schema = len(set(map(id, schemas))) == 1
        errors: dict[int, RejectedError] = {}  # by row
        columns = {path: self._column(path, rows, images, one_schema, errors) for path in self.columns}
        columns |= {
            path: [parsed.columns[path][at] for at in records] for path in self._monitor.paths if path not in columns
        }
        signs = np.fromiter(map(_SIGNS.__getitem__, sides), np.int64, len(rows))
        only_ids = set() if repeats else set(np.flatnonzero(signs < 0).tolist())
        for row in sorted(errors.keys() - only_ids):
            rejected.setdefault(records[row], errors[row])
        counted = np.delete(np.arange(len(rows)), [*self._with_nulls(columns, images), *errors, *only_ids])
        return Images(columns, np.array(records, np.int64), counted, signs)

    def _with_nulls(self, columns: dict[str, Sequence[Any]], images: list[Any]) -> list[int]:
        """As in SQL, NULL for a key or an increment adds nothing. A column that does not exist is refused."""
        needed = [path for path in self._needed if type(columns[path]) is list and None in columns[path]]
        nulls = [(at, path) for path in needed for at, value in enumerate(columns[path]) if value is None]
        absent = {at for at, path in nulls if not isinstance(images[at], dict) or path.split(".")[0] not in images[at]}
        return sorted({at for at, _ in nulls} - absent)

    def _column(
        self, path: str, rows: list[_Row], images: list[Any], one_schema: bool, errors: dict[int, RejectedError]
    ) -> Sequence[Any]:
        if path not in self._times and "." not in path and set(map(type, images)) == {dict}:
            cells = [image.get(path) for image in images]
            kinds = set(map(type, cells))
            if kinds <= {int, bool, Decimal, type(None)}:
                return cells
            if kinds == {str} and one_schema and _PLACEHOLDERS.isdisjoint(cells):
                before, after = (self._scale(rows[0][1], image, path) for image in ("before", "after"))
                if before is None and after is None and path != self._monitor.delta:
                    return cells
                if before == after and (decimals := encoded_decimals(cells, after)) is not None:
                    return decimals
        found: list[Any] = []
        for row, (_, schema, event, image) in enumerate(rows):
            try:
                found.append(self._value(event, schema, image, path))
            except RejectedError as error:
                found.append(None)
                if path in self._counted:
                    errors.setdefault(row, error.with_traceback(None))
        return found

    def _rows(self, at: int, event: Any, repeats: Repeats | None) -> list[_Row]:
        schema = None
        if isinstance(event, dict) and "payload" in event and "op" not in event:
            schema, event = event.get("schema"), event["payload"]
        if type(event) is str:
            event = opened(event) or event
        if event is None:
            raise RejectedError("tombstone", "it is a tombstone, as some converters write it")
        operation = event.get("op") if isinstance(event, dict) else None
        if operation == "t":
            raise RejectedError("truncated_table", "the table was truncated, and the event does not say what it held")
        if (
            not isinstance(operation, str)
            or operation not in _IMAGES
            or not ("after" in event or "before" in event or operation == "m")
        ):
            if (
                isinstance(event, dict)
                and self._needed
                and all(lookup(event, path) is not None for path in self._needed)
            ):
                raise RejectedError("unwrapped_change", f"it is a bare row, not a change event. {WRAPPED}")
            raise RejectedError("bad_change", f"'op' is {excerpt(operation)}, so this is not a Debezium change event")
        if repeats is None:
            return self._latest_row(at, schema, event)
        if lookup(event.get("source"), "connector") == "mongodb" or type(event.get("after")) is str:
            raise RejectedError("no_before", 'MongoDB\'s events do not hold the old document. Set upsert = "kafka:key"')
        return self._old_and_new_rows(at, schema, event, repeats)

    @staticmethod
    def _latest_row(at: int, schema: Any, event: dict[str, Any]) -> list[_Row]:
        if type(event.get("after")) is str:  # a document of MongoDB's
            event = event | {"after": opened(event["after"])}
        if event["op"] == "u" and event.get("after") is None:
            raise NoNewRowError("unavailable_value", f"the update does not hold the new row. {FULL_UPDATES}")
        return [(at, schema, event, image) for image in _LATEST_IMAGES[event["op"]]]

    def _old_and_new_rows(self, at: int, schema: Any, event: dict[str, Any], repeats: Repeats) -> list[_Row]:
        operation = event["op"]
        table = repeats.table(event)
        if not repeats.is_new(event, table):
            return []
        if lookup(event.get("source"), "connector") == "sqlserver":
            self._check_long_texts(event, repeats)
        if table.whole_rows and operation == "u" and type(event.get("before")) is dict:  # most events, in short
            return [(at, schema, event, "before"), (at, schema, event, "after")]
        rows = []
        for image in _IMAGES[operation]:
            row = event.get(image)
            if not isinstance(row, dict):
                if image == "before":
                    raise RejectedError("no_before", f"the event does not hold the row as it was before. {WHOLE_ROWS}")
            elif not table.whole_rows and self._is_hollow(_without_declared_defaults(row, schema)):
                if image == "after":
                    repeats.note_hollow(row)
                elif not repeats.was_hollow(row):
                    raise RejectedError("no_before", f"the old row holds only its key and defaults. {WHOLE_ROWS}")
            elif image == "before" and (operation == "u" or self._monitor.delta in self._counted):
                table.whole_rows = True
            rows.append((at, schema, event, image))
        return rows

    def _check_long_texts(self, event: dict[str, Any], repeats: Repeats) -> None:
        """SQL Server writes NULL for a long text of an old row. A NULL is believed only of a row that was seen so."""
        before = event.get("before")
        after = event.get("after")
        if isinstance(before, dict) and not repeats.was_hollow(before):
            for path in self._counted:
                is_text = type(lookup(after, path)) is str if after else not repeats.has_hollow_rows
                if is_text and path in before and before[path] is None:
                    raise RejectedError("no_before", f"SQL Server has left {path!r} out of the old row")
        if isinstance(after, dict) and any(lookup(after, path) is None for path in self._counted):
            repeats.note_hollow(after)

    def _is_hollow(self, row: dict[str, Any]) -> bool:
        """Without whole rows a delete gives the primary key, and for the rest null, "" or 0."""
        if not any(_is_default(lookup(row, path)) for path in self._counted):
            return False
        filled = sum(not _is_default(value) for value in row.values())
        delta_unknown = self._monitor.delta in self._counted and _is_default(lookup(row, self._monitor.delta or ""))
        key_unknown = any(_is_default(lookup(row, path)) for path in self._needed if path != self._monitor.delta)
        return filled <= (_MOST_KEY_COLUMNS if delta_unknown or key_unknown else 1)

    def _value(self, event: dict[str, Any], schema: Any, image: str, path: str) -> Any:
        monitor, value = self._monitor, _cell(event.get(image), path)
        if path in self._times:  # one time for the change, so that both its halves are in one window
            if (of_event := lookup(event, path)) is not None:
                return plain(of_event)
            time = value if (new := _cell(event.get("after"), path)) is None else new
            is_date = type(time) is int and abs(time) < _MOST_DAYS and not monitor.time_format
            return time * 86_400 if is_date else time
        if isinstance(value, str | bytes) and value in _PLACEHOLDERS:
            return self._unchanged(event, schema, image, path)
        if isinstance(value, dict) and value.keys() == {"scale", "value"}:
            return decoded_decimal(value["value"], value["scale"], path)
        if not isinstance(value, str | bytes):
            return value
        scale = self._scale(schema, image, path)
        if scale is None and path == monitor.delta and not (isinstance(value, str) and NUMBER.fullmatch(value)):
            advice = "If it is an encoded decimal, set decimal_scale to the column's digits after the point"
            raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}, not a number. {advice}")
        return value if scale is None else decoded_decimal(value, scale, path)

    def _unchanged(self, event: dict[str, Any], schema: Any, image: str, path: str) -> Any:
        if image == "after" and lookup(event.get("before"), path) is not None:
            return self._value(event, schema, "before", path)
        raise RejectedError("unavailable_value", f"the event lacks the value of {path!r}. {UNAVAILABLE}")

    def _scale(self, schema: Any, image: str, path: str) -> Any:
        """None unless the column holds encoded decimals."""
        if schema is not self._scales[0]:
            self._scales = schema, {}
        if (place := f"{image}.{path}") not in self._scales[1]:
            self._scales[1][place] = declared_scale(schema, place)
        scale = self._scales[1][place]
        return self._monitor.decimal_scale if scale is None and path == self._monitor.delta else scale

"""Debezium change events, as rows to remove and rows to add."""

import base64
from decimal import Decimal
from typing import Any

from schemas.config.monitor import Monitor
from schemas.errors import excerpt
from schemas.inputs.fields import lookup
from schemas.rejections import RejectedError
from schemas.scalars.numbers import NUMBER, scaled_decimal

WHOLE_ROWS = (
    "Have the database log whole rows: ALTER TABLE … REPLICA IDENTITY FULL in PostgreSQL, "
    "binlog_row_image = FULL in MySQL"
)

_IMAGES = {"c": ["after"], "r": ["after"], "u": ["before", "after"], "d": ["before"], "m": []}


def _declared_scale(schema: Any, path: str) -> Any:
    """What Kafka Connect's schema says of a decimal column, if it is one."""
    for name in path.split("."):
        fields = lookup(schema, "fields")
        schema = next((f for f in fields if lookup(f, "field") == name), None) if isinstance(fields, list) else None
    is_decimal = lookup(schema, "name") == "org.apache.kafka.connect.data.Decimal"
    return lookup(schema, "parameters.scale") if is_decimal else None


def _decimal(unscaled: Any, scale: Any, path: str) -> Decimal:
    try:
        data = unscaled if isinstance(unscaled, bytes) else base64.b64decode(unscaled, validate=True)
        return scaled_decimal(data, int(str(scale)))
    except (ValueError, TypeError):
        raise RejectedError("bad_change", f"{path!r} is {excerpt(unscaled)}, not an encoded decimal") from None


class ChangeEvents:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._columns = [path for path in monitor.paths if not monitor.is_outside_value(path)]
        self._needed = [path for path in (*monitor.key, monitor.delta) if path in self._columns]

    def rows(self, event: Any) -> list[tuple[int, dict[str, Any]]]:
        """Each row's sign, and its values by path. As in SQL, a row with NULL for its key or increment adds nothing."""
        schema = None
        if isinstance(event, dict) and "payload" in event and "op" not in event:
            schema, event = event.get("schema"), event["payload"]
        if event is None:  # a tombstone, as some converters write it
            return []
        operation = lookup(event, "op")
        if operation == "t":
            raise RejectedError("truncated_table", "the table was truncated, and the event does not say what it held")
        if not isinstance(operation, str) or operation not in _IMAGES:
            raise RejectedError("bad_change", f"'op' is {excerpt(operation)}, so this is not a Debezium change event")
        rows = []
        for image in _IMAGES[operation]:
            row = event.get(image)
            values = {path: self._value(event, schema, image, path) for path in self._columns}
            nulls = [path for path in self._needed if values[path] is None]
            absent = [path for path in nulls if not isinstance(row, dict) or path.split(".")[0] not in row]
            # Without whole rows, PostgreSQL gives a deleted row's primary key and nulls.
            if image == "before" and (
                not isinstance(row, dict) or (nulls and sum(value is not None for value in row.values()) <= 1)
            ):
                raise RejectedError("no_before", f"the event does not hold the row as it was before. {WHOLE_ROWS}")
            if absent or not nulls:  # a column that does not exist is refused like any missing value
                rows.append((-1 if image == "before" else 1, values))
        return rows

    def _value(self, event: dict[str, Any], schema: Any, image: str, path: str) -> Any:
        monitor, value = self._monitor, lookup(event.get(image), path)
        if path == monitor.time:  # one time for the change, so that both its halves are in one window
            times = lookup(event, path), lookup(event.get("after"), path), value
            return next((time for time in times if time is not None), None)
        if isinstance(value, dict) and value.keys() == {"scale", "value"}:
            return _decimal(value["value"], value["scale"], path)
        if not isinstance(value, str | bytes):
            return value
        scale = _declared_scale(schema, f"{image}.{path}")
        if scale is None and path == monitor.delta:
            scale = monitor.decimal_scale
            if scale is None and not (isinstance(value, str) and NUMBER.fullmatch(value)):
                advice = "If it is an encoded decimal, set decimal_scale to the column's digits after the point"
                raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}, not a number. {advice}")
        return value if scale is None else _decimal(value, scale, path)

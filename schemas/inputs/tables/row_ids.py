"""Which row each event of an upsert stream is about."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from xxhash import xxh3_128_digest, xxh32_intdigest

from cc_core.sketching.batch import key_bytes
from schemas.config.monitor import MESSAGE_KEY, Monitor
from schemas.errors import excerpt
from schemas.inputs.columns import readers
from schemas.inputs.columns.texts import listed
from schemas.inputs.parsed import Parsed
from schemas.inputs.tables.debezium import NoNewRowError
from schemas.inputs.tables.row_store import RowStore
from schemas.rejections import RejectedError

NO_MESSAGE_KEY = -1

_MOST_UNKNOWN = 10_000  # rows of a partition. Any more stay rejected
_HOW = f'Set upsert = "{MESSAGE_KEY}"'


class RowIds(NamedTuple):
    """Both have one item for each event."""

    ids: list[bytes | None]  # digests, which are part of the stored format
    message_keys: list[int]  # short digests, where the id is not the message key itself. Otherwise 0


def paths_in_message_key(monitor: Monitor) -> list[str]:
    """Where a tombstone, which has no value, may have an id that other records have in theirs."""
    if not monitor.upsert or monitor.is_outside_value(monitor.upsert):
        return []
    return [f"{MESSAGE_KEY}.payload.{monitor.upsert}", f"{MESSAGE_KEY}.{monitor.upsert}", MESSAGE_KEY]


def _digests(column: Sequence[Any], path: str) -> list[bytes | None]:
    errors: readers.Errors = {}
    found: list[bytes | None] = list(map(xxh3_128_digest, map(key_bytes, readers.keys(column, path, errors))))
    for at in errors:
        found[at] = None
    return found


def row_ids(
    monitor: Monitor, own: Sequence[Any], parsed: Parsed, store: RowStore, rejected: dict[int, RejectedError]
) -> RowIds:
    """`own` has each event's value at the `upsert` path. It updates `rejected`, and the store's notes."""
    path = str(monitor.upsert)
    ids = _digests(own, path)
    message_keys = [0] * parsed.count
    if monitor.is_outside_value(path):
        _refuse_batches(ids, parsed, rejected)
    elif MESSAGE_KEY in parsed.columns:
        _complete_from_message_keys(ids, monitor, parsed, store, rejected)
        message_keys = [
            xxh32_intdigest(key_bytes(key)) if key else NO_MESSAGE_KEY for key in parsed.columns[MESSAGE_KEY]
        ]
    if monitor.debezium and (rejected or store.notes.unknown):
        _note_unknown_rows(ids, store, rejected)
    for at, row_id in enumerate(ids):
        is_removal = at in rejected and rejected[at].reason == "tombstone"
        if is_removal and (row_id or monitor.debezium):
            del rejected[at]
        elif row_id is None:
            rejected.setdefault(at, RejectedError("no_row_id", f"there is no row's id at {excerpt(path)}"))
    return RowIds(ids, message_keys)


def _note_unknown_rows(ids: list[bytes | None], store: RowStore, rejected: dict[int, RejectedError]) -> None:
    """A row whose update does not hold it is unknown until its next event, which is usually its delete."""
    unknown = set(store.notes.unknown)
    for at, row_id in enumerate(ids):
        if row_id and isinstance(rejected.get(at), NoNewRowError) and len(unknown) < _MOST_UNKNOWN:
            unknown.add(row_id)
            del rejected[at]
        elif row_id:
            unknown.discard(row_id)
    store.notes = replace(store.notes, unknown=sorted(unknown))


def _refuse_batches(ids: list[bytes | None], parsed: Parsed, rejected: dict[int, RejectedError]) -> None:
    for at in np.flatnonzero(np.bincount(parsed.records)[parsed.records] > 1).tolist():
        ids[at] = None
        rejected[at] = RejectedError("unknown_row", "the record is a batch. Set upsert to an id that each event has")


def _complete_from_message_keys(
    ids: list[bytes | None], monitor: Monitor, parsed: Parsed, store: RowStore, rejected: dict[int, RejectedError]
) -> None:
    """For records that cannot be read, as long as every other has had its id in its message key too."""
    places = zip(*(listed(parsed.columns[path]) for path in paths_in_message_key(monitor)), strict=True)
    in_keys = _digests([next((each for each in values if each is not None), None) for values in places], MESSAGE_KEY)
    for at, (own, in_key) in enumerate(zip(ids, in_keys, strict=True)):
        if own is not None and own != in_key and not store.notes.keys_differ:
            store.notes = replace(store.notes, keys_differ=True)
        elif own is None and at in rejected and not store.notes.keys_differ:
            ids[at] = in_key
        elif own is None and at in rejected and rejected[at].reason == "tombstone":
            rejected[at] = RejectedError("unknown_row", f"a tombstone's message key does not give the row's id. {_HOW}")

"""Reads records as events, and gives the value that each has at each path. No record depends on its neighbours.

1. Unwrap a value that is compressed.
2. Split one that holds several documents or lines.
3. Parse each of those, and follow the paths into it.
4. Where the key's path or the increment's leads nowhere, but does in the items of an array, those items are the events.

The first three are `Documents`, which monitors can share. The last is `Events`.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw

from schemas.inputs import lines
from schemas.inputs.columns.texts import gathered, has_values, listed, set_cell
from schemas.inputs.culprits import culprits_of
from schemas.inputs.documents import WHOLE, checked, parse, plain, present, top_level
from schemas.inputs.events import otlp, splitting
from schemas.inputs.events.batches import Array, arrays_in, inner_paths
from schemas.inputs.events.quick import QuickJson
from schemas.inputs.events.unwrapping import is_compressed, unwrapped
from schemas.inputs.foreign import foreign
from schemas.inputs.framing import Framed
from schemas.inputs.lines.prefixes import check_whole
from schemas.inputs.parsed import Parsed, Rows
from schemas.inputs.paths import lookup
from schemas.rejections import RejectedError

MOST_UNPACKED = 4 * 2**20  # bytes of one run of records, after which it takes no more
_LAZY_FROM = 2000  # bytes. A longer document may be a batch, and is parsed only as far as the paths lead
_MOST_SPLITS = 3  # as of a compressed value, into lines, that each have several objects
_MOST_BATCHES = 4  # inside each other
_MOST_READERS = 64
_MAY_HOLD_AN_ARRAY = re.compile(rb"\[|\\n")  # or several lines in a string
_REMEMBERED = 256  # values


class TooManyRecordsError(Exception):
    """Unpacked, they are too large to hold at once. Only the first `count` of them may be read together."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.count = count


class Pieces(NamedTuple):
    """Of a value that is not one document."""

    values: list[bytes]


class Documents:
    """`form` is a monitor's `format`. The paths in `numeric` are never compared as text."""

    def __init__(self, form: str, paths: Sequence[str], numeric: Collection[str] = ()) -> None:
        self.paths = paths
        self.numeric = numeric
        self.framed = Framed() if form == "registry" else None
        self.form = form
        self._quick = QuickJson(paths, numeric) if form == "json" else None

    def read(self, values: Sequence[bytes | None], splits: int = _MOST_SPLITS, records: Rows | None = None) -> Parsed:
        """With no `splits` left, each value is one row. `records` tells which record each value is a piece of."""
        if self.framed:
            parsed = self.framed.select(self.paths, values)
            parsed.values = values
            return parsed
        columns: dict[str, Sequence[Any]] = {path: [None] * len(values) for path in self.paths}
        unsure: Collection[int] = range(len(values))
        if self._quick:
            columns, unsure = self._quick.select(values)
        parsed = Parsed(len(values), columns, values=values)
        pieces: dict[int, list[bytes]] = {}
        may_unwrap = splits == _MOST_SPLITS
        unpacked = 0

        @lru_cache(_REMEMBERED)  # a few kilobytes can unpack to a million bad events, but only by repeating them
        def opened(value: bytes | None) -> Any:
            try:
                return self.open(value, splits > 0, may_unwrap)
            except RejectedError as error:
                return RejectedError(error.reason, error.detail)  # with nothing of the parser's kept alive

        for at in sorted(unsure):
            if unpacked > MOST_UNPACKED:
                raise TooManyRecordsError(at)
            document = opened(values[at])
            if isinstance(document, RejectedError):
                parsed.failures[at] = document
            elif isinstance(document, Pieces):
                pieces[at] = document.values
                unpacked += sum(map(len, document.values)) if may_unwrap and is_compressed(values[at] or b"") else 0
            else:
                self._follow_paths(parsed, at, document)
        if not pieces:
            return parsed
        owners = np.repeat(list(pieces), list(map(len, pieces.values())))
        records = owners if records is None else records[owners]
        splitting.check_count(np.bincount(records).max(initial=0))
        inner = self.read([piece for each in pieces.values() for piece in each], splits - 1, records)
        return parsed.with_events(pieces, [(inner, owners[inner.records])])

    def _follow_paths(self, parsed: Parsed, at: int, document: Any) -> None:
        if isinstance(document, list) or otlp.is_otlp(document) or _may_be_a_batch(parsed.values[at]):
            parsed.documents[at] = document
        for path, column in parsed.columns.items():
            if (value := lookup(document, path)) is not None:
                set_cell(column, at, value)

    def open(self, value: bytes | None, may_split: bool = True, may_unwrap: bool = True) -> Any:
        """One value's document, or its `Pieces`."""
        if self.framed:
            return self.framed.parse(value)
        value = present(value)
        if may_unwrap and is_compressed(value):
            return Pieces([unwrapped(value)])
        if self.form == "json":
            return self._open_json(value, may_split)
        if may_split and len(each := splitting.lines_in(value)) > 1:
            return Pieces(each)
        try:
            return lines.PARSERS[self.form](check_whole(_text(value)))
        except RejectedError as error:
            raise RejectedError(error.reason, foreign(value) or error.detail) from None

    def _open_json(self, value: bytes, may_split: bool) -> Any:
        is_whole = WHOLE in self.paths or not self.paths
        if (_may_be_a_batch(value) or is_whole) and (top := _top_level(value)) is not None:
            if is_whole and isinstance(top, list) and may_split:  # with no path to tell, any array is a batch
                splitting.check_count(len(top))
                return Pieces(list(map(bytes, top)))
            return parse(value) if is_whole else top
        if document := otlp.from_protobuf(value):
            return document
        if may_split and not splitting.is_one_document(value) and (pieces := splitting.documents_in(value)):
            return Pieces(pieces)
        try:
            return parse(value)
        except RejectedError as error:
            if error.reason == "over_limit":
                raise
            if not value.startswith(b"{") and (line := lines.recognised(check_whole(_text(value)))) is not None:
                return line
            raise RejectedError(error.reason, foreign(value) or error.detail) from None

    def whole(self, value: bytes | None) -> list[Any]:
        """The documents of a value, fully parsed, for showing to a person. Those that are bad are left out."""
        with suppress(RejectedError):
            document = self.open(value)
            if isinstance(document, Pieces):
                return [each for piece in document.values[:20] for each in self.whole(piece)]
            return [parse(value) if self._quick and _top_level(value or b"") is not None else document]
        return []


def _may_be_a_batch(value: bytes) -> bool:
    return len(value) >= _LAZY_FROM or value.startswith(b"[")


def _top_level(value: bytes) -> Any:
    with suppress(RejectedError):
        return top_level(checked(value))
    return None


def _text(value: bytes) -> str:
    return value.decode(errors="backslashreplace").removeprefix("\ufeff").strip()


class _Batch(NamedTuple):
    row: int  # of its document
    array: Array
    lacking: list[str]  # the deciding paths that lead nowhere in that


class Events:
    """Finds one monitor's events. `deciding` are the paths of its key and its increment, among its `paths`."""

    def __init__(self, documents: Documents, paths: Sequence[str], deciding: Sequence[str], depth: int = 0) -> None:
        self.documents = documents
        self._paths = tuple(paths)
        self._needs_an_array = not deciding  # with no key and no increment to tell, only a bare array is a batch
        self._deciding = [path for path in deciding or paths if path != WHOLE]
        self._depth = depth
        self._inner: dict[tuple[str, ...], Events] = {}  # by the paths as a batch's items have them

    @classmethod
    def of(cls, form: str, paths: Sequence[str], deciding: Sequence[str], numeric: Collection[str] = ()) -> "Events":
        return cls(Documents(form, paths, numeric), paths, deciding)

    def read(self, values: Sequence[bytes | None]) -> Parsed:
        return setting_aside(lambda some, _: self.among(self.documents.read(some)), values)

    def among(self, parsed: Parsed, records: Rows | None = None) -> Parsed:
        """Return the events of what its `documents` have read. That is the same object if none is a batch.

        `records` tells which record each row is from, if the rows are themselves the items of batches.

        Raises:
            RejectedError: if some record is over a limit.
        """
        records = parsed.records if records is None else records
        counts = np.bincount(records)  # of each record's events
        batches: dict[tuple[tuple[str, ...], bool], list[_Batch]] = defaultdict(list)
        emptied: set[int] = set()
        for row, lacking in self._lacking(parsed):
            if not (arrays := self._arrays_of(parsed, row, lacking)):
                continue
            counts[records[row]] += sum(len(each.items) for each in arrays) - 1
            splitting.check_count(counts[records[row]])
            if not any(each.items for each in arrays) and self._has_nothing_else(parsed, row):
                emptied.add(row)
            for array in (each for each in arrays if each.items):
                kind = inner_paths(array.route, self._paths), type(array.items[0]) is Raw
                batches[kind].append(_Batch(row, array, lacking))
        events = [self._events_of(parsed, records, *kind, each) for kind, each in batches.items()]
        replaced = emptied.union(*(np.unique(owners).tolist() for _, owners in events))
        return parsed.only(self._paths).with_events(replaced, events) if replaced else parsed

    def _lacking(self, parsed: Parsed) -> Iterator[tuple[int, list[str]]]:
        """Yield each row that may hold an array, with the deciding paths that lead nowhere in it."""
        masks = {path: ~has_values(parsed.columns[path]) for path in self._deciding if self._depth < _MOST_BATCHES}
        for path in filter(str.isdecimal, masks):  # in an array of arrays, a number is the place of a value in each
            for row, document in parsed.documents.items():
                masks[path][row] |= isinstance(document, list) and isinstance(parsed.columns[path][row], list)
        for row in np.flatnonzero(np.any(list(masks.values()), axis=0)).tolist():
            value = parsed.values[row]
            if row in parsed.documents or self.documents.framed or (value and _MAY_HOLD_AN_ARRAY.search(value)):
                yield row, [path for path, mask in masks.items() if mask[row]]

    def _arrays_of(self, parsed: Parsed, row: int, lacking: list[str]) -> list[Array]:
        failure = parsed.failures.get(row)
        value = parsed.values[row]
        if failure and failure.reason not in ("not_json", "not_utf8"):
            return []
        if row in parsed.documents:
            document = parsed.documents[row]
        elif self.documents.framed:
            document = None if failure else self.documents.open(value)
        elif failure:
            document = splitting.loose_top_level(value)
        else:
            document = _top_level(value) or self.documents.open(value, False, False)
        return [each for each in arrays_in(document, lacking) if not (self._needs_an_array and each.route)]

    def _has_nothing_else(self, parsed: Parsed, row: int) -> bool:
        """So an empty array of it is an empty batch, and not a part of an event that lacks a value."""
        documents = self.documents.whole(parsed.values[row]) if row not in parsed.documents else [parsed.documents[row]]
        return all(isinstance(each, list) or len(each) == 1 for each in documents) and row not in parsed.failures

    def _events_of(
        self, outer: Parsed, records: Rows, paths: tuple[str, ...], is_raw: bool, batches: list[_Batch]
    ) -> tuple[Parsed, Rows]:
        """Of those arrays that have what their documents lack, with their rows. An event's own value comes first."""
        items = [item for each in batches for item in each.array.items]
        reader = self._reader_of(paths)
        if is_raw:
            documents = reader.documents.read(list(map(bytes, items)), splits=0)
        else:
            documents = _of_documents(items, reader.documents.paths)
        rows = np.array([each.row for each in batches])
        places = np.repeat(np.arange(len(batches)), [len(each.array.items) for each in batches])
        events = reader.among(documents, records[rows[places]])
        places = places[events.records]
        columns = {path: events.columns[inner] for path, inner in zip(self._paths, paths, strict=True)}

        has_path = {path: np.bincount(places, has_values(columns[path]), len(batches)) > 0 for path in self._deciding}
        is_batch = np.array([any(has_path[path][at] for path in each.lacking) for at, each in enumerate(batches)])
        for path, column in columns.items():
            shared = [None if path in each.lacking else self._outer_value(outer, each.row, path) for each in batches]
            if any(each is not None for each in shared):
                splitting.check_shared(shared, places)
                own = zip(listed(column), gathered(shared, places), strict=True)
                columns[path] = [of_batch if value is None else value for value, of_batch in own]
        kept = np.flatnonzero(is_batch[places])
        return Parsed(events.count, columns, events.failures, events.values).rows(kept), rows[places[kept]]

    @staticmethod
    def _outer_value(outer: Parsed, row: int, path: str) -> Any:
        """A bad event spoils its document, but not the values that it has outside the batch."""
        if row in outer.failures:
            return lookup(splitting.loose_top_level(outer.values[row]), path)
        return outer.columns[path][row]

    def _reader_of(self, paths: tuple[str, ...]) -> "Events":
        if paths not in self._inner:
            if len(self._inner) >= _MOST_READERS:
                self._inner.clear()
            inner = dict(zip(self._paths, paths, strict=True))
            as_text = {inner[path] for path in self._paths if path not in self.documents.numeric}
            distinct = list(dict.fromkeys(paths))
            deciding = [] if self._needs_an_array else [inner[path] for path in self._deciding]
            documents = Documents("json", distinct, set(distinct) - as_text)
            self._inner[paths] = Events(documents, distinct, deciding, self._depth + 1)
        return self._inner[paths]


def setting_aside(read: Callable[[Sequence[bytes | None], Rows], Parsed], values: Sequence[bytes | None]) -> Parsed:
    """Read the values. One that makes `read` raise becomes one row, which is rejected.

    `read` is given all the values or some of them, and their places.
    """
    places = np.arange(len(values))
    try:
        return read(values, places)
    except TooManyRecordsError:
        raise
    except Exception as error:
        refused = culprits_of(error, lambda some: read(gathered(values, some), some), places)
    parsed = read([None if at in refused else value for at, value in enumerate(values)], places)
    parsed.failures |= {int(np.searchsorted(parsed.records, at)): error for at, error in refused.items()}
    return parsed


def _of_documents(documents: list[Any], paths: Sequence[str]) -> Parsed:
    columns: dict[str, Sequence[Any]] = {path: [plain(lookup(each, path)) for each in documents] for path in paths}
    return Parsed(len(documents), columns, values=documents, documents=dict(enumerate(documents)))

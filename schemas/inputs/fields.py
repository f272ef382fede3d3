"""The values that a monitor's paths select from a run of records, whatever their format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from schemas.rejections import RejectedError

T = TypeVar("T")

WHOLE = ""  # the path of the document itself


def lookup(document: Any, path: str) -> Any:
    """The value at a dotted path, or None. A name may itself hold dots, and a number indexes an array."""
    if path == WHOLE:
        return document
    if isinstance(document, list):
        head, _, rest = path.partition(".")
        if not (head.isdecimal() and len(head) < 10 and int(head) < len(document)):
            return None
        return lookup(document[int(head)], rest)
    if not isinstance(document, dict):
        return None
    dot = path.find(".")
    while 0 <= dot < len(path) - 1:
        if path[:dot] in document and (value := lookup(document[path[:dot]], path[dot + 1 :])) is not None:
            return value
        dot = path.find(".", dot + 1)
    return document.get(path)


def paths_in(document: Any, prefix: str = "") -> Iterator[str]:
    """The path of every value in a document, with only the first item of each array."""
    if isinstance(document, dict):
        for name, value in document.items():
            yield from paths_in(value, f"{prefix}{name}.")
    elif isinstance(document, list) and document:
        yield from paths_in(document[0], f"{prefix}0.")
    elif prefix:
        yield prefix[:-1]


@dataclass
class Fields:
    """One column for each path, with None where a record has no such value."""

    count: int
    columns: dict[str, Sequence[Any]]
    failures: dict[int, RejectedError] = field(default_factory=dict)  # records that could not be parsed

    @classmethod
    def by_record(cls, records: Iterable[T], paths: Sequence[str], select: Callable[[T], Sequence[Any]]) -> Self:
        """From a function that gives one record's values, or raises RejectedError."""
        rows, failures = [], {}
        for index, record in enumerate(records):
            try:
                rows.append(select(record))
            except RejectedError as error:
                rows.append([None] * len(paths))
                failures[index] = error.with_traceback(None)
        return cls(len(rows), {path: [row[at] for row in rows] for at, path in enumerate(paths)}, failures)

"""Finds the arrays of a document that may be batches of events."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Raw

from schemas.inputs.documents import parse, top_level, written
from schemas.inputs.events import otlp
from schemas.inputs.events.splitting import loose_top_level
from schemas.inputs.paths import is_enveloped, opened
from schemas.rejections import RejectedError

_DEEPEST = 4  # objects around an array

Route = tuple[str, ...]


class Array(NamedTuple):
    route: Route  # the names that lead to it
    items: list[Any]  # all `Raw`, or all parsed


@lru_cache(256)
def inner_paths(route: Route, paths: tuple[str, ...]) -> tuple[str, ...]:
    """As the items of the array at `route` have them."""
    return tuple(_inner(route, path) for path in paths)


def _inner(route: Route, path: str) -> str:
    """A path may begin with the names that lead to the array, or with some of them."""
    for names in range(len(route), 0, -1):
        prefix = ".".join(route[:names]) + "."
        if path.startswith(prefix) and not path[len(prefix) :].partition(".")[0].isdecimal():
            return path[len(prefix) :]
    return path


def arrays_in(document: Any, paths: Sequence[str], route: Route = ()) -> Iterator[Array]:
    """Text is opened only where one of the paths leads into it."""
    if type(document) is Raw and (start := bytes(memoryview(document)[:1])) != b'"':
        found = top_level(document) if start in b"{[" else ()
        document = loose_top_level(bytes(document)) if found is None else found
    elif type(document) in (Raw, str):
        leads_in = not route or any(path.startswith(".".join(route) + ".") for path in paths)
        document = opened(document) if leads_in else None
    if isinstance(document, list):
        yield Array(route, document)
    elif otlp.is_otlp(document):
        yield from _of_otlp(document, route)
    elif isinstance(document, dict) and len(route) < _DEEPEST:
        for name, value in document.items():
            if not (name == "schema" and is_enveloped(document)):
                yield from arrays_in(value, paths, (*route, name))


def _of_otlp(document: dict[str, Any], route: Route) -> Iterator[Array]:
    try:
        if any(type(each) is Raw for each in document.values()):
            document = parse(written(document))
    except RejectedError:
        return
    yield Array(route, list(otlp.events_of(document)))

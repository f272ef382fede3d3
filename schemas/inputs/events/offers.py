"""What users are told of a document's paths: those that it has, and those that would read only part of it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from schemas.errors import excerpt
from schemas.inputs import lines
from schemas.inputs.events import otlp
from schemas.inputs.paths import is_enveloped, lookup, opened
from schemas.rejections import RejectedError
from schemas.scalars.times import read_time

_SAMPLED = 20  # events of a batch


def paths_in(document: Any, prefix: str = "") -> Iterator[str]:
    """A batch's events have their paths without the names that lead to it."""
    inner = _holding_values(document)
    if otlp.is_otlp(inner):
        inner = list(otlp.events_of(inner))
    if is_enveloped(inner):
        inner = {"payload": inner["payload"]}
    if isinstance(inner, dict):
        for name, value in inner.items():
            yield from paths_in(value, f"{prefix}{name}.")
    elif isinstance(inner, list) and _is_a_batch(inner):
        for event in inner[:_SAMPLED]:
            yield from paths_in(event, prefix if isinstance(document, str) else "")
    elif isinstance(inner, list):
        if prefix and _may_be_a_time(inner):
            yield prefix[:-1]
            return
        for at, item in enumerate(inner[: 1 if prefix else _SAMPLED]):
            yield from paths_in(item, f"{prefix}{at}.")
    elif prefix:
        yield prefix[:-1]
    if prefix and isinstance(document, str) and isinstance(inner, dict):
        yield prefix[:-1]


def _holding_values(value: Any) -> Any:
    """A path may go on into any text that has a name=value, but only clear cases are worth offering."""
    if isinstance(value, str) and not (value.lstrip().startswith(("{", "[")) or lines.recognised(value.strip())):
        return value
    return opened(value) or value


def _may_be_a_time(items: list[Any]) -> bool:
    with suppress(RejectedError):
        return bool(read_time(items, "", None))
    return False


def _is_a_batch(items: list[Any]) -> bool:
    return any(isinstance(_holding_values(each), dict) for each in items[:_SAMPLED])


def first_only(paths: Sequence[str], documents: Iterable[Any]) -> list[str]:
    """A warning for each path that picks one event out of a batch of several."""
    numbered = {path: list(re.finditer(r"(?:^|\.)\d+(?=\.)", path)) for path in paths}
    warnings = {}
    for document in documents if any(numbered.values()) else ():
        for path, numbers in numbered.items():
            arrays = [opened(lookup(document, path[: each.start()])) for each in numbers]
            if any(isinstance(each, list) and len(each) > 1 and _is_a_batch(each) for each in arrays):
                advice = "attributes.NAME" if otlp.is_otlp(document) else path[numbers[-1].end() + 1 :]
                warnings[path] = (
                    f"{excerpt(path)} reads one event of each batch. To read them all, give {excerpt(advice)}"
                )
    return list(warnings.values())

"""Spans of time as flags give them, and the updates that fall in one."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from agents import clock
from schemas.errors import UserError, excerpt
from schemas.inputs.decoded import Decoded
from schemas.rejections import RejectedError
from schemas.scalars.durations import parse_duration
from schemas.scalars.times import read_time


def moment(text: str, flag: str) -> int:
    """A time, or how long ago."""
    with suppress(ValueError):
        return clock.now() - parse_duration("0s" if text == "now" else text)
    with suppress(RejectedError):
        if not text.isdecimal() or len(text) >= 9:
            return read_time(text, flag, None)
    raise UserError(f"{flag} {excerpt(text)}: give how long ago, such as 7d, or a time such as 2026-01-31T12:00Z")


def span(texts: list[str], flag: str) -> range:
    if not (found := range(*(moment(each, flag) for each in texts))):
        raise UserError(f"{flag}: its first time must be before its second")
    return found


def within(times: range, updates: Iterable[Decoded]) -> Iterator[Decoded]:
    for decoded in updates:
        own = decoded.batch.times
        assert own is not None
        yield decoded.rows(np.flatnonzero((own >= times.start) & (own < times.stop)))

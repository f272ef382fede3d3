"""Spaces out work on groups, which can cost far more than the records that call for it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_REST = 15  # times the CPU that it took
_FREE = 0.05  # seconds


class Pace:
    def __init__(self) -> None:
        self._ended = 0.0
        self._rest = 0.0

    def is_due(self, longest: int) -> bool:
        """It never rests for over `longest` milliseconds."""
        return time.monotonic() - self._ended >= min(self._rest, longest / 1000)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around code that runs in one thread."""
        began = time.thread_time()
        yield
        self._ended = time.monotonic()
        self._rest = _REST * max(time.thread_time() - began - _FREE, 0)

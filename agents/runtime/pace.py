"""Spaces out work on groups, which can cost far more than the records that call for it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_REST = 9  # times the CPU that it took
_FREE = 0.05  # seconds


class Pace:
    def __init__(self, longest: int) -> None:
        """It never rests for over `longest` milliseconds."""
        self._longest, self._next = longest / 1000, 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around code that runs in one thread."""
        began = time.thread_time()
        yield
        self._next = time.monotonic() + min(_REST * max(time.thread_time() - began - _FREE, 0), self._longest)

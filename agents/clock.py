"""The wall clock, in milliseconds since 1970. Shards never read it."""

import time


def now() -> int:
    return time.time_ns() // 1_000_000


def next_tick(interval: int, phase: int = 0) -> int:
    """The next multiple of `interval`, plus `phase`. Workers tick together without talking."""
    return (now() - phase) // interval * interval + interval + phase

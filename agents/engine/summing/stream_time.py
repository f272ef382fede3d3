"""How far time has got for a monitor as a whole, so that idle partitions do not hold a window open."""

from collections import deque

from cc_core.sketching.batch import NO_TIME

SETTLE = 3000  # a partition must be seen with nothing to read this long after the others have passed a time
_LIVE = 60_000  # records older than this on arrival are history, whose sender may pause for as long


class StreamTime:
    """The newest record's time while records come. When they stop, it runs on with the wall clock."""

    def __init__(self, newest: int = NO_TIME, since: int = 0) -> None:
        self.newest = newest
        self.since = since  # when that record was first seen
        self._readings: deque[tuple[int, int]] = deque(maxlen=256)
        self._as_of: int | None = None

    def observe(self, newest: int, as_of: int | None, now: int, longest_silence: int) -> None:
        """`newest` leaves out times that are still in the future. `as_of` is that of the partition most behind."""
        if newest != self.newest:
            self.newest = newest
            self.since = now
        pause = 0 if self.since - newest < _LIVE else _LIVE
        was_silent = self._readings and now - self._readings[-1][0] > longest_silence
        was_cut_off = as_of and self._as_of and as_of - self._as_of > longest_silence
        self._as_of = as_of
        if was_silent or was_cut_off:
            self._readings.clear()  # after an outage, producers need a moment to deliver what they held
        self._readings.append((now, min(newest + max(now - self.since - pause, 0), now)))

    def passed(self, as_of: int | None) -> int:
        """The time that a partition has passed, given that it holds all that was written before `as_of`."""
        least = None
        for read_at, time in reversed(self._readings):
            least = time if least is None else min(least, time)
            if as_of is not None and read_at <= as_of - SETTLE:
                return least
        return NO_TIME

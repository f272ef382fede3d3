"""Which message a callback is given next. Plain logic: no broker and no clock."""

from collections import deque
from dataclasses import dataclass

from schemas.messages import Alert, Report

TRIES = 5  # before a message that fails lets later ones past
MOST_HELD = 1000  # of those that have failed so often
_LONGEST_PAUSE = 15  # seconds


@dataclass
class Waiting:
    offset: int
    message: Report | Alert
    failures: int = 0


class Backlog:
    """Messages go in order, and one that fails is tried again.

    If it keeps failing, either the callback is down or it cannot take that message. So a later message is
    tried too: while that fails as well, all are kept, and once it succeeds, those before it are given up.
    """

    def __init__(self) -> None:
        self.fresh: deque[Waiting] = deque()
        self._failing: deque[Waiting] = deque()

    @property
    def first_offset(self) -> int | None:
        return next((queue[0].offset for queue in (self._failing, self.fresh) if queue), None)

    def to_try(self) -> list[Waiting]:
        """In this order, until one succeeds."""
        return [queue[0] for queue in (self._failing, self.fresh) if queue]

    def succeeded(self, waiting: Waiting) -> list[Waiting]:
        """Returns those that are given up."""
        if self._failing and waiting is self._failing[0]:
            self._failing.popleft()
            return []
        self.fresh.popleft()
        given_up, self._failing = list(self._failing), deque()
        return given_up

    def failed(self, waiting: Waiting) -> list[Waiting]:
        """Returns those that are given up."""
        waiting.failures += 1
        if waiting.failures == TRIES:
            self._failing.append(self.fresh.popleft())
        return [self._failing.popleft()] if len(self._failing) > MOST_HELD else []

    @property
    def pause(self) -> float:
        """Seconds before the next try, after all of `to_try` have failed."""
        return min(0.25 * 2 ** min(self.to_try()[-1].failures, 10), _LONGEST_PAUSE)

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
    is_overtaken: bool = False  # the callback has taken a later message


class Backlog:
    """Messages go in order, and one that fails is tried again.

    If it keeps failing, either the callback is down or it cannot take that message. So a later message is tried too.
    Once that succeeds, the first is tried once more, and only if it fails even then is it given up. If it succeeds,
    the later one is sent again in its turn, so that the last word is the latest.
    """

    def __init__(self) -> None:
        self.fresh: deque[Waiting] = deque()
        self._failing: deque[Waiting] = deque()
        self._early: list[Waiting] = []  # delivered ahead of some that are failing

    @property
    def first_offset(self) -> int | None:
        return min((queue[0].offset for queue in (self._failing, self._early, self.fresh) if queue), default=None)

    def to_try(self) -> list[Waiting]:
        """In this order, until one succeeds."""
        return [queue[0] for queue in (self._failing, self.fresh) if queue]

    def succeeded(self, waiting: Waiting) -> None:
        if not self._failing:
            self.fresh.popleft()
        elif waiting is self._failing[0]:
            self._failing.popleft()
            again = sorted([*self._failing, *self._early], key=lambda each: each.offset, reverse=True)
            self.fresh.extendleft(Waiting(each.offset, each.message) for each in again)
            self._failing.clear()
            self._early.clear()
        else:
            self._early.append(self.fresh.popleft())
            self._failing[0].is_overtaken = True

    def failed(self, waiting: Waiting) -> Waiting | None:
        """Return the message that is given up, if any."""
        waiting.failures += 1
        if waiting.failures == TRIES:
            self._failing.append(self.fresh.popleft())
        if not (waiting.is_overtaken or len(self._failing) > MOST_HELD):
            return None
        given_up = self._failing.popleft()
        self._early = [each for each in self._early if self._failing and each.offset > self._failing[0].offset]
        return given_up

    @property
    def pause(self) -> float:
        """Seconds before the next try, after all of `to_try` have failed."""
        return min(0.25 * 2 ** min(self.to_try()[-1].failures, 10), _LONGEST_PAUSE)

"""How far time has got in one partition: a pure function of its records' times, however they are batched.

The watermark moves to the earliest of three records in a row, so a stray time cannot move it. A whole producer can
be wrong too, and at first a clock that is ahead looks just like a gap in the traffic. So after a leap the watermark
stays back for a *trial* of ten minutes of the leading records' time. If nothing far behind them arrives meanwhile,
the leap is believed. Otherwise two clocks are running. The watermark then follows the slower, one trial after
another, and neither makes the other's records late.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled_unless_small, helper
from cc_core.sketching.batch import NO_TIME

Times = NDArray[np.int64]

_LEAP = 300_000  # milliseconds
_TRIAL = 600_000
_ENOUGH = 10  # records, before a second clock is spoken of

# The places of the state, which is stored. _MARGIN is how far behind the lead the slower clock is, or 0 with no trial.
_TIME, _FIRST, _LEAD, _TRIAL_FROM, _MARGIN, _LEAST, _BEHIND, _SEEN, _TRAIL, _SKEW = range(10)
_LATE_FROM, _LATE_SINCE, _LATE, _LATE_SEEN, _UNDATED_AT, _RECENT = range(10, 16)
_COUNTS = [_MARGIN, _BEHIND, _SEEN, _SKEW, _LATE, _LATE_SEEN]


@helper
def _begin_trial(state: Times, margin: int) -> None:
    state[_MARGIN] = margin
    state[_TRIAL_FROM] = state[_LEAST] = state[_LEAD]
    state[_BEHIND] = state[_SEEN] = 0


@helper
def _take_late(state: Times, time: int, grace: int, slide: int) -> None:
    """The watermark goes back if the first records were the wrong ones, or many late ones keep step with it."""
    now = state[_TIME]
    leap = max(_LEAP, grace)
    if not state[_LATE] or now - state[_LATE_SINCE] > _TRIAL + slide:
        state[_LATE_FROM] = time
        state[_LATE_SINCE] = now
        state[_LATE] = state[_LATE_SEEN] = 0
    state[_LATE] += 1
    young = time < now - leap and state[_FIRST] > now - _TRIAL and now // slide - state[_FIRST] // slide < 2
    running = min(time - state[_LATE_FROM], now - state[_LATE_SINCE]) >= max(grace, slide // 2, 1000)
    if young or (running and state[_LATE] >= max(_ENOUGH, state[_LATE_SEEN] // 10)):
        state[_LEAD] = max(now, state[_LEAD])
        state[_TIME] = time
        state[_LATE] = 0
        _begin_trial(state, leap if young else max(grace, 1))


@helper
def _take_in_trial(state: Times, time: int, grace: int, slide: int) -> None:
    state[_SEEN] += 1
    if time < state[_LEAD] - state[_MARGIN]:
        state[_LEAST] = min(state[_LEAST], time)
        state[_TRAIL] = time
        state[_BEHIND] += 1
        if state[_BEHIND] >= max(_ENOUGH, state[_SEEN] // 100) and time // slide < (state[_LEAD] - grace) // slide:
            state[_SKEW] = state[_LEAD] - time
    if state[_LEAD] - state[_TRIAL_FROM] < _TRIAL:
        return
    if state[_BEHIND]:
        state[_TIME] = max(state[_TIME], state[_LEAST])
        _begin_trial(state, state[_MARGIN])
    else:
        state[_TIME] = state[_LEAD]
        state[_TRAIL] = NO_TIME
        state[_SKEW] = 0
        _begin_trial(state, 0)


@compiled_unless_small
def _run(times: Times, state: Times, grace: int, slide: int) -> Times:
    """The watermark after each record."""
    marks = np.empty_like(times)
    leap = max(_LEAP, grace)
    for i, time in enumerate(times):
        before = state[_TIME]
        state[_LATE_SEEN] += state[_LATE] > 0
        if time == NO_TIME:
            state[_UNDATED_AT] = max(before, NO_TIME + 1)
        elif time >= before:
            state[_RECENT] = state[_RECENT + 1]
            state[_RECENT + 1] = state[_RECENT + 2]
            state[_RECENT + 2] = time
            witnessed = min(state[_RECENT], state[_RECENT + 1], time)
            if not state[_MARGIN]:  # records of a fast clock that never come three in a row do no harm, but are told of
                if before - state[_TRIAL_FROM] >= _TRIAL:
                    state[_SKEW] *= state[_BEHIND] > 0
                    state[_TRIAL_FROM] = before
                    state[_BEHIND] = state[_SEEN] = 0
                state[_SEEN] += 1
                if state[_RECENT + 1] - time > leap + slide:
                    state[_BEHIND] += 1
                    if state[_BEHIND] >= max(_ENOUGH, state[_SEEN] // 100):
                        state[_SKEW] = state[_RECENT + 1] - time
            if state[_MARGIN]:
                state[_LEAD] = max(state[_LEAD], witnessed)
            elif before == NO_TIME:
                state[_FIRST] = state[_TIME] = witnessed
            elif witnessed > before + leap:
                state[_LEAD] = witnessed
                _begin_trial(state, leap)
            else:
                state[_TIME] = max(before, witnessed)
        elif time // slide < (before - grace) // slide:
            _take_late(state, time, grace, slide)
        if state[_MARGIN] and time != NO_TIME and time // slide >= (state[_TIME] - grace) // slide:
            _take_in_trial(state, time, grace, slide)
        marks[i] = state[_TIME]
    return marks


class Watermark:
    def __init__(self, stored: Sequence[int] = ()) -> None:
        self._state = np.full(_RECENT + 3, NO_TIME, np.int64)
        self._state[_COUNTS] = 0
        self._state[: len(stored)] = stored

    def stored(self) -> list[int]:
        return self._state.tolist()

    def on_time(self, times: Times, grace: int, slide: int) -> NDArray[np.bool_]:
        """Move on by these records, and say of each whether its pane's grace period was still running."""
        marks = _run(times, self._state, grace, slide)
        return (times // slide >= (marks - grace) // slide) & (times != NO_TIME)

    @property
    def time(self) -> int:
        return int(self._state[_TIME])

    @property
    def first(self) -> int | None:
        """The time at which its records begin, if it has had any."""
        times = [self._state[_FIRST], *self._state[_RECENT:]]
        return min((int(time) for time in times if time != NO_TIME), default=None)

    @property
    def latest_times(self) -> list[int]:
        """Of the last records that were not behind it, and of the slower clock if there are two."""
        return [*self._state[_RECENT:].tolist(), int(self._state[_TRAIL])]

    @property
    def lead(self) -> int:
        """The time of the faster clock, if there are two."""
        return max(self.time, int(self._state[_LEAD]))

    @property
    def skew(self) -> int:
        """How far apart they are, or 0."""
        return int(self._state[_SKEW])

    @property
    def lately_undated(self) -> bool:
        return bool(self._state[_UNDATED_AT] > max(self.time - _TRIAL, NO_TIME))

"""How far time has got in one partition: a pure function of its records' times, however they are batched.

The clock moves to the earliest of three records in a row, so a stray time cannot move it. A whole producer
can be wrong too, and at first a clock that is ahead looks just like a gap in the traffic. So after a leap
the clock is *in doubt*: it stays back for a trial of ten minutes of the leading records' time. If nothing
far behind them arrives meanwhile, the leap is believed. Otherwise two clocks are running. This one then
follows the slower, one trial after another, and neither makes the other's records late.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled_unless_small
from cc_core.sketching.batch import NO_TIME

WITNESSES = 3

_LEAP, _TRIAL = 300_000, 600_000
_ENOUGH = 10  # records, before a second clock is spoken of

# The places of the state, which is stored.
_CLOCK, _FIRST, _LEAD, _TRIAL_FROM, _MARGIN, _LEAST, _BEHIND, _SEEN, _TRAIL, _SKEW = range(10)
_LATE_FROM, _LATE_CLOCK, _LATE, _LATE_SEEN, _UNDATED_AT, _RECENT = range(10, 16)
_COUNTS = [_MARGIN, _BEHIND, _SEEN, _SKEW, _LATE, _LATE_SEEN]


@compiled_unless_small
def _run(times: NDArray[np.int64], state: NDArray[np.int64], grace: int, slide: int) -> NDArray[np.int64]:
    """The clock after each record."""
    clocks, leap = np.empty_like(times), max(_LEAP, grace)
    for i in range(len(times)):
        time, clock, trial_margin = times[i], state[_CLOCK], 0
        state[_LATE_SEEN] += state[_LATE] > 0
        if time == NO_TIME:
            state[_UNDATED_AT] = max(clock, NO_TIME + 1)
        elif time >= clock:
            state[_RECENT], state[_RECENT + 1], state[_RECENT + 2] = state[_RECENT + 1], state[_RECENT + 2], time
            witnessed = min(state[_RECENT], state[_RECENT + 1], time)
            if state[_MARGIN]:
                state[_LEAD] = max(state[_LEAD], witnessed)
            elif clock != NO_TIME and witnessed > clock + leap:
                state[_LEAD], trial_margin = witnessed, leap
            elif witnessed > clock:
                state[_FIRST], state[_CLOCK] = witnessed if clock == NO_TIME else state[_FIRST], witnessed
            if not state[_MARGIN]:  # records of a fast clock that never come three in a row do no harm, but are told of
                if clock - state[_TRIAL_FROM] >= _TRIAL:
                    state[_SKEW] *= state[_BEHIND] > 0
                    state[_TRIAL_FROM], state[_BEHIND], state[_SEEN] = clock, 0, 0
                state[_SEEN] += 1
                ahead = state[_RECENT + 1] - time
                if ahead > leap + slide:
                    state[_BEHIND] += 1
                    state[_SKEW] = ahead if state[_BEHIND] >= max(_ENOUGH, state[_SEEN] // 100) else state[_SKEW]
        elif time // slide < (clock - grace) // slide:
            if not state[_LATE] or clock - state[_LATE_CLOCK] > _TRIAL + slide:
                state[_LATE_FROM], state[_LATE_CLOCK], state[_LATE], state[_LATE_SEEN] = time, clock, 0, 0
            state[_LATE] += 1
            # The first records may be the wrong ones. So may any, if many late ones keep step with the clock.
            young = (
                time < clock - leap and state[_FIRST] > clock - _TRIAL and clock // slide - state[_FIRST] // slide < 2
            )
            running = min(time - state[_LATE_FROM], clock - state[_LATE_CLOCK]) >= max(grace, slide // 2, 1000)
            if young or (running and state[_LATE] >= max(_ENOUGH, state[_LATE_SEEN] // 10)):
                state[_LEAD], trial_margin = max(clock, state[_LEAD]), leap if young else max(grace, 1)
                state[_CLOCK], state[_LATE] = time, 0
        if trial_margin:
            state[_MARGIN], state[_TRIAL_FROM], state[_LEAST] = trial_margin, state[_LEAD], state[_LEAD]
            state[_BEHIND], state[_SEEN] = 0, 0
        if state[_MARGIN] and time != NO_TIME and time // slide >= (state[_CLOCK] - grace) // slide:
            state[_SEEN] += 1
            if time < state[_LEAD] - state[_MARGIN]:
                state[_LEAST], state[_TRAIL] = min(state[_LEAST], time), time
                state[_BEHIND] += 1
                if (
                    state[_BEHIND] >= max(_ENOUGH, state[_SEEN] // 100)
                    and time // slide < (state[_LEAD] - grace) // slide
                ):
                    state[_SKEW] = state[_LEAD] - time
            if state[_LEAD] - state[_TRIAL_FROM] >= _TRIAL:
                if state[_BEHIND]:
                    state[_CLOCK] = max(state[_CLOCK], state[_LEAST])
                else:
                    state[_CLOCK], state[_MARGIN], state[_TRAIL], state[_SKEW] = state[_LEAD], 0, NO_TIME, 0
                state[_TRIAL_FROM], state[_LEAST], state[_BEHIND], state[_SEEN] = state[_LEAD], state[_LEAD], 0, 0
        clocks[i] = state[_CLOCK]
    return clocks


class PartitionClock:
    def __init__(self, time: int = NO_TIME, recent: Sequence[int] = (), doubts: Sequence[int] = ()) -> None:
        self._state = np.full(_RECENT + WITNESSES, NO_TIME, np.int64)
        self._state[_COUNTS] = 0
        self._state[_CLOCK], self._state[1 : 1 + len(doubts)] = time, doubts
        self._state[_RECENT : _RECENT + len(recent)] = recent

    def run(self, times: NDArray[np.int64], grace: int, slide: int) -> NDArray[np.int64]:
        return _run(times, self._state, grace, slide)

    @property
    def time(self) -> int:
        return int(self._state[_CLOCK])

    @property
    def recent(self) -> list[int]:
        """The last times that were not behind it."""
        return self._state[_RECENT:].tolist()

    @property
    def doubts(self) -> list[int]:
        """The rest of its state."""
        return self._state[1:_RECENT].tolist()

    @property
    def lead(self) -> int:
        """The time of the faster clock, if there are two."""
        return int(max(self._state[_CLOCK], self._state[_LEAD]))

    @property
    def trail(self) -> int:
        """The latest time of the slower one, or NO_TIME."""
        return int(self._state[_TRAIL])

    @property
    def skew(self) -> int:
        """How far apart they are, or 0."""
        return int(self._state[_SKEW])

    @property
    def lately_undated(self) -> bool:
        return bool(self._state[_UNDATED_AT] > max(self.time - _TRIAL, NO_TIME))

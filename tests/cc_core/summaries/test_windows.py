from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cc_core.keys.totals import Keeping
from cc_core.sketching.batch import Batch
from cc_core.summaries.groups import GroupedTally
from cc_core.summaries.roster import Roster
from cc_core.summaries.summary import Layout
from cc_core.summaries.windows import Panes, Windowing

WINDOWING = Windowing(size=10, slide=10, grace=5)


def run(times, cuts=()):
    """The updates in each sealed and each open pane, and the late ones."""
    panes, late = Panes(WINDOWING, GroupedTally(Layout(0, ()).empty(), Keeping(4), Roster(1))), 0
    for part in np.split(np.array(times, np.int64), sorted(cuts)):
        late += panes.add(replace(Batch.of(part, None, 0), times=part)).updates
        assert len(panes.open) <= WINDOWING.max_open
    sealed = [(pane, tally.flush().updates) for pane, tally in panes.sealed]
    held = {pane: tally.flush().updates for pane, tally in panes.open.items()}
    return sealed, held, late + sum(tally.flush().updates for tally in panes.evicted)


def test_a_pane_takes_records_until_its_grace_period_ends():
    assert run([1, 14, 14, 14, 9]) == ([], {0: 2, 1: 3}, 0)
    assert run([1, 15, 15, 15, 9]) == ([(0, 1)], {1: 3}, 1)


def test_far_future_times_make_nothing_late():
    assert run([1, 10**12, 2, 10**12, 10**12, 3, 4]) == ([], {0: 4, 10**11: 3}, 0)


@given(
    st.lists(st.integers(0, 60) | st.integers(0, 10**4) | st.integers(0, 2 * 10**6) | st.just(10**9), max_size=80),
    st.lists(st.integers(0, 80), max_size=5),
)
def test_batching_changes_nothing_and_no_update_is_lost(times, cuts):
    sealed, held, late = whole = run(times)
    assert run(times, cuts) == run(times, range(len(times))) == whole
    assert sum(count for _, count in sealed) + sum(held.values()) + late == len(times)

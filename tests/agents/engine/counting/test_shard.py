from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.engine.counting.refusals import add_refusals, possibly_refused
from agents.engine.counting.shard import Shard
from agents.engine.series import MONITOR, of_group
from cc_core.summaries.bundle import NO_PANE
from schemas.config.monitor import Monitor
from tests.engine import new_shard, reread, summaries, updates

SMALL = {"key": "k", "alphas": [], "entropies": []}
WINDOWED = Monitor(**SMALL, window="10ms", grace="5ms")


def changes_of(monitor, rows, cuts):
    """Rows are (time, group). After each cut another owner takes over, from a snapshot and the changes since."""
    history = [new_shard(monitor).snapshot()]
    changes = []
    for number, part in enumerate(np.split(np.arange(len(rows)), sorted(cuts))):
        shard = Shard(monitor, history)
        times, groups = ([rows[at][column] for at in part] for column in (0, 1))
        shard.count(updates([1] * len(part), None, times, groups if monitor.group_by else None), shard.offset + 1)
        changes.append(reread(shard.cut()))
        history = [reread(shard.snapshot())] if number % 2 else [*history, changes[-1]]
    return changes, Shard(monitor, history).snapshot()


def by_label(changes):
    found = Counter()
    for change in changes:
        found.update({label: summary.updates for label, summary in summaries(change).items()})
    return found


def panes(times, cuts=()):
    changes, _ = changes_of(WINDOWED, [(time, None) for time in times], cuts)
    return {pane: count for (pane, _), count in by_label(changes).items()}


def test_a_pane_takes_records_until_its_grace_period_ends():
    assert panes([1, 14, 14, 14, 9]) == {0: 2, 1: 3}
    assert panes([1, 15, 15, 15, 9]) == {0: 1, 1: 3, NO_PANE: 1}


def test_far_future_times_make_nothing_late():
    assert panes([1, 10**12, 2, 10**12, 10**12, 3, 4]) == {0: 4, 10**11: 3}


@given(
    st.lists(st.integers(0, 60) | st.integers(0, 10**4) | st.integers(0, 2 * 10**6) | st.just(10**9), max_size=80),
    st.lists(st.integers(0, 80), max_size=5),
)
def test_batching_and_restarts_change_nothing_and_no_update_is_lost(times, cuts):
    assert panes(times, cuts) == panes(times)
    assert sum(panes(times).values()) == len(times)


BURSTS = st.lists(st.tuples(st.integers(0, 9), st.integers(1, 60), st.integers(-2, 3)), min_size=1, max_size=25)


@given(BURSTS, st.lists(st.integers(0, 800), max_size=6))
def test_who_has_a_seat_depends_on_no_batching_or_restart_and_no_whole_figure_is_wrong(bursts, cuts):
    monitor, rows, time = Monitor(**SMALL, group_by="g", max_groups=3, window="2s", grace="100s"), [], 10**6
    for group, count, step in bursts:
        time += 1000 * step
        rows += [(time, f"g{group if at % 3 else (group + at) % 12}") for at in range(count)]
    (once,), whole = changes_of(monitor, rows, [])
    changes, snapshot = changes_of(monitor, rows, cuts)
    assert (by_label(changes), by_label([snapshot]), snapshot.state) == (
        by_label([once]),
        by_label([whole]),
        whole.state,
    )
    assert snapshot.seats == whole.seats and len(whole.seats) <= 3

    truth, refusal = Counter(group for _, group in rows), whole.state.refusal
    assert sum(seat.updates for seat in whole.seats.values()) + refusal.updates == len(rows)
    sure = truth.keys() - possibly_refused(refusal, truth)
    assert by_label([whole]) == {(NO_PANE, MONITOR): len(rows)} | {(NO_PANE, of_group(n)): truth[n] for n in sure}
    refusals = {}
    for change in changes:
        add_refusals(refusals, change.refusals)
    counted = by_label(changes)
    for (pane, group), count in Counter((time // 2000, group) for time, group in rows).items():
        assert (counted[pane, of_group(group)] != count) == (
            pane in refusals and bool(possibly_refused(refusals[pane], [group]))
        )


def test_a_change_holds_only_what_changed_and_the_limit_can_move():
    shard = new_shard(Monitor(**SMALL, group_by="g", max_groups=1000))
    shard.count(updates([1] * 1001, groups=list(map(str, range(1001)))), 1001)
    shard.cut()
    snapshot = shard.snapshot()
    for most, whole in [(1000, 1000), (2000, 1001), (10, 10)]:
        shard = Shard(Monitor(**SMALL, group_by="g", max_groups=most), [snapshot])
        shard.count(updates([2] * 3, groups=["0", "1000", "new"]), 1004)
        change, after = shard.cut(), shard.snapshot()
        assert len(after.state.refusal.spared) == whole and summaries(after)[NO_PANE, of_group("0")].updates == 2
        assert len(change.summaries) <= 4 and (most == 10 or len(change.seats) <= 3)


def test_a_change_is_a_small_part_of_its_shard():
    shard = new_shard(Monitor(key="k"))
    shard.count(updates(range(50_000)), 50_000)
    shard.cut()
    shard.count(updates([f"10.0.0.{at}" for at in range(100)]), 50_100)
    assert len(shard.cut().to_bytes()) < 3000 < 60_000 < len(shard.snapshot().to_bytes())


def test_a_large_change_stays_exact_until_its_pane_has_outgrown_a_table():
    shard = new_shard(Monitor(**SMALL, window="1m"))
    exact = []
    for keys, time in [
        (range(3000), 0),
        (range(3000), 0),
        (range(2000, 5000), 0),
        (range(3000), 0),
        (range(3000), 10**5),
    ]:
        shard.count(updates(keys, times=[time] * 3000), shard.offset + 3000)
        exact += [summary.table is not None for summary in summaries(shard.cut()).values()]
    assert exact == [True, True, False, False, True]


@pytest.mark.parametrize("settings", [{}, {"error": 0.03}])
def test_a_change_takes_fewer_bytes_than_the_smallest_records_that_it_stands_for(settings):
    shard = new_shard(Monitor(key="k", window="1m", **settings))
    for count in (50_000, 2100, 4200, 8200, 20_000):
        keys = [f"10.0.{at}" for at in range(shard.offset, shard.offset + count)]
        shard.count(updates(keys, times=[0] * count), shard.offset + count)
        assert len(shard.cut().to_bytes()) < count * len('{"client":"10.0.50000","bytes":1500}')


def test_with_no_top_keys_no_keys_text_is_stored():
    named = new_shard(Monitor(**SMALL))
    named.count(updates(["secret"]), 1)
    assert b"secret" in named.cut().to_bytes()
    shard = Shard(Monitor(**SMALL, top_keys=0), [named.snapshot()])
    shard.count(updates(["secret"]), 2)
    assert b"secret" not in shard.cut().to_bytes() + shard.snapshot().to_bytes()

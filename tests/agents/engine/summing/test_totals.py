"""All time, from the shards' changes."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from agents.engine.counting.shard import Shard
from agents.engine.series import MONITOR
from agents.engine.summing.chain import FORKS_END
from schemas.config.monitor import Monitor
from schemas.messages import Partitions, Problem, Report
from tests.engine import KAFKA, Pipeline, own_total, updates
from tests.records import projected

SETTINGS = {"topic": "t", "key": "k", "alphas": [0.5], "k": 16}
NOW = 1_700_000_000_000


@pytest.fixture
def pipeline():
    pipeline = Pipeline(Monitor(**SETTINGS))
    pipeline.count(0, updates(range(5)))
    return pipeline


def verdict(pipeline, now=NOW, **options):
    report = pipeline.turn(now, **options)[-1]
    assert (report.status == "ok") == all(statistic.value is not None for statistic in report.statistics)
    return report.status, report.partitions.covered, report.updates


def test_an_empty_partition_is_covered(pipeline):
    assert pipeline.turn(NOW)[-1].partitions == Partitions(2, 2)
    assert verdict(pipeline) == ("ok", 2, 5)


def test_repeats_and_other_generations_are_ignored(pipeline):
    change = pipeline.count(0, updates(range(4)))
    for again in (change, change, replace(change, generation=1, mark=change.mark._replace(offset=20))):
        pipeline.driver.take_change(again.to_bytes(), 0, 0)
    pipeline.snapshot(0)
    assert verdict(pipeline) == ("ok", 2, 9)


def test_a_partition_is_missing_without_a_recent_heartbeat(pipeline):
    assert verdict(pipeline, silent=[1]) == ("partial", 1, 5)
    assert verdict(pipeline) == ("ok", 2, 5)
    assert verdict(pipeline, NOW + KAFKA.stale_after + 1, silent=[1]) == ("partial", 1, 5)


def test_a_change_is_added_only_where_it_begins_and_a_snapshot_mends_a_gap(pipeline):
    assert verdict(pipeline) == ("ok", 2, 5)
    pipeline.count(0, updates([1]), lost=True)
    pipeline.count(0, updates([2, 3]))
    assert verdict(pipeline) == ("partial", 1, 5)
    pipeline.snapshot(0)
    assert verdict(pipeline) == ("ok", 2, 8)


def test_a_backlog_is_not_ok(pipeline):
    assert verdict(pipeline, behind=[1])[0] == verdict(pipeline, behind=[1], as_of=NOW - 60_000)[0] == "catching_up"


def test_problems_break_the_report(pipeline):
    pipeline.vouch(pipeline.shards[1], NOW, NOW, Problem("records_expired", "gone"))
    assert verdict(pipeline, silent=[1])[0] == "broken"


def test_a_successor_reports_nothing_older_than_its_predecessor_did(pipeline):
    pipeline.said = replace(pipeline.said, offsets=[(pipeline.partitions[0], 6)])
    pipeline.fail_over()
    assert verdict(pipeline)[0] == "partial"
    pipeline.count(0, updates([1]))
    assert verdict(pipeline)[0] == "ok"


@pytest.mark.parametrize(("generation", "expected"), [(7, ("partial", 2, 9)), (1, ("ok", 2, 5))])
def test_published_reports_are_a_floor_until_a_reset(pipeline, generation, expected):
    pipeline.driver.take_reports([(NOW, replace(pipeline.turn(NOW)[-1], generation=generation, updates=9))])
    assert verdict(pipeline) == expected


def test_the_sum_is_projected_when_it_is_too_large_and_exact_again_when_it_is_not():
    pipeline, sizes = Pipeline(Monitor(**SETTINGS, exact_keys=10)), []
    for at, keys, amount in [(0, range(8), 1), (1, range(8, 16), 2), (1, range(8, 14), -2)]:
        pipeline.count(at, updates(keys, [amount] * len(keys)))
        pipeline.turn(NOW)
        total = pipeline.driver.estimation.totals.summary(MONITOR)
        sizes.append(total.table and len(total.table))
    assert sizes == [8, None, 10]
    assert projected(total) == projected(own_total(pipeline.shards[0]) + own_total(pipeline.shards[1]))


def test_a_group_is_whole_only_if_no_partition_turned_it_away():
    pipeline = Pipeline(Monitor(**SETTINGS, group_by="g", max_groups=2), 3)
    for number, names in enumerate(["abc", "acb", "ad"]):
        pipeline.count(number, updates([1] * len(names), groups=list(names)))
    first, second, own = pipeline.turn(NOW)
    assert [(each.group, each.status, each.updates) for each in (first, second)] == [
        ("a", "ok", 3),
        ("b", "partial", 1),
    ]
    assert "4 updates count for the monitor" in own.problems[0].message


def test_a_successor_needs_only_the_changes_since_a_settled_snapshot(pipeline):
    pipeline.count(0, updates([7]))
    pipeline.snapshot(0)
    pipeline.count(0, updates([8]))
    pipeline.turn(NOW)
    pipeline.store(FORKS_END - 1)
    assert pipeline.state.position == 0
    pipeline.store(FORKS_END)
    assert pipeline.state.position == 2
    pipeline.fail_over()
    assert verdict(pipeline) == ("ok", 2, 7)


STEPS = st.lists(
    st.tuples(st.integers(0, 2), st.integers(1, 9), st.sampled_from(["", "turn", "store", "restart"])), max_size=12
)


@given(STEPS, st.integers(0, 3))
def test_deposed_owners_and_a_function_that_is_not_deterministic_cannot_make_a_sum_wrong(steps, fork_at):
    """Three owners of a partition write at once. Each gives a record its own amount, and its offset as its key."""
    pipeline = Pipeline(Monitor(**SETTINGS, window="1m", auto_alert=False), 1)
    history = [pipeline.shards[0].snapshot()]
    history += [pipeline.count(0, updates([at], [100], [NOW])) for at in range(3)]
    owners = [pipeline.shards[0], Shard(pipeline.monitor, history), Shard(pipeline.monitor, history[: fork_at + 1])]
    truths = [Counter({str(at): 100 for at in range(owner.offset)}) for owner in owners]
    for number, count, then in [*steps, (2, 200, "turn")]:
        keys = range(owners[number].offset, owners[number].offset + count)
        pipeline.count(owners[number], updates(keys, [1 + number] * count, [NOW] * count))
        truths[number].update({str(key): 1 + number for key in keys})
        pipeline.shards[0] = owners[number]
        if then == "restart":
            pipeline.fail_over()
        if then and (report := pipeline.turn(NOW)[-1]).status == "ok":
            assert report.statistics[2].value == report.updates  # every record once, so every key is distinct
        if then == "store":
            pipeline.store()
    for second in range(60, 200, 2):
        report = pipeline.turn(NOW + 1000 * second)[-1]
    window = next(each for each in pipeline.messages if isinstance(each, Report))
    for found in (report, window):
        assert (found.status, found.updates, found.statistics[0].value) == ("ok", len(truths[2]), truths[2].total())
    assert report.late == 0

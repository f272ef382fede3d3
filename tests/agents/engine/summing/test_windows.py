"""When windows close, from the shards' changes. Times are in seconds."""

import numpy as np
import pytest

from agents.engine.backtest import Backtest
from agents.engine.counting.shard import Shard
from agents.engine.problems import changed_settings, wrong_times
from schemas.config.monitor import Monitor
from schemas.config.worker import Config
from schemas.inputs.records import RecordDecoder
from tests import engine
from tests.records import record

SETTINGS = {
    "topic": "t",
    "key": "k",
    "alphas": [],
    "entropies": [],
    "window": "10s",
    "grace": "1s",
    "auto_alert": False,
}
START = 1_700_000_000_000


class Pipeline(engine.Pipeline):
    def __init__(self, **settings):
        super().__init__(Monitor(**SETTINGS | settings))

    def add(self, partition, seconds, lost=False):
        times = START + 1000 * np.array(seconds)
        self.count(partition, engine.updates(times, times=times), lost)

    def tick(self, seconds, **options):
        for second in seconds:
            self.report = self.turn(START + 1000 * second, **options)[-1]
        return [(each.updates, each.status) for each in self.messages]


def test_an_idle_partition_holds_nothing_open_and_silence_gives_empty_windows():
    pipeline = Pipeline()
    pipeline.add(0, [1, 2, 3])
    assert pipeline.tick(range(3, 11)) == []
    assert pipeline.tick(range(11, 36)) == [(3, "ok"), (0, "ok"), (0, "ok")]

    pipeline.add(1, [4])
    assert len(pipeline.tick([36])) == 3
    assert pipeline.report.late == 1


def test_a_partition_that_is_behind_holds_its_windows_open():
    pipeline = Pipeline()
    pipeline.add(0, range(50))
    assert pipeline.tick(range(1000, 1100, 2), behind=[1]) == []
    pipeline.add(1, range(50))
    assert pipeline.tick([1100], behind=[1]) == [(20, "ok")] * 4


def test_producers_get_a_moment_to_find_a_partitions_new_leader():
    pipeline = Pipeline()
    for second in range(1, 20):
        pipeline.add(0, [second])
        pipeline.tick([second], behind=[1], as_of=START)
    assert pipeline.tick([20, 21]) == []
    pipeline.add(1, range(1, 20))
    assert pipeline.tick([22]) == [(18, "ok")]


def test_lost_changes_give_partial_windows_and_never_small_ones():
    pipeline = Pipeline()
    pipeline.add(0, range(25), lost=True)
    pipeline.snapshot(0)
    pipeline.add(1, range(25))
    assert [status for _, status in pipeline.tick([25])] == ["partial", "partial"]
    for partition in (0, 1):
        pipeline.add(partition, range(25, 45))
    assert pipeline.tick([45])[2:] == [(15, "partial"), (20, "ok")]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("run", [1, 50])
def test_a_backlog_with_one_fast_clock_loses_nothing(first, run):
    pipeline = Pipeline()
    for start in range(0, 1500, 10):
        seconds = range(start, start + 10)
        pipeline.add(
            0, [t for second in seconds for t in [second, second + 3000][:: 1 - 2 * first] for _ in range(run)]
        )
        pipeline.add(1, seconds)
        if start % 100 == 0:
            closed = pipeline.tick([10**5], behind=[0, 1])
    assert len(closed) > 50 and set(closed[1:]) == {(10 * run + 10, "ok")}
    assert (pipeline.report.late, pipeline.report.problems[0].cause) == (0, "clock_skew")


def test_a_clock_that_is_a_little_fast_costs_only_its_first_windows():
    pipeline = Pipeline()
    pipeline.add(0, [time for second in range(600) for time in [second + 60] * 5 + [second] * 5])
    for partition in (0, 1):
        pipeline.add(partition, range(600, 2500))
    assert set(pipeline.tick([10**5], behind=[0, 1])[7:59]) == {(100, "ok")}
    assert pipeline.report.problems == []


def test_a_gap_is_no_wrong_clock_and_records_with_no_timestamp_are_named():
    monitor = Monitor(**SETTINGS)
    shard = engine.new_shard(monitor)
    for arrivals, causes in [
        ([START] * 20 + [START + 10**7 + 1000 * at for at in range(900)], []),
        ([-1], ["no_timestamp"]),
    ]:
        shard.count(RecordDecoder(monitor).decode([record({"k": 1}, timestamp=time) for time in arrivals]), 0)
        assert [problem.cause for problem in wrong_times([shard.watermark])] == causes
    assert shard.watermark.time == START + 10**7 + 897_000


def test_an_update_over_a_day_ahead_is_late_and_takes_no_room():
    pipeline = Pipeline()
    pipeline.add(0, [1, 2 * 86_400, 2, 3])
    pipeline.tick([4])
    pipeline.store()
    assert (pipeline.report.late, len(pipeline.state.windows.open_panes[0])) == (1, 1)


def test_all_time_is_not_ok_while_windows_are_behind():
    pipeline = Pipeline()
    for partition in (0, 1):
        pipeline.add(partition, range(0, 5000, 2))
    assert len(pipeline.tick([5000], steps=3)) < 400
    assert (pipeline.report.status, pipeline.report.lag) == ("catching_up", 0)
    assert len(pipeline.tick([5000])) == 499 and pipeline.report.status == "ok"


def test_a_partition_far_ahead_waits_on_the_log_and_not_in_the_state():
    pipeline = Pipeline()
    for start in range(0, 5000, 100):
        pipeline.add(0, range(start, start + 100))
    pipeline.add(1, range(50))
    assert len(pipeline.tick([10**5], behind=[0, 1])) == 4
    pipeline.store()
    assert len(pipeline.state.windows.open_panes[0]) <= 10
    pipeline.fail_over()
    pipeline.add(1, range(50, 5000))
    assert pipeline.tick([10**5], behind=[0, 1]) == [(20, "ok")] * 499


def test_a_successor_closes_again_what_was_not_stored_and_publishes_no_window_twice():
    undisturbed, failing = (Pipeline(window="20s", slide="10s", auto_alert=True) for _ in range(2))
    for start in range(0, 600, 30):
        for pipeline in (undisturbed, failing):
            pipeline.add(0, range(start, start + 30))
            pipeline.add(1, range(start, start + 30, 1 + start % 7))
            pipeline.tick([start + 30])
        if start % 120 == 0:
            failing.store()
        failing.fail_over()
    assert failing.messages == undisturbed.messages and len(failing.messages) > 50


def test_a_longer_grace_period_needs_no_reset_and_applies_at_once():
    pipeline = Pipeline()
    longer = Monitor(**SETTINGS | {"grace": "30s"})
    assert changed_settings(pipeline.origin, longer) is None
    for partition in (0, 1):
        pipeline.add(partition, range(25))
    assert pipeline.tick([25]) == [(20, "ok")] * 2
    pipeline.store()
    pipeline.fail_over(longer)
    pipeline.shards = [Shard(longer, [shard.snapshot()]) for shard in pipeline.shards]
    pipeline.add(0, [*range(25, 45), 21, 15, *range(45, 65)])
    pipeline.add(1, range(25, 65))
    assert pipeline.tick([65])[2:] == [(21, "ok")] and pipeline.report.late == 1


@pytest.mark.parametrize("slides", [21, 1000])
def test_groups_do_not_shorten_a_window(slides):
    monitor = SETTINGS | {"window": f"{slides}m", "slide": "1m", "group_by": "g", "alphas": [0.5, 0.95, 2]}
    assert Config(kafka={"brokers": "b"}, monitors={"m": monitor}).monitors["m"].windowing.panes == slides


def test_panes_that_wait_on_disk_give_the_same_windows(monkeypatch):
    random = np.random.default_rng(0)
    times = START + 1000 * random.integers(0, 3000, (20, 500))
    decoded = [engine.updates(each % 13_000, times=each, groups=list(map(str, each % 3000))) for each in times]

    def run():
        return list(Backtest("m", Monitor(**SETTINGS, group_by="g"), in_order=False).run(decoded))

    in_memory = run()
    monkeypatch.setattr("agents.engine.backtest.MOST_WAITING", 400)
    monkeypatch.setattr("agents.engine.summing.open_panes._MOST_HELD", 1000)
    monkeypatch.setattr("agents.engine.summing.open_panes._BLOCK", 100)
    assert run() == in_memory and len(in_memory) > 1000

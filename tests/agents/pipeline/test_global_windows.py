from dataclasses import replace

import numpy as np
import pytest

from agents.pipeline.global_windows import GlobalWindows
from agents.pipeline.problems import wrong_times
from agents.pipeline.sealing import take_sealed
from agents.pipeline.shard import Shard
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.inputs.records import RecordDecoder
from schemas.inputs.updates import Decoded
from schemas.state import ClosedWindows, Partition
from tests.records import record

KAFKA = Kafka(brokers="127.0.0.1:1")
MONITOR = Monitor(topic="t", key="k", alphas=[], entropies=[], window="10s", grace="1s", auto_alert=False)
START = 1_700_000_000_000


class Pipeline:
    """Two shards and the estimation agent's windows, with time in seconds."""

    def __init__(self):
        self.shards = [Shard(MONITOR), Shard(MONITOR)]
        self.windows = GlobalWindows(KAFKA, "m", MONITOR, ClosedWindows(generation=1))
        self.closed = []

    def add(self, partition, seconds, lose_panes=False):
        shard, times = self.shards[partition], START + 1000 * np.array(seconds)
        shard.apply(Decoded(replace(Batch.of(times, None, 0), times=times), {}), shard.offset + len(times))
        for pane in take_sealed(shard, 1, Partition("t", partition)):
            if not lose_panes:
                self.windows.spool.add(pane, 0)

    def tick(self, seconds, behind=(), as_of=None):
        for now in (START + 1000 * second for second in seconds):
            shards = {
                Partition("t", at): (shard.checkpoint(1, "t", b"", at), as_of if at in behind else now)
                for at, shard in enumerate(self.shards)
            }
            self.windows.observe(shards, now)
            self.closed += [(report.updates, report.status) for report in self.windows.close_some()]
        return self.closed


def test_an_idle_partition_holds_nothing_open_and_silence_gives_empty_windows():
    pipeline = Pipeline()
    pipeline.add(0, [1, 2, 3])
    assert pipeline.tick(range(3, 11)) == []
    assert pipeline.tick(range(11, 36)) == [(3, "ok"), (0, "ok"), (0, "ok")]

    pipeline.add(1, [4])
    assert len(pipeline.tick([36])) == 3
    assert pipeline.windows.late(4) == 1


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


def test_lost_panes_give_partial_windows_and_never_small_ones():
    pipeline = Pipeline()
    pipeline.add(0, range(25), lose_panes=True)
    pipeline.add(1, range(25))
    assert [status for _, status in pipeline.tick([25])] == ["partial", "partial"]
    for partition in (0, 1):
        pipeline.add(partition, range(25, 35))
    assert pipeline.tick([35])[2:] == [(20, "ok")]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("run", [1, 50])
def test_a_backlog_with_one_fast_clock_loses_nothing(first, run):
    pipeline = Pipeline()
    for second in range(1500):
        pipeline.add(0, [time for time in [second, second + 3000][:: 1 - 2 * first] for _ in range(run)])
        pipeline.add(1, [second])
        if second % 100 == 7:
            pipeline.tick([10**5], behind=[0, 1])
    assert len(pipeline.closed) > 50 and set(pipeline.closed[1:]) == {(10 * run + 10, "ok")}
    pipeline.tick([10**5], behind=[0, 1])
    assert pipeline.windows.late(1500 * (2 * run + 1)) == 0
    assert wrong_times([pipeline.shards[0].panes.clock])[0].cause == "clock_skew"


def test_a_clock_that_is_a_little_fast_costs_only_its_first_windows():
    pipeline = Pipeline()
    for second in range(600):
        pipeline.add(0, [second + 60] * 5 + [second] * 5)
    for second in range(600, 2500):
        pipeline.add(0, [second])
        pipeline.add(1, [second])
    pipeline.tick([10**5], behind=[0, 1])
    assert set(pipeline.closed[7:59]) == {(100, "ok")}
    assert wrong_times([pipeline.shards[0].panes.clock]) == []


def test_a_gap_is_no_wrong_clock_and_records_with_no_timestamp_are_named():
    shard = Shard(MONITOR)
    for arrivals, causes in [
        ([START] * 20 + [START + 10**7 + 1000 * at for at in range(900)], []),
        ([-1], ["no_timestamp"]),
    ]:
        shard.apply(RecordDecoder(MONITOR).decode([record({"k": 1}, timestamp=time) for time in arrivals]), 0)
        assert [problem.cause for problem in wrong_times([shard.panes.clock])] == causes
    assert shard.panes.clock.time == START + 10**7 + 897_000

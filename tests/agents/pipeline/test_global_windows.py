from dataclasses import replace

import numpy as np

from agents.pipeline.global_windows import GlobalWindows
from agents.pipeline.shard import Shard
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.inputs.updates import Decoded
from schemas.state import ClosedWindows, Partition, SealedPane

KAFKA = Kafka(brokers="127.0.0.1:1")
MONITOR = Monitor(topic="t", key="k", alphas=[], entropies=[], window="10s", grace="1s")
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
        while sealed := shard.take_sealed():
            place = {"generation": 1, "topic": "t", "partition": partition, "number": shard.sealed - 1}
            pane = SealedPane(**place, pane=sealed[0], updates=sealed[1].updates, summary=sealed[1].to_bytes())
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

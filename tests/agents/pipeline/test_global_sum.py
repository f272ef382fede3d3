from msgspec.structs import replace

from agents.pipeline.global_sum import GlobalSum
from agents.pipeline.shard import Shard
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.inputs.json_values import JsonSelector
from schemas.inputs.updates import Decoded, Extractor
from schemas.messages import Partitions, Problem
from schemas.state import Heartbeat, Origin, Partition, Progress, Reported
from tests.records import projected

KAFKA = Kafka(brokers="127.0.0.1:1")
MONITOR = Monitor(topic="t", key="k", alphas=[0.5], k=16)
ORIGIN = Origin(monitor="m", sequence=1, generation=2, identity=MONITOR.identity(), starts={}, topic_ids={})
BOTH = [Partition("t", 0), Partition("t", 1)]
NOW = 1_000_000


def snapshot(partition, offset, generation=2):
    shard, extractor = Shard(MONITOR), Extractor(MONITOR)
    values = [b'{"k": %d}' % key for key in range(offset)]
    shard.apply(extractor.extract(JsonSelector(extractor.paths).select(values)), offset)
    return shard.checkpoint(generation, "t", b"", partition)


def heartbeat(partition, offset, sent_at=NOW, as_of=NOW, problem=None):
    return Heartbeat(generation=2, sent_at=sent_at, shards=[Progress("t", partition, offset, 0, as_of, problem)])


def hearing(*messages, monitor=MONITOR, floor=()):
    estimation = GlobalSum(KAFKA, monitor, ORIGIN, Reported(generation=2, offsets=floor))
    for message in messages:
        (estimation.take_heartbeat if isinstance(message, Heartbeat) else estimation.take_snapshot)(message)
        estimation.total()
    return estimation


def verdict(*messages, **options):
    report = hearing(snapshot(0, 5), heartbeat(0, 5), *messages, **options).report(BOTH, NOW)
    assert (report.status == "ok") == all(statistic.value is not None for statistic in report.statistics)
    return report.status, report.partitions


def test_snapshots_replace_and_stale_ones_are_ignored():
    noisy = hearing(snapshot(0, 3), snapshot(0, 9), snapshot(0, 9), snapshot(0, 4), snapshot(0, 20, generation=1))
    assert noisy.total().to_bytes() == snapshot(0, 9).summary


def test_an_empty_partition_is_covered():
    assert verdict(snapshot(1, 0), heartbeat(1, 0)) == ("ok", Partitions(2, 2))


def test_a_partition_is_missing_without_a_current_snapshot_and_a_recent_heartbeat():
    missing = "partial", Partitions(1, 2)
    assert verdict() == missing
    assert verdict(snapshot(1, 3)) == missing
    assert verdict(snapshot(1, 3), heartbeat(1, 4)) == missing
    assert verdict(snapshot(1, 3), heartbeat(1, 3, sent_at=NOW - KAFKA.stale_after - 1)) == missing


def test_a_backlog_is_not_ok():
    assert verdict(snapshot(1, 3), heartbeat(1, 3, as_of=None))[0] == "catching_up"
    assert verdict(snapshot(1, 3), heartbeat(1, 3, as_of=NOW - 60_000))[0] == "catching_up"


def test_problems_break_the_report():
    assert verdict(snapshot(1, 3), heartbeat(1, 3, problem=Problem("records_expired", "gone")))[0] == "broken"
    assert verdict(monitor=Monitor(topic="t", key="k", alphas=[0.5], k=32))[0] == "broken"


def test_a_successor_reports_nothing_older_than_its_predecessor_did():
    assert verdict(snapshot(1, 3), heartbeat(1, 3), floor=[("t", 1, 4)])[0] == "partial"
    assert verdict(snapshot(1, 4), heartbeat(1, 4), floor=[("t", 1, 4)])[0] == "ok"


def test_published_reports_are_a_floor_until_a_reset():
    earlier = hearing(snapshot(0, 9), heartbeat(0, 9)).report(BOTH[:1], NOW)
    for generation, expected in [(2, ("partial", 9)), (1, ("ok", 5))]:
        estimation = hearing(snapshot(0, 5), heartbeat(0, 5))
        estimation.take_reports([replace(earlier, generation=generation)])
        report = estimation.report(BOTH[:1], NOW)
        assert (report.status, report.updates) == expected


def test_the_sum_is_projected_when_it_is_too_large_and_exact_again_when_it_is_not():
    monitor = Monitor(topic="t", key="k", alphas=[0.5], k=16, exact_keys=10)
    estimation, shards = hearing(monitor=monitor), [Shard(monitor), Shard(monitor)]
    totals = []
    for at, keys, amount in [(0, range(8), 1), (1, range(8, 16), 2), (1, range(8, 14), -2)]:
        shards[at].apply(Decoded(Batch.of(keys, [amount] * len(keys), 0), {}), shards[at].offset + 1)
        estimation.take_snapshot(shards[at].checkpoint(2, "t", b"", at))
        totals.append(estimation.total())
        assert projected(totals[-1]) == projected(shards[0].flush() + shards[1].flush())
    assert [total.table and len(total.table) for total in totals] == [8, None, 10]

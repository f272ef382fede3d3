"""Topics whose first records are gone, or are not read, and tables that begin or go on."""

import json
import time

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from tests.agents.test_upserts_on_kafka import COMPACTED, causes, compact
from tests.deployment import ccount, eventually, messages

MINUTE = 60_000
TABLE = {"debezium": True, "key": "k", "delta": "n"}


def expire(kafka, offsets, topic=None):
    """As retention does. The offsets are by partition, and -1 is the end."""
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap, "log_level": 0})
    cuts = [TopicPartition(topic or kafka.topic, *each) for each in offsets.items()]
    for future in admin.delete_records(cuts).values():
        future.result(30)


def minutes_ago(count):
    return (int(time.time()) // 60 - count) * MINUTE


def stamp(milliseconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(milliseconds // 1000))


def event(row, amount, operation="c", is_keyed=True):
    value = {"op": operation, "before": None, "after": {"id": row, "k": "a", "n": amount}}
    return {"value": json.dumps(value).encode(), "key": b"%d" % row if is_keyed else None}


def total(report):
    return report["statistics"][0]["value"]


@pytest.mark.parametrize("settings", [{}, {"time": "t"}], ids=["timestamps", "own times"])
def test_windows_from_before_every_partitions_cut_are_partial_and_teach_nothing(kafka, settings):
    start = minutes_ago(150)
    kafka.create_topic(4)
    kafka.produce(
        {"value": b'{"k": %d, "t": %d}' % (at % 97, when), "timestamp_ms": when, "partition": at % 4}
        for at, when in enumerate(range(start, start + 150 * MINUTE, 250))
    )
    expire(kafka, {0: 60 * 10, 1: 60 * 80, 2: 60 * 100 + 30, 3: 60 * 90})
    kafka.configure(m={"key": "k", "window": "1m"} | settings)
    kafka.start()
    assert kafka.report()["since"][:19] == stamp(start + 100 * MINUTE + 30_000)[:19]
    eventually(lambda: len(kafka.windows()) >= 139)
    backtest = messages("estimate", "-c", kafka.config)
    for windows in (kafka.windows()[:139], [each for each in backtest if each["window"]][:139]):
        assert [each["status"] for each in windows] == ["partial"] * 91 + ["ok"] * 48
        assert {each["updates"] for each in windows[91:]} == {240} and windows[91]["learnt"]["windows"] <= 1
    assert [each for each in backtest if each["kind"] == "alert"] == []
    assert not [each for each in kafka.read("alerts") if "risen" in each["message"]]
    assert "all time since" in ccount("estimate", "-c", kafka.config).out
    assert (
        "has deleted records"
        in ccount("compare", "-c", kafka.config, "--first", "2h", "1h", "--second", "9m", "1m").err
    )


def test_the_first_sliding_windows_after_the_latest_offset_are_partial(kafka):
    kafka.create_topic(1)
    kafka.produce([b'{"k": 1}'])
    kafka.configure(m={"key": "k", "window": "10m", "slide": "1s", "start": "latest"})
    kafka.start()
    assert kafka.report()["since"]
    kafka.produce([b'{"k": 1}'] * 9)
    eventually(lambda: len(kafka.windows()) >= 3)
    assert {(each["status"], each["updates"]) for each in kafka.windows()} == {("partial", 9)}


def test_a_backtests_span_is_not_cut_short_by_a_stray_stamp_and_its_edges_are_partial(kafka):
    start = minutes_ago(600)
    times = [start + at * 1000 for at in range(1000)]
    times[100] += 400 * MINUTE
    kafka.create_topic(1)
    kafka.produce({"value": b'{"k": 1}', "timestamp_ms": each} for each in times)
    kafka.configure(m={"key": "k", "window": "1m"})
    assert messages("estimate", "-c", kafka.config, "--until", stamp(start + 500_000))[-1]["updates"] == 499
    span = "--since", stamp(start + 150_000), "--until", stamp(start + 330_000)
    found = [(each["status"], each["updates"]) for each in messages("estimate", "-c", kafka.config, *span)]
    assert found == [("partial", 30), ("ok", 60), ("ok", 60), ("partial", 30), ("ok", 180)]


def test_a_table_whose_snapshot_has_expired_is_broken_until_it_is_written_again(kafka):
    kafka.create_topic(1)
    kafka.produce([*(event(row, 100, "r") for row in range(100)), event(100, 60)])
    expire(kafka, {0: 99})
    monitors = {"rows": TABLE, "changes": TABLE | {"upsert": False}}
    kafka.configure(**monitors)
    worker = kafka.start()
    for name in monitors:
        assert causes(kafka, name) == ["snapshot_expired"]
        assert messages("estimate", "-c", kafka.config, "--monitor", name)[-1]["status"] == "broken"
    assert worker.stop() == 0

    expire(kafka, {0: -1})
    kafka.configure(rows=TABLE | {"start": stamp(int(time.time() * 1000))})
    kafka.produce(event(row, 100, "r") for row in range(101))
    assert ccount("reset", "-c", kafka.config, "rows", "--yes").code == 0
    kafka.start()
    assert total(kafka.report("rows")) == 10_100


def test_debezium_means_upserts_for_a_new_monitor_of_keyed_events_and_an_old_one_goes_on(kafka):
    topics = {name: f"{kafka.topic}-{name}" for name in ("keyed", "keyed_later", "bare_later")}
    for topic in topics.values():
        kafka.create_topic(1, topic)
    kafka.produce([event(1, 100)] * 2, topics["keyed"])
    kafka.configure(old=TABLE | {"topic": topics["keyed"], "upsert": False})
    worker = kafka.start()
    assert total(kafka.report("old")) == 200 and worker.stop() == 0

    monitors = {name: TABLE | {"topic": topic} for name, topic in topics.items()}
    kafka.configure(old=monitors["keyed"], **monitors)
    kafka.start()
    kafka.report("keyed_later")
    kafka.produce([event(1, 100), event(1, 60, "u")], topics["keyed_later"])
    kafka.produce([event(1, 100, is_keyed=False)] * 2, topics["bare_later"])
    assert total(kafka.report("keyed_later", updates=3)) == 60
    assert total(kafka.report("bare_later", updates=2)) == 200
    assert [total(kafka.report(name)) for name in ("keyed", "old")] == [100, 200]
    assert total(messages("estimate", "-c", kafka.config, "--monitor", "keyed")[-1]) == 100
    assert ccount("check", "-c", kafka.config).code == 0


NO_SNAPSHOTS = """
import sys
from agents import cli
from agents.runtime.state import allowance
allowance._LEAST = 10**12
cli.main(["worker", "-c", sys.argv[-1]])
"""


def test_rows_that_are_counted_again_from_a_compacted_source_are_whole(kafka):
    kafka.create_topic(1, **COMPACTED)
    kafka.configure(m={"upsert": "kafka:key", "key": "k", "delta": "n"})
    kafka.produce({"key": b"%d" % (at % 10), "value": b'{"k": 1, "n": %d}' % (at // 10 + 1)} for at in range(100))
    worker = kafka.start(["-c", NO_SNAPSHOTS])
    assert total(kafka.report(updates=190)) == 100
    worker.kill()
    expire(kafka, dict.fromkeys(range(4), -1), f"{kafka.app}.panes")
    compact(kafka, 1, lambda records: len(records) == 10)
    kafka.start()
    assert total(kafka.report()) == 100
    assert ccount("reset", "-c", kafka.config, "m", "--yes").code == 0
    assert total(kafka.report(updates=10, since=None)) == 100

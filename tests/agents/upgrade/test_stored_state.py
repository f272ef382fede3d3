"""State that a release stored must open in every later one. Never regenerate the files."""

from pathlib import Path

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from agents.engine.counting.refusals import possibly_refused
from agents.engine.counting.shard import Shard
from agents.engine.problems import changed_settings
from agents.engine.series import MONITOR, of_group
from agents.kafka.topics import Topics
from agents.upgrade import released, version_3
from agents.upgrade.conversion import Conversion
from cc_core import DamagedError, TopKeys
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.inputs.records import RecordDecoder
from schemas.inputs.tables.row_store import RowStore
from schemas.messages import Report
from schemas.state import (
    Change,
    Heartbeat,
    Origin,
    Partition,
    Published,
    RowPiece,
    RowsRead,
    StoredMute,
)
from tests import edge
from tests.engine import GENERATION, Pipeline, new_shard, own_total, summaries
from tests.records import projected, read, record

STORED = Path(__file__).parents[2] / "stored"
SETTINGS = {"topic": "t", "key": ["a", "b"], "delta": "n", "sign": {"field": "s", "plus": 0, "minus": 1}}
SETTINGS |= {"where": {"n": {"above": 1}}, "alphas": [0.5], "rates": [0.02], "period": "1m", "k": 16, "seed": 3}
SETTINGS |= {"window": "20s", "slide": "10s", "alerts": [{"statistic": "total", "above": 0}]}
PLAIN = Monitor(**SETTINGS)
GROUPED = Monitor(**SETTINGS, group_by="a", max_groups=4)
RECORDS = [
    record({"a": at % 5, "b": "é", "n": at / 4, "s": int(at % 7 == 0)} if at % 50 else b"bad", timestamp=1000 * at)
    for at in range(200)
]
SOURCE = Partition("t", 0)


def stored(name, version=1):
    return (STORED / f"{name}-v{version}.bin").read_bytes()


def advance(monitor, shard, offset):
    shard.count(RecordDecoder(monitor).decode(RECORDS[shard.offset : offset]), offset)
    return shard.cut()


def conversion(**values):
    origin = replace(Origin.from_bytes(stored("origin")), monitor="m", sequence=1, generation=GENERATION)
    return Conversion(origin, {f"m/1/{name}": value for name, value in values.items()})


def converted(windows, shard, sealed=()):
    """`shard` has the table's values of it, by the ends of their keys."""
    old = conversion(windows=windows, **{f"t/0{name}": value for name, value in shard.items()})
    assert old.partitions == [SOURCE]
    snapshot = old.snapshot(SOURCE)
    for key, value in sealed:
        old.take_sealed(key, value)
    return snapshot, *old.estimation(0)


def go_on(monitor, snapshot=None, state=None, said=None, changes=()):
    """To the end of the records. Gives the windows' messages, and the all-time reports."""
    pipeline = Pipeline(monitor, 1)
    if snapshot:
        pipeline.shards, pipeline.snapshots = [Shard(monitor, [snapshot, *changes])], [snapshot.to_bytes()]
        pipeline.state, pipeline.said, pipeline.log = state, said, [each.to_bytes() for each in changes]
        pipeline.fail_over()
    pipeline.driver.take_change(advance(monitor, pipeline.shards[0], 200).to_bytes(), 0, 0)
    all_time = pipeline.turn(200_000)
    return pipeline.messages, all_time


def test_the_same_records_give_the_same_summaries():
    shard = new_shard(PLAIN)
    pane = list(summaries(advance(PLAIN, shard, 100)).values())[3]
    total = own_total(shard)
    assert projected(total)[0] == released.Checkpoint.from_bytes(stored("shard")).summary == stored("summary")
    assert projected(pane)[0] == released.SealedPane.from_bytes(stored("pane")).summary
    assert total.to_bytes() == released.Checkpoint.from_bytes(stored("shard", 2)).summary
    assert pane.to_bytes() == released.SealedPane.from_bytes(stored("pane", 2)).summary
    assert total.projected().to_bytes() == Summary.from_bytes(stored("summary", 2)).to_bytes()
    assert Summary.from_bytes(stored("summary")).to_bytes() == stored("summary")
    top = TopKeys.from_bytes(stored("top-keys")).top(2)
    assert [(key, total.value) for key, total in top] == [("é", 9000), ("7", -500)]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_shard_and_its_windows_go_on_as_if_they_had_never_stopped(version):
    assert changed_settings(Origin.from_bytes(stored("origin")), PLAIN) is None
    windows = replace(released.ClosedWindows.from_bytes(stored("windows", version)), taken={"t[0]": 8})
    messages, (overall,) = go_on(PLAIN, *converted(windows.to_bytes(), {"": stored("shard", version)}))
    undisturbed, (expected,) = go_on(PLAIN)
    expected_windows = [each for each in undisturbed if isinstance(each, Report)][8:]
    assert [(each.window, each.updates, each.statistics[0]) for each in messages] == [
        (each.window, each.updates, each.statistics[0]) for each in expected_windows
    ]
    exact_from = 0 if version == 2 else 3
    assert [(each.statistics, each.top_keys) for each in messages[exact_from:]] == [
        (each.statistics, each.top_keys) for each in expected_windows[exact_from:]
    ]
    assert (messages[0].top_keys == []) == bool(messages[0].keys_note) == bool(overall.keys_note) == (version == 1)
    assert (overall.updates, overall.rejected, overall.filtered, overall.late) == (
        expected.updates,
        expected.rejected,
        expected.filtered,
        0,
    )
    assert overall.statistics[0] == expected.statistics[0] and overall.firing["total-above"].startswith("m: total is")


@pytest.mark.parametrize("version", [1, 2])
def test_a_sealed_pane_that_had_not_closed_is_kept_and_one_that_is_missing_is_noticed(version):
    windows = released.ClosedWindows(generation=GENERATION, taken={"t[0]": 3}).to_bytes()
    sealed = [("m/t/0", stored("pane", version))] * 2
    _, state, _ = converted(windows, {"": stored("shard", version)}, sealed)
    assert sorted(pane for each in state.windows.open_panes for pane, *_ in each.items()) == [3, 8, 9]
    assert state.windows.series[MONITOR].whole_from == 10


def test_stored_groups_go_on_as_if_they_had_never_stopped():
    pieces = msgspec.msgpack.decode(stored("group-pieces", 2))
    shard = {
        f"/g7/{name}": value
        for name, value in (pieces | {"head.100": stored("grouped-shard", 2), "head.9": b"stale"}).items()
    }
    followed = stored("followed", 2)
    groups = released.GroupWindows(released.Bucket(0, 1, 2, 1))
    windows = replace(released.ClosedWindows.from_bytes(stored("windows", 2)), taken={"t[0]": 8}, groups=groups)
    old = conversion(
        **{"windows": windows.to_bytes(), "windows/g7/0.1.2.0": followed}, **{f"t/0{n}": v for n, v in shard.items()}
    )
    snapshot = old.snapshot(SOURCE)
    (_, ours), (_, expected) = go_on(GROUPED, snapshot, *old.estimation(0)), go_on(GROUPED)
    assert [(each.group, each.status, each.updates, each.statistics) for each in ours] == [
        (each.group, each.status, each.updates, each.statistics) for each in expected
    ]
    assert possibly_refused(snapshot.state.refusal, "01234") == {*"01234"} - snapshot.seats.keys() != set()
    assert all(each.firing["total-above"].startswith(f'm, group "{each.group}": total is') for each in ours[:-1])
    shares = released.SealedShares.from_bytes(stored("shares", 2))
    first = summaries(advance(GROUPED, new_shard(GROUPED), 100))
    assert {name: each.summary for name, each in shares.shares.items()} == {
        name: first[0, of_group(name)].to_bytes() for name in snapshot.seats
    }

    with pytest.raises(DamagedError):
        conversion(**{"t/0/g7/head.100": stored("grouped-shard", 2)}).snapshot(SOURCE)


def test_progress_opens_and_is_looked_for_in_the_same_place():
    assert conversion(reported=stored("reported")).estimation(0)[1].offsets == [(SOURCE, 100)]
    topics = Topics(Kafka(brokers="b"))
    keys = "m/1/reported", "m/1/t/5", "m/1/t/5/g7/head.1", "m/1/estimation/5.ab/0of1", "m/1/shard/t/5/9.ab/0of1"
    assert list(map(topics.slot_of_key, keys)) == [8, 14, 14, 8, 13]
    assert (topics.slot("m"), topics.slot(Partition("t", 5))) == (8, 13)


def test_version_3_goes_on_as_if_it_had_never_stopped():
    snapshot, change = (Change.from_bytes(stored(name, 3)) for name in ("snapshot", "change"))
    state, said = version_3.convert(stored("estimation", 3), "m", GROUPED), Published.from_bytes(stored("published", 3))
    messages, all_time = go_on(GROUPED, snapshot, state, said, [change])
    undisturbed, expected = go_on(GROUPED)

    def figures(found):
        """That release kept only its latest 32 windows, so the ranges differ. It ranked causes otherwise too."""
        return [
            replace(each, watched=[], learnt=None, unusual=None, firing=list(each.firing), causes={})
            if isinstance(each, Report)
            else each
            for each in found
        ]

    assert figures(messages + all_time) == figures(undisturbed[-len(messages) :] + expected) and len(messages) > 30
    assert Heartbeat.from_bytes(stored("heartbeat", 3)).shards[0].mark == change.mark


def test_what_version_3_has_learnt_of_a_field_names_a_cause_at_once():
    """It was stored after the first 100 of these windows."""
    traffic = edge.Edge([500] * 110)
    monitor = Monitor(**edge.SETTINGS | {"fields": "status"})
    watch = edge.Watch(monitor, version_3.convert(stored("fields", 3), "edge", monitor))
    (page,) = watch.pages(edge.errors(traffic.between(100, 103), np.random.default_rng(0))[0])
    assert edge.first_cause(page) == ("status", "503") and 0.3 < page.causes[0].usual < 3


def test_stored_rows_and_mutes_of_version_3():
    piece = RowPiece.from_bytes((STORED / "rows-v3.bin").read_bytes())
    decoder = RecordDecoder(Monitor(upsert="kafka:key", key="k", delta="n", group_by="g", window="1m", fields="f"))
    decoder.extractor.memory = RowStore()
    decoder.extractor.memory.write(msgspec.msgpack.decode(piece.rows))
    row = record({"k": "a", "n": 1.5, "g": "x", "f": 200}, key=b"7")
    assert read([row, record(None, key=b"7")], decoder) == [[], [("a", -1.5)]]
    assert RowsRead.from_bytes((STORED / "rows-read-v3.bin").read_bytes()) == RowsRead(offset=3, until=9)
    assert (
        StoredMute.from_bytes((STORED / "mute-v3.bin").read_bytes()).mute.end.isoformat()[:19] == "1970-01-01T00:01:00"
    )

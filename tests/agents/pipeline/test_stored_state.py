"""State that a release stored must open in every later one. Never regenerate the files."""

from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from agents.kafka.topics import Topics
from agents.pipeline.backtest import Backtest
from agents.pipeline.closing import Closing
from agents.pipeline.group_windows import GroupWindows
from agents.pipeline.problems import changed_settings
from agents.pipeline.sealing import take_sealed
from agents.pipeline.shard import Shard
from agents.pipeline.shard_groups import read_groups
from agents.pipeline.spool import Spool
from cc_core import TopKeys
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.inputs.records import RecordDecoder
from schemas.state import (
    Checkpoint,
    ClosedWindows,
    FollowedGroups,
    Heartbeat,
    Origin,
    Partition,
    Reported,
    SealedPane,
    SealedShares,
)
from tests.records import projected, record

STORED = Path(__file__).parents[2] / "stored"
SETTINGS = {"topic": "t", "key": ["a", "b"], "delta": "n", "sign": {"field": "s", "plus": 0, "minus": 1}}
SETTINGS |= {"where": {"n": {"above": 1}}, "alphas": [0.5], "rates": [0.02], "period": "1m", "k": 16, "seed": 3}
SETTINGS |= {"window": "20s", "slide": "10s", "alerts": [{"statistic": "total", "above": 0}]}
MONITOR = Monitor(**SETTINGS)
RECORDS = [
    record({"a": at % 5, "b": "é", "n": at / 4, "s": int(at % 7 == 0)} if at % 50 else b"bad", timestamp=1000 * at)
    for at in range(200)
]


def stored(kind, name, version=1):
    return kind.from_bytes((STORED / f"{name}-v{version}.bin").read_bytes())


def without_keys(state):
    """As version 1 had it."""
    if isinstance(state, Checkpoint):
        held = [(pane, updates, projected(summary)[0]) for pane, updates, summary in state.panes.open]
        state = replace(state, panes=replace(state.panes, open=held, doubts=[]))
    return replace(state, summary=projected(state.summary)[0])


def advance(shard, offset):
    """Returns its checkpoint and the panes that it sealed."""
    shard.apply(RecordDecoder(MONITOR).decode(RECORDS[shard.offset : offset]), offset)
    panes = list(take_sealed(shard, 7, Partition("t", 0)))
    return shard.checkpoint(7, "t", bytes(range(16)), 0), panes


def close(closing, before):
    checkpoint, panes = advance(Shard(MONITOR), 200)
    spool = Spool(MONITOR.questions.layout.empty(), {})
    for pane in panes:
        spool.add(pane, 0)
    spool.follow({Partition("t", 0): checkpoint})
    return list(closing.close(before, spool, 1, 0))


def test_the_same_records_give_the_same_state():
    checkpoint, panes = advance(Shard(MONITOR), 100)
    assert without_keys(checkpoint) == stored(Checkpoint, "shard")
    assert without_keys(panes[3]) == stored(SealedPane, "pane")
    assert stored(Summary, "summary").to_bytes() == without_keys(checkpoint).summary
    assert (checkpoint, panes[3]) == (stored(Checkpoint, "shard", 2), stored(SealedPane, "pane", 2))
    assert stored(Summary, "summary", 2).to_bytes() == Summary.from_bytes(checkpoint.summary).projected().to_bytes()
    assert [(key, total.value) for key, total in stored(TopKeys, "top-keys", 1).top(2)] == [("é", 9000), ("7", -500)]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_shard_goes_on_as_if_it_had_never_stopped(version):
    assert changed_settings(stored(Origin, "origin"), MONITOR) is None
    resumed = advance(Shard.restore(MONITOR, stored(Checkpoint, "shard", version)), 200)[0]
    undisturbed = advance(Shard(MONITOR), 200)[0]
    assert without_keys(resumed) == without_keys(undisturbed)
    assert resumed.panes.open == undisturbed.panes.open
    assert (Summary.from_bytes(resumed.summary).keys is None) == (version == 1)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_windows_go_on_with_their_rules_still_firing(version):
    resumed = Closing("m", MONITOR, stored(ClosedWindows, "windows", version))
    assert list(resumed.alerting.firing()) == ["total-above"]
    first, *rest = (messages[0] for messages in close(resumed, 15))
    expected = [messages[0] for messages in close(Closing("m", MONITOR), 15)[8:]]
    assert [each.statistics for each in rest] == [each.statistics for each in expected[1:]]
    assert (first.statistics[0], first.updates) == (expected[0].statistics[0], expected[0].updates)
    assert rest[0].top_keys == expected[1].top_keys != []
    assert (first.top_keys == []) == bool(first.keys_note) == (version == 1)


def test_progress_opens_and_is_looked_for_in_the_same_place():
    assert stored(Reported, "reported").offsets == [("t", 0, 100)]
    assert stored(Heartbeat, "heartbeat").shards[0].offset == 100
    topics = Topics(Kafka(brokers="b"))
    assert [topics.slot("m"), topics.slot("m", Partition("t", 5))] == [8, 14]


GROUPED = Monitor(**SETTINGS, group_by="a", max_groups=4)


def grouped_state():
    """A shard with its pieces, a sealed pane's shares, and the estimation agent's groups."""
    shard, decoded = Shard(GROUPED), RecordDecoder(GROUPED).decode(RECORDS[:100])
    shard.apply(decoded, 100)
    shares = next(take_sealed(shard, 7, Partition("t", 0)))
    list(take_sealed(shard, 7, Partition("t", 0)))
    backtest = Backtest("m", GROUPED)
    list(backtest.run([decoded]))
    followed = FollowedGroups(groups=backtest.groups.state(7)[1])
    return shard.checkpoint(7, "t", b"", 0), shard.pieces, shares, followed


def test_stored_groups_go_on_as_if_they_had_never_stopped():
    checkpoint, pieces, shares, followed = grouped_state()
    old_pieces = msgspec.msgpack.decode((STORED / "group-pieces-v2.bin").read_bytes())
    old = stored(Checkpoint, "grouped-shard", 2)

    def continued(checkpoint, pieces):
        shard = Shard.restore(GROUPED, checkpoint, pieces.get)
        shard.apply(RecordDecoder(GROUPED).decode(RECORDS[100:]), 200)
        sealed = list(take_sealed(shard, 7, Partition("t", 0)))
        return sealed, read_groups(shard.checkpoint(7, "t", b"", 0).groups.buckets, (pieces | shard.pieces).get)

    assert continued(old, old_pieces) == continued(checkpoint, pieces)
    assert old.groups.refused.may_hold(list("01234")) == sorted({*"01234"} - continued(old, old_pieces)[1].keys()) != []
    assert stored(SealedShares, "shares", 2) == shares
    windows = GroupWindows("m", GROUPED, Closing("m", GROUPED), None, stored(FollowedGroups, "followed", 2).groups)
    assert {name: list(windows.firing(name, True)) for name in windows.followed} == {
        name: ["total-above"] for name in followed.groups
    }

"""Values in pieces, in a table that several workers write to and on the snapshots' topic."""

from types import SimpleNamespace

from agents.engine.summing.chain import FORKS_END
from agents.runtime.state.allowance import Allowance
from agents.runtime.state.log_reader import SnapshotKeys
from agents.runtime.state.pieces import Assembly, cut
from agents.runtime.state.table import StoredValue
from schemas.config.worker import Kafka
from schemas.state import Origin

KAFKA = Kafka(brokers="b", max_message_bytes=100_000)
SUBJECT = "m/2/shard/t/1"


def pieces(position, subject=SUBJECT):
    return cut(KAFKA, subject, position, bytes([position]) * 60_000)


class Table(dict):
    read = dict.get

    def keys_under(self, prefix):
        return [key for key in self if key.startswith(prefix)]

    async def write(self, values):
        for key, value in values.items():
            self.pop(key) if value is None else self.update({key: value})


async def test_the_highest_complete_value_counts_whoever_wrote_last():
    table = Table(pieces(1, "m/2/shard/t/10"))
    deposed, owner = StoredValue(table, SUBJECT), StoredValue(table, SUBJECT)
    await owner.store(pieces(5))
    await owner.set_note(44)
    await deposed.store(pieces(3))
    table.update(list(pieces(9).items())[:2])
    successor = StoredValue(table, SUBJECT)
    assert (successor.load(), successor.note) == (bytes([5]) * 60_000, 44)
    await successor.store(pieces(10))
    await successor.store(pieces(10))
    assert table == pieces(10) | pieces(1, "m/2/shard/t/10") and successor.note is None


def test_values_whose_pieces_are_mixed_or_repeated_are_put_together():
    assembly, first, second = Assembly(), list(pieces(1).items()), list(pieces(2).items())
    order = [first[0], second[1], first[0], first[2], second[0], first[1]]
    found = [assembly.add(*piece, offset) for offset, piece in enumerate(order)]
    assert found == [None] * 5 + [(0, bytes([1]) * 60_000)]
    assert (assembly.needed_from(6), assembly.needed_from(10**6)) == (1, 10**6)


def test_a_snapshot_is_deleted_once_a_later_one_has_been_whole_for_a_while():
    keys = SnapshotKeys(Origin(monitor="m", sequence=2, generation=1, identity={}, starts={}, topic_ids={}))
    earlier = {"m/t/1": b"-", **pieces(9, "m/1/shard/t/1")}
    others = {"other/t/1": b"-", **pieces(1, "m/3/shard/t/1"), **dict(list(pieces(9).items())[:1])}
    values = earlier | others | pieces(1) | pieces(2)
    keys.take(SimpleNamespace(records=lambda: [SimpleNamespace(key=k.encode(), value=v) for k, v in values.items()]), 0)
    assert set(keys.stale(FORKS_END - 1)) == earlier.keys()
    assert set(keys.stale(FORKS_END)) == earlier.keys() | pieces(1).keys()


def test_a_value_is_due_by_its_changes_or_by_time(monkeypatch):
    now = 0
    monkeypatch.setattr("agents.clock.now", lambda: now)
    busy, quiet = Allowance(5_000_000), Allowance(5_000_000)
    busy.changes = 10_000_000
    assert not busy.is_due
    busy.changes = 12_000_000
    assert busy.is_due and not quiet.is_due
    now = 2 * 3_600_000
    assert quiet.is_due

"""What workers store in Kafka and tell each other. Every later release must read these formats."""

from datetime import datetime
from typing import Any, ClassVar, NamedTuple, Self

import msgspec
from msgspec import Struct, field

from cc_core.sketching import wire
from cc_core.sketching.batch import NO_TIME
from cc_core.summaries.bundle import Bundle
from schemas.messages import Mute, Problem, to_datetime

VERSION = 4
LAYOUT = 3  # the latest version that moved state to other keys, which workers do before they join their group

_MAGIC = b"CCST"


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Mark(NamedTuple):
    """Names one state of a shard. Two workers can reach one offset by different ways, so it also says who did."""

    offset: int
    writer: int = 0  # random for each run of a shard agent, and 0 for the state that every run starts from


class Stored(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """A MessagePack map inside the checksummed envelope."""

    # What an earlier release would misread has a later version, which it refuses by name.
    written_as: ClassVar[int] = VERSION

    def to_bytes(self) -> bytes:
        packed = msgspec.msgpack.encode(self, enc_hook=Bundle.write)
        return wire.seal(_MAGIC, self.written_as, [wire.sized(packed)])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with wire.unseal(data, _MAGIC, VERSION, f"stored {cls.__struct_config__.tag}") as reader:
            try:
                return msgspec.msgpack.decode(reader.sized(), type=cls, dec_hook=lambda _, part: Bundle.read(part))
            except (msgspec.MsgspecError, RecursionError) as error:
                raise ValueError(error) from None


class Beginning(Struct, frozen=True):
    """What a monitor's topics had held before the place where it began to read."""

    cuts: list[tuple[Partition, int]] = []  # the partitions that had held any, each with the time that it is whole from
    has_expired: bool = False  # Kafka had deleted records that it was asked to read

    @property
    def since(self) -> datetime | None:
        return max((to_datetime(time) for _, time in self.cuts), default=None)


class Origin(Stored, frozen=True, kw_only=True, tag="origin"):
    """How a monitor's state was begun. All state of one generation was built with these settings."""

    written_as: ClassVar[int] = 1

    monitor: str
    sequence: int  # 1, and one more for each reset
    generation: int  # random, so that no other origin can ever claim this one's state
    identity: dict[str, Any]
    starts: dict[str, list[int]]  # by topic and partition
    topic_ids: dict[str, bytes]
    lost: bool = False  # the monitor had been running, and the record of that is gone
    state_version: int = 2  # the format that this generation's state has been brought up to
    log_position: int = 0  # where its changes begin on the change log
    beginning: Beginning | None = None  # None if the release that began it did not look
    awaits_keys: bool = False  # it reads Debezium's events, and none has yet shown whether they have message keys
    is_erased: bool = False  # the monitor was removed, and this generation has no state

    def start_of(self, partition: Partition) -> Mark:
        """Partitions that were added later start at 0."""
        starts = self.starts.get(partition.topic, [])
        return Mark(starts[partition.number] if partition.number < len(starts) else 0)


class StoredMute(Stored, frozen=True, kw_only=True, tag="mute"):
    """Beside the origins. It outlasts a reset, so that the same windows are left unlearnt again."""

    monitor: str
    mute: Mute


class Acceptance(Stored, frozen=True, kw_only=True, tag="acceptance"):
    """Beside the origins: what was firing at this time is to be taken as usual."""

    monitor: str
    generation: int
    group: str | None
    time: int


class SourceTable(Struct):
    """What one partition has seen of one table. Positions are in the order of commits."""

    newest: list[int] = []
    passed: list[int] = []  # `newest` some events ago
    forgotten: list[int] = []  # and some before that
    newest_time: int = 0
    snapshot: list[int] = []
    snapshot_began: bool = False
    snapshot_again: bool = False
    whole_rows: bool = False  # an event has shown that the database logs them
    compressed: bool = False  # two changes have had one position in a binlog
    last: tuple[int, int] = (0, 0)  # the digest of a binlog's latest change, and when it was made
    replaying: bool = False  # a compressed transaction seems to come again, and has not reached that change
    has_changed: bool = False  # by an event whose position is not known


class ChangeLog(Struct):
    """What it takes to tell a Debezium event that was sent again from a new one."""

    tables: dict[str, SourceTable] = {}
    recent: list[tuple[int, int]] = []  # the digests of the latest events, each with when it was made, in nanoseconds
    count: int = 0
    hollow: list[int] = []  # digests of rows that really held nothing but defaults
    unseen_past: bool = False  # events were counted by a release that kept none of this
    snapshot_again: tuple[list[int], int] | None = None  # the latest repeated snapshot, and when its first row was made


class Refusal(Struct, frozen=True, array_like=True):
    """The updates of a span whose groups had no seat."""

    updates: int = 0
    bloom: bytes = b""  # a compressed filter of those groups' names
    spared: list[str] = []  # groups that were never turned away, whatever the filter says


class Seat(Struct, frozen=True, array_like=True):
    """A group that a partition keeps."""

    score: int
    halvings: int  # of all scores so far, so that a seat is written only when its group has updates
    updates: int  # since it took the seat


class Lately(Struct, frozen=True, array_like=True):
    """A partition's latest events."""

    events: int = 0
    rejected: int = 0  # a bit for each, with the latest lowest
    written_at: int = 0  # the timestamp of the last one's record
    reason: str = ""  # the usual one, while most are rejected
    detail: str = ""
    pace: tuple[int, int] | None = None  # a record's timestamp and its own time, while those are far apart
    lag: int = 0  # of the own times behind the timestamps, when both last ran at one pace

    @property
    def is_mostly_rejected(self) -> bool:
        return 2 * self.rejected.bit_count() > self.events


class Witness(NamedTuple):
    """A record that was read."""

    offset: int
    digest: int


class RowNotes(Struct, frozen=True, array_like=True):
    """What an upsert monitor's shard knows beside its rows."""

    head: Mark | None = None  # of the latest cut that changed any
    partitions: int = 0  # that its topic had at first
    keys_differ: bool = False  # some record's message key has not given its row's id
    is_scattered: bool = False  # some row has come with no message key, or with another than before
    read_until: int = 0  # as in `RowsRead`, which says the same of a shard that is not changing
    unknown: list[bytes] = []  # the ids of rows whose latest update did not hold them


class RowPiece(Stored, frozen=True, kw_only=True, tag="rows"):
    """Some of the rows that a cut has changed, or of all a shard's."""

    after: Mark | None  # the cut that last changed any. None if there was none, or if these replace all
    is_last: bool
    rows: bytes  # a MessagePack map from each id to an encoded `Row`, or to nil


class RowsRead(Stored, frozen=True, kw_only=True, tag="rows_read"):
    """A shard that has reached this offset needs no tombstone that was written before `until`."""

    offset: int
    until: int


class ShardState(Struct, frozen=True, array_like=True):
    """All of a shard but its summaries and its seats."""

    topic_id: bytes = b""
    leader_epoch: int = -1  # of the last batch that was read, if that is known
    updates: int = 0
    filtered: int = 0
    rejected: dict[str, int] = {}
    watermark: list[int] = []
    refusal: Refusal = Refusal()  # of all time
    waiting: bytes = b""  # the roster's count of the groups that have no seat
    repeats: ChangeLog | None = None  # of a Debezium monitor
    lately: Lately = Lately()
    rows: RowNotes | None = None  # of an upsert monitor
    has_gaps: bool = False  # compaction had removed records before they were read
    witness: Witness | None = None  # the last record, where the broker gives no topic id


class ChangeHeader(Stored, frozen=True, kw_only=True, tag="change"):
    """As much of a change as says where it belongs."""

    generation: int
    partition: Partition
    after: Mark | None
    mark: Mark


class Change(ChangeHeader, frozen=True, kw_only=True, tag="change"):
    """What a shard gained from the state `after` to the state `mark`. A snapshot is the change from nothing."""

    state: ShardState
    seats: dict[str, Seat | None]  # those that changed, with None for one that was lost
    refusals: dict[int, Refusal]  # by pane
    summaries: Bundle
    rejected: dict[int, dict[str, int]] = {}  # events, by pane and by reason


class Progress(Struct, frozen=True, array_like=True):
    """One shard's position, as its owner sees it."""

    partition: Partition
    mark: Mark
    lag: int
    as_of: int | None  # the shard holds every record written before this time
    problem: Problem | None = None


class Heartbeat(Stored, frozen=True, kw_only=True, tag="heartbeat"):
    """An owner's word that its latest changes are still current."""

    generation: int
    sent_at: int
    shards: list[Progress]
    paused: str | None = None  # why it is not reading


class Published(Stored, frozen=True, kw_only=True, tag="published"):
    """What the estimation agent has said. A successor reports nothing older."""

    generation: int
    offsets: list[tuple[Partition, int]] = []
    next_pane: int | None = None
    late: int = 0
    newest: int = NO_TIME  # of the records' times
    newest_since: int = 0
    is_first_start: bool = True  # it has never caught up


class StoredHistory(Struct, frozen=True):
    """The past values of some signals of one series. The arrays are packed by column."""

    labels: list[str] = []
    start: int = 0
    fitted: int = 0
    amounts: bytes = b""
    hours: bytes = b""
    marks: bytes = b""
    names: dict[int, str] = {}  # of a field's values that are followed, by hash


class KeyRecords(Struct):
    """The totals of a series' heavy keys, by hash."""

    highest: dict[int, float] = {}  # that each has held for two calm windows
    fresh: dict[int, float] = {}  # the same, since the limits were last fitted
    latest: dict[int, float] = {}  # as shares


class StoredJudge(Struct, frozen=True):
    """What the rules of one series remember."""

    incidents: bytes = b"[]"  # as JSON, whose integers have no limit
    usual: dict[str, list[float]] = {}  # the latest calm values of users' rules, by their settings
    usual_keys: bytes = b""
    timezone: str | None = None  # of the histories
    histories: dict[str, StoredHistory] = {}
    records: KeyRecords = field(default_factory=KeyRecords)


class StoredAlerts(Struct, frozen=True):
    """Of windows, or of all time."""

    judges: dict[str, StoredJudge] = {}  # by series
    crowd: bytes = b"null"  # the incident of many groups at once, as JSON


class StoredSeries(Struct, frozen=True):
    """One series' latest window."""

    closed: int = 0  # windows so far
    empty_run: int = 0
    whole_from: int | None = None  # the first pane that is known to lack nothing
    panes: list[bytes] = []


class StoredWindows(Struct, frozen=True):
    next: int | None = None  # the pane to close
    updates: int = 0  # in all the panes that were closed
    series: dict[str, StoredSeries] = {}
    scores: dict[str, float] = {}  # of the groups that are followed
    lacking: int | None = None  # the latest pane with updates that no followed group had
    open_panes: list[Bundle] = []
    refusals: dict[int, Refusal] = {}  # of those
    rejected: dict[int, dict[str, int]] = {}  # of those too
    fields: dict[str, list[bytes]] = {}  # the panes of the latest window, by series


class Cursor(Struct, frozen=True, array_like=True):
    """How much of a shard the windows hold."""

    mark: Mark
    updates: int = 0
    time: int = NO_TIME  # of its watermark


class EstimationState(Stored, frozen=True, kw_only=True, tag="estimation"):
    """The estimation agent's windows and rules. From an older one it gets to the same place, by the same changes."""

    generation: int
    position: int = 0  # on the change log, before every change that is still needed
    cursors: list[tuple[Partition, Cursor]] = []
    windows: StoredWindows = StoredWindows()
    latest: bytes = b"[]"  # each series' latest window report, as JSON
    window_alerts: StoredAlerts = StoredAlerts()
    all_time_alerts: StoredAlerts = StoredAlerts()
    learnt_at: int = 0  # when the rules on all time last learnt
    accepted_at: int = 0  # the time of the latest acceptance that has been carried out

"""What workers store in Kafka and tell each other. Every later release must read these formats."""

from typing import Any, ClassVar, NamedTuple, Self

import msgspec
from msgspec import Struct

from cc_core.detection.automatic import Learnt
from cc_core.detection.change import RuleState
from cc_core.sketching import wire
from cc_core.sketching.batch import NO_TIME
from cc_core.summaries.groups import Refused
from cc_core.summaries.partition_clock import PartitionClock
from schemas.messages import Alert, AlertKey, Problem, Report

_MAGIC, _VERSION = b"CCST", 2


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Stored(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """A MessagePack map inside the checksummed envelope."""

    # What an earlier release would misread has a later version, which it refuses by name.
    written_as: ClassVar[int] = _VERSION

    def to_bytes(self) -> bytes:
        return wire.seal(_MAGIC, self.written_as, [wire.sized(msgspec.msgpack.encode(self, order="deterministic"))])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with wire.unseal(data, _MAGIC, _VERSION, f"stored {cls.__struct_config__.tag}") as reader:
            try:
                return msgspec.msgpack.decode(reader.sized(), type=cls)
            except (msgspec.MsgspecError, RecursionError) as error:
                raise ValueError(error) from None


class Origin(Stored, frozen=True, kw_only=True, tag="origin"):
    """How a monitor's state was begun. All state of one generation was built with these settings."""

    written_as: ClassVar[int] = 1

    monitor: str
    sequence: int  # 1, and one more for each reset
    generation: int  # random, so that no other origin can ever claim this one's state
    identity: dict[str, Any]
    starts: dict[str, list[int]]  # by topic and partition; partitions added later start at 0
    topic_ids: dict[str, bytes]
    lost: bool = False  # the monitor had been running, and the record of that is gone


class Bucket(Struct, frozen=True, array_like=True):
    """Where one of a fixed number of lots of groups is stored: as values of its own, which are never overwritten."""

    number: int
    written_at: int  # the position of the first value that named it
    digest: int
    pieces: int


class Share(Struct, frozen=True, array_like=True):
    """One group's updates in a span of one partition."""

    updates: int
    summary: bytes  # empty if there are none
    whole: bool


class GroupShard(Struct, frozen=True, array_like=True):
    score: tuple[int, int]
    all_time: Share
    panes: list[tuple[int, Share]]  # the open ones


class GroupShards(Stored, frozen=True, kw_only=True, tag="groups"):
    """A bucket of a shard."""

    groups: dict[str, GroupShard]


class StoredGroups(Struct, frozen=True):
    buckets: list[Bucket] = []
    waiting: bytes = b""
    refused: Refused = Refused()
    refused_by_pane: list[tuple[int, Refused]] = []


class StoredPanes(Struct, frozen=True):
    clock: int = NO_TIME
    recent: list[int] = []
    sealed: int = 0  # how many have gone to <app>.panes
    open: list[tuple[int, int, bytes]] = []  # each with its updates and its summary
    doubts: list[int] = []

    @property
    def partition_clock(self) -> PartitionClock:
        return PartitionClock(self.clock, self.recent, self.doubts)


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


class ChangeLog(Struct):
    """What it takes to tell a Debezium event that was sent again from a new one."""

    tables: dict[str, SourceTable] = {}
    recent: list[tuple[int, int]] = []  # the digests of the latest events, each with when it was made, in nanoseconds
    count: int = 0
    hollow: list[int] = []  # digests of rows that really held nothing but defaults
    unseen_past: bool = False  # events were counted by a release that kept none of this
    snapshot_again: tuple[list[int], int] | None = None  # the latest repeated snapshot, and when its first row was made


class Checkpoint(Stored, frozen=True, kw_only=True, tag="shard"):
    """A shard, as a table value and as a snapshot: a pure function of the records before `offset`."""

    generation: int
    topic: str
    topic_id: bytes
    partition: int
    offset: int
    updates: int
    summary: bytes  # of all time
    rejected: dict[str, int]
    filtered: int
    panes: StoredPanes
    leader_epoch: int = -1  # of the batch before `offset`, if that is known
    changes: ChangeLog | None = None  # of a Debezium monitor
    groups: StoredGroups | None = None  # once it has had one


class SealedPane(Stored, frozen=True, kw_only=True, tag="pane"):
    """One shard's part of a pane, which will not change again."""

    generation: int
    topic: str
    partition: int
    number: int  # counts this shard's sealed panes from 0
    pane: int
    updates: int
    summary: bytes
    groups: int = 0  # how many shares of it were sent before it
    refused: Refused = Refused()


class SealedShares(Stored, frozen=True, kw_only=True, tag="shares"):
    """Some groups of a sealed pane."""

    generation: int
    topic: str
    partition: int
    number: int
    pane: int
    shares: dict[str, Share]


class Progress(Struct, frozen=True):
    """One shard's position, as its owner sees it."""

    topic: str
    partition: int
    offset: int
    lag: int
    as_of: int | None  # the shard holds every record written before this time
    problem: Problem | None = None


class Heartbeat(Stored, frozen=True, kw_only=True, tag="heartbeat"):
    """An owner's word that its latest snapshots are still current."""

    written_as: ClassVar[int] = 1

    generation: int
    sent_at: int
    shards: list[Progress]
    paused: str | None = None  # why it is not reading


class StoredRule(Struct, frozen=True):
    settings: str
    state: RuleState
    message: str = ""  # of its latest alert
    keys: list[AlertKey] = []
    historical: bool = False
    learnt: Learnt | None = None  # of the automatic rule


class Reported(Stored, frozen=True, kw_only=True, tag="reported"):
    """What the estimation agent has said of all time. A successor reports nothing older."""

    generation: int
    offsets: list[tuple[str, int, int]] = []  # topic, partition, offset
    rules: dict[str, StoredRule] = {}
    learnt_at: int = 0
    usual_keys: bytes = b""


class StoredGroupWindows(Struct, frozen=True):
    bucket: Bucket | None = None
    lacking: int | None = None  # the latest pane with updates that no followed group had
    crowd: Alert | None = None  # the alert that stands for many groups, while it fires
    crowd_age: int = 0
    covered: bool = False  # whether the firing of the monitor's own rule was
    paged: bool = False


class ClosedWindows(Stored, frozen=True, kw_only=True, tag="windows"):
    """The estimation agent's windows, with its place on <app>.panes. An older one only repeats some reports."""

    generation: int
    next: int | None = None  # the pane to close
    closed: int = 0
    updates: int = 0
    empty_run: int = 0
    whole_from: int | None = None
    panes: list[bytes] = []  # of the latest window
    latest: Report | None = None
    rules: dict[str, StoredRule] = {}
    position: int = 0
    taken: dict[str, int] = {}
    newest: int = NO_TIME
    newest_since: int = 0
    usual_keys: bytes = b""
    groups: StoredGroupWindows | None = None  # once it has had one


class FollowedGroup(Struct, frozen=True):
    windows: ClosedWindows
    score: float
    announced: bool  # whether its automatic rule's firing had an alert of its own


class FollowedGroups(Stored, frozen=True, kw_only=True, tag="followed"):
    """The bucket of the estimation agent's windows."""

    groups: dict[str, FollowedGroup]


class GroupRules(Stored, frozen=True, kw_only=True, tag="group_rules"):
    """The state of groups' rules on all time: a bucket, or else the value that names it."""

    generation: int
    rules: dict[str, tuple[dict[str, StoredRule], bytes]] = {}  # with the usual keys
    bucket: Bucket | None = None

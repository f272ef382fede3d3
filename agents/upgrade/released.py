"""Versions 1 and 2 of a worker's state. They are only read."""

from msgspec import Raw, Struct

from cc_core.sketching.batch import NO_TIME
from schemas.messages import Alert, AlertKey, Report
from schemas.state import ChangeLog, Stored


class Refused(Struct, frozen=True):
    updates: int = 0
    names: bytes = b""


class Bucket(Struct, frozen=True, array_like=True):
    """Some groups, stored as pieces of their own."""

    number: int
    written_at: int
    digest: int
    pieces: int


class Share(Struct, frozen=True, array_like=True):
    """One group's updates in a span of one partition."""

    updates: int
    summary: bytes
    whole: bool


class GroupShard(Struct, frozen=True, array_like=True):
    score: tuple[int, int]
    all_time: Share
    panes: list[tuple[int, Share]]


class GroupShards(Stored, frozen=True, kw_only=True, tag="groups"):
    groups: dict[str, GroupShard]


class Groups(Struct, frozen=True):
    buckets: list[Bucket] = []
    waiting: bytes = b""
    refused: Refused = Refused()
    refused_by_pane: list[tuple[int, Refused]] = []


class Panes(Struct, frozen=True):
    clock: int = NO_TIME
    recent: list[int] = []
    sealed: int = 0  # how many have gone to <app>.panes
    open: list[tuple[int, int, bytes]] = []
    doubts: list[int] = []


class Checkpoint(Stored, frozen=True, kw_only=True, tag="shard"):
    generation: int
    topic: str
    topic_id: bytes
    partition: int
    offset: int
    updates: int
    summary: bytes
    rejected: dict[str, int]
    filtered: int
    panes: Panes
    leader_epoch: int = -1
    changes: ChangeLog | None = None
    groups: Groups | None = None


class _Sealed(Stored, frozen=True, kw_only=True):
    generation: int
    topic: str
    partition: int
    number: int  # counts its shard's sealed panes from 0
    pane: int


class SealedPane(_Sealed, frozen=True, kw_only=True, tag="pane"):
    summary: bytes
    groups: int = 0  # how many shares of it were sent before it
    refused: Refused = Refused()


class SealedShares(_Sealed, frozen=True, kw_only=True, tag="shares"):
    shares: dict[str, Share]


class VolumeState(Struct, frozen=True):
    hours: bytes = b""  # a compressed ring of each hour's least, most, sum and windows
    last_hour: int | None = None
    recent: list[int] = []


class ShapeState(Struct, frozen=True):
    labels: list[str] = []
    rows: bytes = b""
    errors: dict[str, float] = {}
    records: list[tuple[int, float]] = []


class Tolerance(Struct, frozen=True):
    noted: list[tuple[int, str, float, float]] = []  # hour, departure, the worst score of a stray, and of any window


class Episode(Struct, frozen=True):
    began: int
    kinds: list[str] = []
    key: int | None = None
    size: float = 0
    updates: int = 0
    lessons: list[Raw] = []  # its unusual windows


class Learnt(Struct, frozen=True):
    """Of the automatic rule, in version 2."""

    windows: int = 0
    first_hour: int | None = None
    zone: tuple[str, int] | None = None  # with its offset in hours
    volume: VolumeState = VolumeState()
    shape: ShapeState = ShapeState()
    tolerance: Tolerance = Tolerance()
    incident: Episode | None = None


class RuleState(Struct, frozen=True):
    firing: list[str] = []  # the signals that made it fire
    usual: dict[str, list[float]] = {}
    unusual: dict[str, list[float]] = {}


class Rule(Struct, frozen=True):
    settings: str
    state: RuleState
    message: str = ""
    keys: list[AlertKey] = []
    historical: bool = False
    learnt: Learnt | None = None


class Reported(Stored, frozen=True, kw_only=True, tag="reported"):
    generation: int
    offsets: list[tuple[str, int, int]] = []
    rules: dict[str, Rule] = {}
    learnt_at: int = 0
    usual_keys: bytes = b""


class GroupWindows(Struct, frozen=True):
    bucket: Bucket | None = None
    lacking: int | None = None
    crowd: Alert | None = None
    crowd_age: int = 0
    covered: bool = False


class ClosedWindows(Stored, frozen=True, kw_only=True, tag="windows"):
    generation: int
    next: int | None = None
    closed: int = 0
    updates: int = 0
    empty_run: int = 0
    whole_from: int | None = None
    panes: list[bytes] = []
    latest: Report | None = None
    rules: dict[str, Rule] = {}
    position: int = 0  # on <app>.panes
    taken: dict[str, int] = {}  # how many of each shard's sealed panes are done with
    newest: int = NO_TIME
    newest_since: int = 0
    usual_keys: bytes = b""
    groups: GroupWindows | None = None


class FollowedGroup(Struct, frozen=True):
    windows: ClosedWindows
    score: float
    announced: bool


class FollowedGroups(Stored, frozen=True, kw_only=True, tag="followed"):
    groups: dict[str, FollowedGroup]


class GroupRules(Stored, frozen=True, kw_only=True, tag="group_rules"):
    generation: int
    rules: dict[str, tuple[dict[str, Rule], bytes]] = {}
    bucket: Bucket | None = None

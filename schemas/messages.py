"""The JSON messages that ccount publishes. Later releases may add fields and statuses."""

from datetime import UTC, datetime, timedelta
from typing import Final, Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from cc_core import Estimate
from schemas.rejections import Reason

ReportStatus = Literal["ok", "catching_up", "partial", "broken"]
Measure = Literal["updates", "total"]

UPDATES: Final = "updates"
TOTAL: Final = "total"
MEASURES: tuple[Measure, Measure] = UPDATES, TOTAL
LATE = "late"  # beside the reasons for rejections, where a window tells what it lacks

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def to_milliseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def label(name: str, parameter: float | None) -> str:
    """A statistic as people are shown it, such as moment(0.5)."""
    return name if parameter is None else f"{name}({parameter:.12g})"


class Statistic(Struct, frozen=True, kw_only=True):
    """One estimate. Its numbers are null unless its status is "ok"."""

    name: str
    alpha: float | UnsetType = UNSET
    rate: float | UnsetType = UNSET
    value: int | float | None
    lower: int | float | None
    upper: int | float | None
    status: str

    @property
    def parameters(self) -> dict[str, float]:
        return {name: value for name, value in (("alpha", self.alpha), ("rate", self.rate)) if value is not UNSET}

    @property
    def label(self) -> str:
        return label(self.name, next(iter(self.parameters.values()), None))

    @property
    def estimate(self) -> Estimate | None:
        if self.value is None or self.lower is None or self.upper is None:
            return None
        return Estimate(self.value, self.lower, self.upper)


class KeyTotal(Struct, frozen=True):
    """A key with its total, or with the change in that. A key of several parts is a list."""

    key: str | list[str]
    value: int | float
    lower: int | float
    upper: int | float


class AlertKey(Struct, frozen=True):
    """A key behind an alert. `usual` is null if nothing was seen before."""

    key: str | list[str]
    value: int | float
    usual: int | float | None


class Watched(Struct, frozen=True, kw_only=True):
    """A value as the automatic rule saw it, with the range outside which it would breach."""

    name: str
    alpha: float | UnsetType = UNSET
    value: int | float
    expected_lower: float
    expected_upper: float

    @property
    def label(self) -> str:
        return label(self.name, None if self.alpha is UNSET else self.alpha)


class FieldValue(Struct, frozen=True):
    """A value that the automatic rule follows, by "updates" or by "total". The rest is null while it is not judged."""

    value: str
    measure: str
    amount: int | float
    usual: float | None = None
    expected_lower: float | None = None
    expected_upper: float | None = None


class FieldReport(Struct, frozen=True, kw_only=True):
    """A field's figures in one window, with its values as the keys. It has them only if its status is "ok"."""

    status: str
    statistics: list[Statistic]
    exact: bool = False
    top_keys: list[KeyTotal] = []
    keys_note: str | None = None
    values: list[FieldValue] = []


class Cause(Struct, frozen=True):
    """A value that explains a change, by its "updates" or its "total" in a window. `usual` is null if not yet known."""

    field: str
    value: str
    measure: str
    amount: int | float
    usual: int | float | None


class Learning(Struct, frozen=True):
    """How much the automatic rule has learnt, and what it judges volume against: starting, recent, daily or weekly."""

    windows: int
    days: float
    basis: str


class Window(Struct, frozen=True):
    """From `start` up to, and not including, `end`."""

    start: datetime
    end: datetime


class Mute(Struct, frozen=True):
    """Planned work, of one group or of the whole monitor."""

    group: str | None
    start: datetime
    end: datetime

    def added_to(self, earlier: "list[Mute]") -> "list[Mute]":
        """It ends any of them that is of the same series."""
        cut = [replace(each, end=min(each.end, self.start)) if each.group == self.group else each for each in earlier]
        return [each for each in (*cut, self) if each.start < each.end]


class Partitions(Struct, frozen=True):
    covered: int
    total: int


# The causes of two problems that withhold the figures of all time, and let windows go on.
COMPACTED = "compacted_topic"
MOSTLY_REJECTED = "mostly_rejected"
_WITH_WINDOWS = ("broken", COMPACTED), ("partial", MOSTLY_REJECTED)


class Problem(Struct, frozen=True):
    """Something that needs a person: what happened, and the way out."""

    cause: str
    message: str


class Report(Struct, frozen=True, kw_only=True, tag_field="kind", tag="report"):
    """A monitor's estimates at one moment, on <app>.estimates."""

    version: Literal[1] = 1
    monitor: str
    group: str | None = None  # left out of the monitor's own
    window: Window | None = None
    updates: int
    status: ReportStatus
    statistics: list[Statistic]
    partitions: Partitions
    generation: int = 0
    since: datetime | None = None  # of all time, if its topics had held earlier records
    as_of: datetime | None = None
    lag: int = 0
    rejected: dict[str, int] = {}
    filtered: int = 0
    late: int = 0
    firing: dict[str, str] = {}
    problems: list[Problem] = []
    exact: bool = False
    top_keys: list[KeyTotal] = []
    top_changes: list[KeyTotal] = []
    keys_note: str | None = None
    watched: list[Watched] = []
    learnt: Learning | None = None
    unusual: float | None = None  # of a group's window: how far it strays, where over 1 is a breach
    fields: dict[str, FieldReport] = {}  # of the monitor's own windows
    causes: dict[str, list[Cause]] = {}  # of the rules in `firing` that have any
    muted: bool = False  # so nothing was learnt from it
    mutes: list[Mute] = []  # those in force, on the monitor's own report of all time

    @property
    def has_current_windows(self) -> bool:
        """Of a report of all time. A problem that lets windows go on comes first if it is all that is wrong."""
        cause = self.problems[0].cause if self.problems else None
        is_covered = self.partitions.covered == self.partitions.total
        return self.status == "ok" or (is_covered and (self.status, cause) in _WITH_WINDOWS)


class Alert(Struct, frozen=True, kw_only=True, tag_field="kind", tag="alert"):
    """A rule starting or ceasing to fire, on <app>.alerts."""

    version: Literal[1] = 1
    id: str
    monitor: str
    group: str | None = None  # left out of the monitor's own
    rule: str
    state: Literal["firing", "resolved"]
    window: Window | None
    message: str
    keys: list[AlertKey] = []
    historical: bool = False
    groups: list[str] = []  # those that one of the monitor's own alerts stands for, the most unusual first
    covered: bool = False  # the monitor or a group has paged for the same incident, so this reaches no callback
    causes: list[Cause] = []  # the most telling first
    muted: bool = False  # it is then historical too, and reaches no callback


class Comparison(Struct, frozen=True, kw_only=True, tag_field="kind", tag="comparison"):
    """What `ccount compare --json` prints."""

    version: Literal[1] = 1
    updates: tuple[int, int]
    statistics: list[Statistic]
    top_changes: list[KeyTotal] = []
    keys_note: str | None = None
    causes: list[Cause] = []  # with the first side as the usual


class Rejection(Struct, frozen=True, kw_only=True, tag_field="kind", tag="rejection"):
    """Where a record is that was not counted, and why, on <app>.rejected."""

    version: Literal[1] = 1
    monitor: str
    topic: str
    partition: int
    offset: int
    timestamp: int
    reason: Reason
    detail: str
    event: int | None = None  # its place among the events of its record, from 0, if that has several


_encode = msgspec.json.Encoder().encode


def encode(message: object) -> bytes:
    """As JSON. The monitor's own messages have no "group"."""
    if isinstance(message, Report | Alert) and message.group is None:
        message = replace(message, group=UNSET, **{"unusual": UNSET} if isinstance(message, Report) else {})
    return _encode(message)

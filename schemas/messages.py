"""The JSON messages that ccount publishes. Later releases add fields and statuses, and remove none."""

from datetime import UTC, datetime, timedelta
from typing import Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType

from schemas.rejections import Reason

ReportStatus = Literal["ok", "catching_up", "partial", "broken"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def to_milliseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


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
    def label(self) -> str:
        parameter = self.rate if self.alpha is UNSET else self.alpha
        return self.name if parameter is UNSET else f"{self.name}({parameter:.12g})"


class Window(Struct, frozen=True):
    """From `start` up to, and not including, `end`."""

    start: datetime
    end: datetime


class Partitions(Struct, frozen=True):
    covered: int
    total: int


class Problem(Struct, frozen=True):
    """Something that needs a person: what happened, and the way out."""

    cause: str
    message: str


class Report(Struct, frozen=True, kw_only=True, tag_field="kind", tag="report"):
    """A monitor's estimates at one moment, on <app>.estimates."""

    version: Literal[1] = 1
    monitor: str
    window: Window | None = None
    updates: int
    status: ReportStatus
    statistics: list[Statistic]
    partitions: Partitions
    as_of: datetime | None = None
    lag: int = 0
    rejected: dict[str, int] = {}
    problems: list[Problem] = []


class Comparison(Struct, frozen=True, kw_only=True, tag_field="kind", tag="comparison"):
    """What `ccount compare --json` prints."""

    version: Literal[1] = 1
    updates: tuple[int, int]
    statistics: list[Statistic]


class Rejection(Struct, frozen=True, kw_only=True, tag_field="kind", tag="rejection"):
    """A record that was not counted, on <app>.rejected."""

    version: Literal[1] = 1
    monitor: str
    topic: str
    partition: int
    offset: int
    timestamp: int
    reason: Reason
    detail: str
    key: bytes | None
    value: bytes | None
    truncated: bool


encode = msgspec.json.Encoder().encode

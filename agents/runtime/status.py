"""The latest that a worker knows, for its web server. Reading it never waits on Kafka."""

from dataclasses import dataclass, field
from typing import NamedTuple

from agents import clock
from agents.kafka.history import History
from agents.kafka.topics import Compaction
from schemas.config.worker import Config
from schemas.messages import Mute, Problem, Report
from schemas.state import Acceptance, Partition

_PATIENCE = 20_000


class ShardFigures(NamedTuple):
    """As of the last acknowledged checkpoint, so a replay never makes a counter fall."""

    updates: int
    lag: int
    size: int


class GroupFigures(NamedTuple):
    reports: list[Report]  # of all time
    windows: list[Report]  # the latest of each
    left_out: int  # updates


@dataclass
class CallbackFigures:
    backlog: int | None = None  # None while it runs elsewhere
    failures: int = 0
    dropped: int = 0


@dataclass
class WorkerStatus:
    config: Config
    shards: dict[str, dict[Partition, ShardFigures]] = field(default_factory=dict)  # those owned here
    reports: dict[str, tuple[int, Report]] = field(default_factory=dict)  # of monitors summed here, with when
    windows: dict[str, Report] = field(default_factory=dict)  # the latest of each of those
    groups: dict[str, GroupFigures] = field(default_factory=dict)  # of those that have any
    history: History = field(init=False)  # of all monitors, wherever they are summed
    callbacks: dict[str, CallbackFigures] = field(default_factory=dict)  # those that have run here
    failing: dict[str, str] = field(default_factory=dict)  # agents that are being restarted, with why
    denied: dict[str, Problem] = field(default_factory=dict)  # monitors whose topics cannot be read
    unshared: dict[str, Problem] = field(default_factory=dict)  # monitors that another worker lacks
    rivals: bool = False  # and that worker has monitors that this one lacks, so it is no rolling addition
    stopped_by: Problem | None = None  # the last session's end, until this worker is at work again
    mutes: dict[str, list[Mute]] = field(default_factory=dict)  # by monitor
    acceptances: dict[str, list[Acceptance]] = field(default_factory=dict)  # by monitor
    compaction: dict[str, Compaction] = field(default_factory=dict)  # of the source topics, where Kafka tells
    idle_since: int | None = field(default_factory=clock.now)
    phase: str | None = "starting"  # None while it is at work
    heard_from_kafka: int = 0
    pulse: int = field(default_factory=clock.now)  # the supervisor's last turn

    def __post_init__(self) -> None:
        self.history = History({name: monitor.max_groups for name, monitor in self.config.monitors.items()})

    def unready(self) -> str | None:
        """Why this worker is not doing its work, if it is not."""
        if self.stopped_by:
            return self.stopped_by.message
        if self._silence() > 5000:
            return "Kafka is not answering"
        problems = [*self.denied.values(), *(self.unshared.values() if self.rivals else ())]
        return self.phase or next(iter([*(each.message for each in problems), *self.failing.values()]), None)

    def _silence(self) -> int:
        return clock.now() - self.heard_from_kafka if self.heard_from_kafka else 0

    def problems(self, monitor: str) -> list[Problem]:
        """Why this worker cannot do its part of a monitor. Reports tell of the problems of its data."""
        found = [self.stopped_by, self.denied.get(monitor), self.unshared.get(monitor)]
        if self._silence() > _PATIENCE:
            found.append(
                Problem("kafka_unreachable", f"Kafka at {', '.join(self.config.kafka.brokers)} is not answering")
            )
        elif self.idle_since and clock.now() - self.idle_since > _PATIENCE and not self.stopped_by:
            found.append(Problem("not_working", f"the worker is still {self.phase}"))
        own = (why for title, why in self.failing.items() if title.startswith(f"monitor {monitor}:"))
        return [*filter(None, found), *(Problem("agent_failing", why) for why in own)]

    def beat(self) -> None:
        self.pulse = clock.now()

    def may_be_replaced_after(self, silence: float) -> bool:
        """Whether the group may have given this worker's partitions to another, after so many milliseconds."""
        return silence > self.config.kafka.session_timeout - 1500

    def was_frozen(self) -> bool:
        return self.may_be_replaced_after(clock.now() - self.pulse)

    def unhealthy(self) -> str | None:
        """Why a restart would help. An outage of Kafka is no such reason."""
        return "the supervisor has stalled" if clock.now() - self.pulse > 120_000 else None

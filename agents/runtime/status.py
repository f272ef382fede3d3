"""The latest that a worker knows, for its web server. Reading it never waits on Kafka."""

from dataclasses import dataclass, field
from typing import NamedTuple

from agents import clock
from agents.kafka.history import History
from schemas.config.worker import Config
from schemas.messages import Report
from schemas.state import Partition


class ShardFigures(NamedTuple):
    """As of the last acknowledged checkpoint, so a replay never makes a counter fall."""

    updates: int
    lag: int
    size: int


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
    history: History = field(default_factory=History)  # of all monitors, wherever they are summed
    callbacks: dict[str, CallbackFigures] = field(default_factory=dict)  # those that have run here
    failing: dict[str, str] = field(default_factory=dict)  # agents that are being restarted, with why
    phase: str | None = "starting"  # None once the table is recovered
    heard_from_kafka: int = 0
    pulse: int = field(default_factory=clock.now)  # the supervisor's last turn

    def unready(self) -> str | None:
        """Why this worker is not doing its work, if it is not."""
        if self.heard_from_kafka and clock.now() - self.heard_from_kafka > 5000:
            return "Kafka is not answering"
        return self.phase or next(iter(self.failing.values()), None)

    def was_frozen(self) -> bool:
        """For so long that the group may have given this worker's partitions to another."""
        return clock.now() - self.pulse > self.config.kafka.session_timeout - 1500

    def unhealthy(self) -> str | None:
        """Why a restart would help. An outage of Kafka is no such reason."""
        return "the supervisor has stalled" if clock.now() - self.pulse > 120_000 else None

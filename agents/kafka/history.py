"""Recent reports and alerts, read from their topics: what the live page and `ccount watch` show."""

import asyncio
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass, field

import msgspec

from agents.kafka.cluster import LATEST, connect
from agents.kafka.fetcher import Fetched, Fetcher
from agents.kafka.topics import Topics
from schemas.config.worker import Kafka
from schemas.messages import Alert, Problem, Report
from schemas.state import Partition

_KEPT = 150
_READ_BACK = 5000  # messages, on starting
_DECODE = msgspec.json.Decoder(Report | Alert).decode


@dataclass
class Recent:
    """One monitor's. A failover can repeat windows and alerts, and the repeats are left out."""

    reports: deque[tuple[int, Report]] = field(default_factory=lambda: deque(maxlen=_KEPT))  # with when
    windows: deque[Report] = field(default_factory=lambda: deque(maxlen=_KEPT))
    alerts: deque[Alert] = field(default_factory=lambda: deque(maxlen=20))

    def add(self, message: Report | Alert, published_at: int) -> None:
        if isinstance(message, Alert):
            if message.window is None or message not in self.alerts:
                self.alerts.append(message)
        elif message.window is None:
            self.reports.append((published_at, message))
        else:
            while self.windows and (last := self.windows[-1].window) and last.end >= message.window.end:
                self.windows.pop()
            self.windows.append(message)

    def problems(self) -> list[Problem]:
        return self.reports[-1][1].problems if self.reports else []

    def view(self) -> dict[str, object]:
        return {"reports": list(self.reports), "windows": list(self.windows), "alerts": list(self.alerts)}


class History:
    def __init__(self) -> None:
        self.monitors: dict[str, Recent] = {}
        self.caught_up = asyncio.Event()

    def of(self, monitor: str) -> Recent:
        return self.monitors.get(monitor) or Recent()

    async def follow(self, kafka: Kafka, *, forever: bool = True) -> None:
        """Start again from a little way back, and read to the end or on without end."""
        self.caught_up.clear()
        partitions = [Partition(Topics(kafka).name(suffix), 0) for suffix in ("estimates", "alerts")]
        async with connect(kafka) as cluster:
            ends = await cluster.offsets(partitions, LATEST)
            self.monitors = {}
            with closing(Fetcher(cluster)) as fetcher:
                fetcher.positions = {partition: max(end - _READ_BACK, 0) for partition, end in ends.items()}
                async for fetched in fetcher.to_end():
                    self._take(fetched)
                self.caught_up.set()
                while forever:
                    for fetched in await fetcher.poll_surviving():
                        self._take(fetched)

    def _take(self, fetched: Fetched) -> None:
        for record in fetched.records():
            with suppress(msgspec.MsgspecError, ValueError):  # not ours, or of a kind that a later release added
                message = _DECODE(record.value or b"")
                self.monitors.setdefault(message.monitor, Recent()).add(message, record.timestamp)

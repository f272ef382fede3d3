"""What a worker lends to the shard and estimation agents of its monitors."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaProducer

from agents.kafka.cluster import Cluster
from agents.kafka.fetcher import Fetched
from agents.kafka.topics import Topics
from agents.runtime.group import Group
from agents.runtime.status import WorkerStatus
from schemas.config.connections import Registry
from schemas.config.worker import Kafka


@dataclass(frozen=True)
class Context:
    kafka: Kafka
    registry: Registry | None
    topics: Topics
    cluster: Cluster  # for short requests only
    producer: AIOKafkaProducer
    group: Group
    status: WorkerStatus


class Inbox:
    """One run of one monitor's agent, as the Faust agent that feeds it sees it.

    A run ends with its worker's ownership, with a freeze or with its first error. Whatever is still
    queued for it is then dropped, and the next run starts again from the table.
    """

    def __init__(self, accept: Callable[[Fetched], Awaitable[None]], status: WorkerStatus) -> None:
        self.lock = asyncio.Lock()  # held while the run's state changes
        self._accept, self._status = accept, status
        self._ended: asyncio.Future[Any] = asyncio.get_running_loop().create_future()

    async def deliver(self, results: list[Fetched]) -> None:
        for fetched in results:
            async with self.lock:
                if self._ended.done():
                    return
                try:
                    await self._accept(fetched)
                except Exception as error:
                    if not self._ended.done():
                        self._ended.set_exception(error)

    @property
    def open(self) -> bool:
        return not (self._ended.done() or self._status.was_frozen())

    def require_open(self) -> None:
        """Before anything is published: the run may have ended while it was working."""
        if not self.open:
            raise RuntimeError("the run has ended")

    async def watch(self) -> None:
        """Raise the first error. Cancelling this closes the inbox."""
        await self._ended

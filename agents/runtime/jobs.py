"""A worker's jobs, for as long as its assignment and the monitors' generations stay the same."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Mapping
from typing import Protocol

from aiokafka.errors import KafkaError

from agents.logs import describe, first_error, log, sparingly
from agents.runtime.context import Context
from schemas.errors import UserError
from schemas.state import Origin

_EXPECTED = (KafkaError, OSError, UserError, sqlite3.OperationalError)
_LAST_CHECKPOINT_SECONDS = 4


class Job(Protocol):
    async def run(self) -> None:
        """Until it is finished, is cancelled or fails."""

    async def finish(self) -> None:
        """Save what would otherwise be done again. It is cancelled next."""


class Jobs:
    def __init__(self, context: Context, origins: dict[str, Origin], jobs: Mapping[str, Callable[[], Job]]) -> None:
        """`jobs` are by their titles in the log."""
        self.epoch = context.group.epoch
        self.origins = origins
        self._context = context
        self._running: dict[str, Job] = {}
        self._tasks = [asyncio.create_task(self._keep_running(*item)) for item in jobs.items()]
        log.info("working on %d of %d table partitions", len(context.group.slots), context.kafka.state_partitions)

    async def _keep_running(self, title: str, make: Callable[[], Job]) -> None:
        """After any failure, drop all that is in memory and start again from what Kafka holds."""
        failing = self._context.status.failing
        while True:
            job = self._running[title] = make()
            recovered = asyncio.get_running_loop().call_later(5, failing.pop, title, None)
            try:
                return await job.run()
            except Exception as error:
                failing[title] = message = f"{title} failed and will start again: {describe(error)}"
                sparingly((title, type(first_error(error))), logging.WARNING, message)
                if not isinstance(first_error(error), _EXPECTED):
                    log.warning("%s", title, exc_info=error)
            finally:
                recovered.cancel()
                del self._running[title]
            await asyncio.sleep(1)

    async def end(self) -> None:
        """Finish them, if Kafka allows that promptly, and stop."""
        last = asyncio.gather(*(job.finish() for job in self._running.values()), return_exceptions=True)
        await asyncio.wait([last], timeout=_LAST_CHECKPOINT_SECONDS)
        for task in self._tasks:
            task.cancel()
        last.cancel()
        await asyncio.gather(last, *self._tasks, return_exceptions=True)
        self._context.status.failing.clear()

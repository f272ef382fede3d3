"""One run of one monitor's agent: from a recovery of the table until its state in memory is dropped."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from agents.runtime.consumer_group import Agent
from agents.runtime.context import Context
from schemas.config.monitor import Monitor
from schemas.state import Origin

_MOST_WAITING = 2  # events


@dataclass(frozen=True)
class Assigned:
    """The first event of a run: the agent takes up its state from the table."""


@dataclass(frozen=True)
class Stopping:
    """The last, if it ends in good order."""


class Run:
    """It ends with its worker's ownership, with a freeze or with its first error.

    Events that are still queued for it are then dropped, and the next run starts again from the table.
    """

    def __init__(self, context: Context, agent: Agent, monitor: Monitor, origin: Origin, first: Assigned) -> None:
        self.context = context
        self.monitor = monitor
        self.origin = origin
        self.resources = AsyncExitStack()  # released when it ends
        self.waiting = 0  # events that the agent has not finished with
        self.has_room = asyncio.Event()  # for another
        self._first = first
        self._put = context.group.sender(agent, origin.monitor)
        self._tasks: set[asyncio.Task[None]] = set()
        self._lock = asyncio.Lock()
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        """Raises the first error. Cancelling this ends the run."""
        try:
            await self.send(self._first)
            await self._ended
        finally:
            self._ended.cancel()
            async with self._lock:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)
                await self.resources.aclose()

    async def finish(self) -> None:
        """Faust holds its channels shut during a rebalance. The next owner then goes on from the last checkpoint."""
        if self.context.group.epoch is not None and self.may_publish:
            await self.send(Stopping())
            await asyncio.wait([self._ended])

    async def send(self, event: object) -> None:
        self.waiting += 1
        if self.waiting >= _MOST_WAITING:
            self.has_room.clear()
        await self._put((self, event))

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Beside the agent, until the run ends. An error in it ends the run."""

        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(done)
        self._tasks.add(task)

    def fail(self, error: BaseException) -> None:
        if not self.ended:
            self._ended.set_exception(error)

    def stop(self) -> None:
        if not self.ended:
            self._ended.set_result(None)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Around one event. An error in the block ends the run, and the run's end cuts the block short."""
        inside = True

        def cut_short(_: object) -> None:
            if inside:
                deadline.reschedule(0)

        try:
            async with self._lock, asyncio.timeout(None) as deadline:
                self._ended.add_done_callback(cut_short)
                try:
                    yield
                finally:
                    inside = False
                    self._ended.remove_done_callback(cut_short)
        except Exception as error:
            self.fail(error)
        self.waiting -= 1
        if self.waiting < _MOST_WAITING:
            self.has_room.set()

    @property
    def ended(self) -> bool:
        return self._ended.done()

    @property
    def may_publish(self) -> bool:
        return self.context.is_owner and not self.ended

    async def until_may_publish(self) -> None:
        """If the worker turns out to have been replaced, the run's end cuts this short."""
        while not self.may_publish:
            await asyncio.sleep(0.1)

"""One run of one monitor's agent: from a recovery of the table until its state in memory is dropped."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from agents.runtime.status import WorkerStatus


class Run:
    """It ends with its worker's ownership, with a freeze or with its first error.

    Events that are still queued for it are then dropped, and the next run starts again from the table.
    """

    def __init__(self, status: WorkerStatus) -> None:
        self._status = status
        self._lock = asyncio.Lock()
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Sole use of the run's state. An error in the block ends the run, and the run's end cuts the block short."""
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
            if not self._ended.done():
                self._ended.set_exception(error)

    @property
    def ended(self) -> bool:
        return self._ended.done()

    @property
    def may_publish(self) -> bool:
        return not (self.ended or self._status.was_frozen())

    def require_may_publish(self) -> None:
        """The run may have ended while it was working."""
        if not self.may_publish:
            raise RuntimeError("the run has ended")

    async def watch(self) -> None:
        """Raise the first error. Cancelling this ends the run."""
        await self._ended

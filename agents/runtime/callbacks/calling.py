"""An app's callbacks, and calling them so that none can hold the worker up."""

import asyncio
import inspect
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

TIMEOUT = 60  # seconds, after which a call counts as failed
_MOST_STUCK = 8  # threads cannot be stopped, so those that hang are limited


@dataclass
class Callback:
    kind: Literal["on_alert", "on_report"]
    name: str
    function: Callable[[Any], object]
    _threads: list[threading.Thread] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.kind}.{self.name}"

    async def call(self, message: object, loop: asyncio.AbstractEventLoop) -> None:
        """An async function runs on `loop`, and any other in a thread. Raises what it raises, or TimeoutError."""
        async with asyncio.timeout(TIMEOUT):
            if inspect.iscoroutinefunction(self.function):
                result: object = self.function(message)
            else:
                result = await asyncio.wrap_future(self._in_thread(message))
            if inspect.isawaitable(result):
                await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(_guarded(result), loop))

    def _in_thread(self, message: object) -> Future[object]:
        """Not the loop's pool, which counting needs, and which would wait at exit for a call that hangs."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= _MOST_STUCK:
            raise TimeoutError(f"{len(self._threads)} earlier calls have not returned")
        future: Future[object] = Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(self.function(message))
            except BaseException as error:
                future.set_exception(_ordinary(error))

        self._threads.append(threading.Thread(target=work, name=self.title, daemon=True))
        self._threads[-1].start()
        return future


def _ordinary(error: BaseException) -> BaseException:
    """As an error that a future can carry, and that stops nothing but the call."""
    if isinstance(error, Exception) and not isinstance(error, StopIteration):
        return error
    return RuntimeError(f"it raised {error!r}").with_traceback(error.__traceback__)


async def _guarded(call: Any) -> None:
    try:
        await call
    except BaseException as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise _ordinary(error) from None


def loop_apart() -> asyncio.AbstractEventLoop:
    """An event loop in a thread of its own, so that even an async function that blocks holds up no counting."""
    loop = asyncio.new_event_loop()

    def run() -> None:
        while True:
            with suppress(SystemExit):  # from a task that a callback started
                loop.run_forever()

    threading.Thread(target=run, name="callbacks", daemon=True).start()
    return loop

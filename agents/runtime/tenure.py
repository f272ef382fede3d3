"""A worker's agents, for as long as its assignment and the monitors' generations stay the same."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from agents.estimation_agent import Estimator
from agents.logs import describe, first_error, log, sparingly
from agents.runtime.context import Context
from agents.shard_agent import Feed
from schemas.config.monitor import Monitor
from schemas.errors import UserError
from schemas.state import Origin

_EXPECTED = (KafkaError, ProducerSendError, OSError, UserError)
_LAST_CHECKPOINT_SECONDS = 4


class Tenure:
    def __init__(self, context: Context, monitors: dict[str, Monitor], origins: dict[str, Origin]) -> None:
        self.epoch = context.group.epoch
        self.origins = origins
        self._context = context
        self._running: dict[str, Feed | Estimator] = {}
        slots = context.group.slots
        makers: dict[str, Callable[[], Feed | Estimator]] = {}
        for name, monitor in monitors.items():
            makers[f"monitor {name}: the shard agent"] = partial(Feed, context, monitor, origins[name], slots)
            if context.topics.slot(name) in slots:
                makers[f"monitor {name}: the estimation agent"] = partial(Estimator, context, monitor, origins[name])
        self._tasks = [asyncio.create_task(self._keep_running(*item)) for item in makers.items()]
        log.info("working on %d of %d table partitions", len(slots), context.kafka.state_partitions)

    async def _keep_running(self, title: str, make: Callable[[], Feed | Estimator]) -> None:
        """After any failure, drop all that is in memory and start again from what Kafka holds."""
        failing = self._context.status.failing
        while True:
            agent = self._running[title] = make()
            recovered = asyncio.get_running_loop().call_later(5, failing.pop, title, None)
            try:
                await agent.run()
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
        """Checkpoint, if Kafka allows it promptly, and stop."""
        feeds = [agent for agent in self._running.values() if isinstance(agent, Feed)]
        last = asyncio.gather(*(feed.checkpoint() for feed in feeds), return_exceptions=True)
        await asyncio.wait([last], timeout=_LAST_CHECKPOINT_SECONDS)
        for task in self._tasks:
            task.cancel()
        last.cancel()
        await asyncio.gather(last, *self._tasks, return_exceptions=True)
        self._context.status.failing.clear()

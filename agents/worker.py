"""A worker process: serves its port, joins the group, and keeps agents on what it is assigned."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from aiokafka.errors import KafkaError

from agents import clock
from agents.estimation_agent import EstimationEvents, estimation_agent
from agents.kafka.cluster import batch_bytes, connect, producing
from agents.kafka.origins import Origins
from agents.kafka.topics import Topics
from agents.logs import describe, first_error, log, sparingly
from agents.pipeline import reporting
from agents.pipeline.backtest import Backtest
from agents.runtime import delivery
from agents.runtime.callbacks import Callback
from agents.runtime.context import Context
from agents.runtime.group import Agent, Group, joined
from agents.runtime.inspection import CannotWorkError, Inspection
from agents.runtime.status import WorkerStatus
from agents.runtime.tenure import Job, Tenure
from agents.shard_agent import ShardEvents, shard_agent
from agents.web.server import serving
from cc_core.compiled import compile_from_now_on
from schemas.config.monitor import Monitor
from schemas.config.worker import Config
from schemas.inputs.function import Record
from schemas.inputs.records import RecordDecoder
from schemas.messages import Partitions, Problem
from schemas.state import Origin

_LONGEST_RECOVERY = 600_000  # after which Faust is taken to be stuck, and started again
_PATIENCE = 30_000  # at the start, with failures that may pass: longer than Kafka takes to replace a lost broker


def warm_up(*monitors: Monitor) -> None:
    """Compile the kernel and build the tables before anyone waits for this worker."""
    compile_from_now_on()
    sample = Monitor.model_validate(
        {"key": "k", "delta": "n", "time": "t", "window": "1s", "group_by": "n", "alphas": []}
    )
    values = [b'{"k": %d, "n": 1, "t": %d}' % (at % 50, at // 50) for at in range(600)]
    decoded = RecordDecoder(sample).decode([Record(value, timestamp=10**6) for value in values])
    for monitor in (sample, *monitors):
        backtest = Backtest("", monitor)
        list(backtest.run([decoded]))
        reporting.report(
            "", monitor, (backtest.shard.flush().projected() + backtest.shard.flush()), 0, partitions=Partitions(1, 1)
        )


class Worker:
    def __init__(
        self,
        config: Config,
        callbacks: Sequence[Callback] = (),
        callback_loop: asyncio.AbstractEventLoop | None = None,
        faust_overrides: dict[str, Any] | None = None,
    ) -> None:
        """Async callbacks run on `callback_loop`, or else on the worker's own."""
        self._config, self._callbacks, self._callback_loop = config, callbacks, callback_loop
        self._faust_overrides = faust_overrides or {}
        self._status = WorkerStatus(config)
        self._tenure: Tenure | None = None
        self._ending = asyncio.Lock()
        self._has_joined = False
        self._begun: set[str] = set()

    async def run(self) -> None:
        """Until cancelled. A lasting failure at the start is raised; a later one is waited out."""
        began = clock.now()
        async with serving(self._config.web, self._status):
            while True:
                try:
                    await self._session()
                except Exception as errors:
                    error = first_error(errors)
                    may_pass = isinstance(error, KafkaError) and error.retriable and clock.now() - began < _PATIENCE
                    if not (self._has_joined or may_pass):
                        raise error from None
                    cause = error.cause if isinstance(error, CannotWorkError) else "worker_failing"
                    self._status.phase = f"starting again after: {describe(error)}"
                    self._status.stopped_by, self._status.heard_from_kafka = Problem(cause, self._status.phase), 0
                    sparingly(("session", cause), logging.ERROR, self._status.phase)
                self._status.pulse = clock.now()
                await asyncio.sleep(2)

    async def _session(self) -> None:
        kafka, status = self._config.kafka, self._status
        topics = Topics(kafka)
        async with AsyncExitStack() as stack:
            cluster = await stack.enter_async_context(connect(kafka))
            inspection = Inspection(
                status, await stack.enter_async_context(connect(kafka)), [c.title for c in self._callbacks]
            )
            await inspection.prepare()
            producer = await stack.enter_async_context(producing(kafka, max_batch_size=batch_bytes(kafka)))
            origins = Origins(topics, await stack.enter_async_context(connect(kafka)))
            async with asyncio.timeout(60):
                await origins.read()
                for name, monitor in self._config.monitors.items():
                    if name not in origins.current:
                        lost = name in self._begun or await origins.was_lost(name, monitor)
                        await origins.begin(producer, name, monitor, lost)
                self._begun = set(origins.current)
                await asyncio.gather(*(delivery.register(topics, each) for each in self._callbacks))
            await asyncio.to_thread(warm_up, *self._config.monitors.values())
            await origins.read()  # or the time that this took would pass for Kafka's silence
            if not self._has_joined:
                gc.freeze()  # or each full collection walks the compiler's million objects
            agents: list[tuple[Agent[Any], str]] = [(shard_agent, name) for name in self._config.monitors]
            agents += [(estimation_agent, name) for name in self._config.monitors]
            group = await stack.enter_async_context(joined(topics, agents, self._faust_overrides))
            group.on_revoked = self._end_tenure
            stack.push_async_callback(self._end_tenure)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(origins.follow())
                tasks.create_task(inspection.keep_watch())
                tasks.create_task(status.history.follow(kafka))
                await self._supervise(
                    Context(kafka, self._config.registry, topics, cluster, producer, group, status), origins
                )

    async def _supervise(self, context: Context, origins: Origins) -> None:
        status, group, monitors = self._status, context.group, self._config.monitors
        worked_at = clock.now()
        while True:
            group.raise_if_crashed()
            current = {name: origins.current[name] for name in monitors}
            if self._tenure and (self._tenure.epoch, self._tenure.origins) != (group.epoch, current):
                await self._end_tenure()
            elif self._tenure and status.was_frozen():
                raise TimeoutError("this worker was frozen, and may have been replaced")
            elif self._tenure is None and group.epoch is not None:
                self._tenure, self._has_joined = Tenure(context, current, self._jobs(context, current)), True
                status.stopped_by = None
                self._compare_monitors(group)
            if self._tenure:
                worked_at = clock.now()
            elif clock.now() - worked_at > _LONGEST_RECOVERY:
                raise TimeoutError("joining the group and recovering the table took too long")
            status.phase = None if self._tenure else "joining the group and recovering the table"
            status.heard_from_kafka, status.pulse = origins.read_at, clock.now()
            status.idle_since = None if self._tenure else worked_at
            for name in monitors:
                for problem in status.problems(name):
                    if problem.cause in ("kafka_unreachable", "not_working", "monitors_differ"):
                        sparingly(problem.cause, logging.WARNING, problem.message)
            await asyncio.sleep(0.1)

    def _compare_monitors(self, group: Group) -> None:
        ours, others = set(self._config.monitors), group.monitors_by_slot().values()
        self._status.rivals = any(ours - theirs and theirs - ours for theirs in others)
        self._status.unshared = {
            name: Problem(
                "monitors_differ",
                f"another worker with app_id {self._config.kafka.app_id} lacks monitor {name}, so that is not counted "
                "whole. Give every worker the same monitors, or give each deployment a kafka.app_id of its own",
            )
            for name in ours
            if any(name not in theirs for theirs in others)
        }

    def _jobs(self, context: Context, origins: dict[str, Origin]) -> dict[str, Callable[[], Job]]:
        """What the table partitions that this worker owns give it to do."""
        slots = context.group.slots
        jobs: dict[str, Callable[[], Job]] = {}
        for name, monitor in self._config.monitors.items():
            jobs[f"monitor {name}: the shard agent"] = partial(ShardEvents, context, monitor, origins[name], slots)
            if context.topics.slot(name) in slots:
                jobs[f"monitor {name}: the estimation agent"] = partial(
                    EstimationEvents, context, monitor, origins[name]
                )
        if context.topics.slot(delivery.OWNER) in slots:
            loop = self._callback_loop or asyncio.get_running_loop()
            jobs |= {each.title: partial(delivery.Delivery, context, each, loop) for each in self._callbacks}
        return jobs

    async def _end_tenure(self) -> None:
        async with self._ending:
            if self._tenure:
                await self._tenure.end()
                self._tenure = None


async def run_until_signal(worker: Worker) -> None:
    """Run until SIGTERM or SIGINT, then checkpoint and leave the group."""
    task = asyncio.create_task(worker.run())

    def stop() -> None:
        if not task.cancelling():
            log.info("stopping")
            task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        await task

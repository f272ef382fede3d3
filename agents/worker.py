"""A worker process: serves its port, joins the group, and keeps agents on what it is assigned."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from aiokafka.errors import KafkaError

from agents import clock
from agents.engine.backtest import Backtest
from agents.engine.summing import reports
from agents.estimation_agent import estimation_agent
from agents.kafka.cluster import batch_bytes, connect, producing
from agents.kafka.origins import Origins
from agents.kafka.topics import Topics
from agents.logs import describe, first_error, log, sparingly
from agents.runtime.callbacks import delivery
from agents.runtime.callbacks.calling import Callback
from agents.runtime.consumer_group import ConsumerGroup, joined
from agents.runtime.context import Context
from agents.runtime.inspection import CannotWorkError, Inspection
from agents.runtime.jobs import Job, Jobs
from agents.runtime.run import Assigned, Run
from agents.runtime.sources import Sources
from agents.runtime.status import WorkerStatus
from agents.shard_agent import ShardsAssigned, shard_agent
from agents.upgrade.moving import Upgrade
from agents.web.server import serving
from cc_core.compiled import compile_from_now_on
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.worker import Config
from schemas.errors import UserError
from schemas.inputs.function import Record
from schemas.inputs.records import RecordDecoder
from schemas.messages import Problem
from schemas.state import Origin

_LONGEST_RECOVERY = 600_000  # after which Faust is taken to be stuck, and started again
_PATIENCE = 30_000  # at the start, with failures that may pass: longer than Kafka takes to replace a lost broker


def warm_up(*monitors: Monitor) -> None:
    """Compile the kernel and build the tables before anyone waits for this worker."""
    compile_from_now_on()
    settings = {"key": "k", "delta": "n", "time": "t", "window": "1s", "group_by": "n", "fields": "k/8", "alphas": []}
    sample = Monitor.model_validate(settings)
    values = [b'{"k": %d, "n": 1, "t": %d}' % (at % 50, at // 50) for at in range(600)]
    decoded = RecordDecoder(sample).decode([Record(value, timestamp=10**6) for value in values])
    for monitor in (sample, *monitors):
        backtest = Backtest("", monitor)
        list(backtest.run([decoded if monitor is sample else replace(decoded, fields={})]))
        stored = (backtest.summary.projected() + backtest.summary).to_bytes()
        reports.of_all_time(monitor.questions, Summary.from_bytes(stored), "ok", 0)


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
        self._jobs: Jobs | None = None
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
                self._status.beat()
                await asyncio.sleep(2)

    async def _session(self) -> None:
        kafka, status = self._config.kafka, self._status
        topics = Topics.of(self._config)
        async with AsyncExitStack() as stack:
            cluster = await stack.enter_async_context(connect(kafka))
            inspection = Inspection(
                status, await stack.enter_async_context(connect(kafka)), [c.title for c in self._callbacks]
            )
            await inspection.prepare()
            producer = await stack.enter_async_context(producing(kafka, max_batch_size=batch_bytes(kafka)))
            origins = Origins(topics, await stack.enter_async_context(connect(kafka)))
            status.mutes = origins.mutes
            status.acceptances = origins.acceptances
            async with asyncio.timeout(60):
                await origins.read()
                for name, monitor in self._config.monitors.items():
                    if not origins.has_state(name):
                        lost = (name in self._begun and name not in origins.current) or await origins.was_lost(
                            name, monitor
                        )
                        await origins.begin(producer, name, monitor, lost)
                self._begun = set(origins.current)
                await asyncio.gather(*(delivery.register(topics, each) for each in self._callbacks))
            self._tell_of_state(origins)
            await asyncio.to_thread(warm_up, *self._resumed(origins.current).monitors.values())
            await Upgrade(topics, cluster, producer, status.beat).run(origins, self._config.monitors)
            await origins.read()  # or the time that this took would pass for Kafka's silence
            if not self._has_joined:
                gc.freeze()  # or each full collection walks the compiler's million objects
            agents = shard_agent, estimation_agent
            group = await stack.enter_async_context(
                joined(topics, agents, self._config.monitors, self._faust_overrides)
            )
            group.on_revoked = self._end_jobs
            stack.push_async_callback(self._end_jobs)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(origins.follow())
                tasks.create_task(inspection.keep_watch())
                tasks.create_task(status.history.follow(kafka))
                context = Context(kafka, topics, cluster, producer, group, status)
                tasks.create_task(self._settle(context, origins))
                await self._supervise(context, origins, inspection)

    def _resumed(self, origins: Mapping[str, Origin]) -> Config:
        """Return the configuration, with the monitors as their stored state has them go on."""
        monitors = {name: each.resuming(origins[name].identity) for name, each in self._config.monitors.items()}
        return self._config.model_copy(update={"monitors": monitors})

    def _tell_of_state(self, origins: Origins) -> None:
        for name, resumed in self._resumed(origins.current).monitors.items():
            if resumed.buckets != self._config.monitors[name].buckets:
                log.info("monitor %s began with the paper's sketches, and keeps them. A reset gives it buckets", name)
        for name in filter(origins.has_state, origins.current.keys() - self._config.monitors.keys()):
            log.warning("monitor %s is not in the configuration. `ccount reset` deletes its stored keys", name)

    async def _settle(self, context: Context, origins: Origins) -> None:
        """Wait for the first records of the monitors whose settings depend on those."""
        while True:
            for name in self._config.monitors:
                if origins.current[name].awaits_keys:
                    with suppress(KafkaError, UserError):  # the inspection tells of them
                        await origins.settle(context.producer, origins.current[name])
            await asyncio.sleep(0.5)

    async def _supervise(self, context: Context, origins: Origins, inspection: Inspection) -> None:
        status, group, monitors = self._status, context.group, self._config.monitors
        joined_at = worked_at = clock.now()  # the last time that it had jobs, and that they could publish
        provided_for = None
        while True:
            group.raise_if_crashed()
            current = {name: origins.current[name] for name in monitors}
            if current != provided_for:
                await inspection.provide_for(self._resumed(current))
                provided_for = current
            if self._jobs and (self._jobs.epoch, self._jobs.origins) != (group.epoch, current):
                await self._end_jobs()
            elif self._jobs and status.was_frozen():
                raise TimeoutError("this worker was frozen, and may have been replaced")
            elif self._jobs is None and group.epoch is not None:
                self._jobs = Jobs(context, current, self._assigned(context, current))
                self._has_joined = True
                status.stopped_by = None
                self._compare_monitors(group)
            if self._jobs:
                joined_at = clock.now()
            elif clock.now() - joined_at > _LONGEST_RECOVERY:
                raise TimeoutError("joining the group and recovering the table took too long")
            status.phase = self._phase(context)
            if not status.phase:
                worked_at = clock.now()
            status.idle_since = worked_at if status.phase else None
            status.heard_from_kafka = origins.read_at
            status.beat()
            for name in monitors:
                for problem in status.problems(name):
                    if problem.cause in ("kafka_unreachable", "not_working", "monitors_differ"):
                        sparingly(problem.cause, logging.WARNING, problem.message)
            await asyncio.sleep(0.25 if self._jobs else 0.05)

    def _phase(self, context: Context) -> str | None:
        if not self._jobs:
            return "joining the group and recovering the table"
        return None if context.is_owner else "waiting for the consumer group's coordinator"

    def _compare_monitors(self, group: ConsumerGroup) -> None:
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

    def _assigned(self, context: Context, origins: dict[str, Origin]) -> dict[str, Callable[[], Job]]:
        """What the table partitions that this worker owns give it to do."""
        slots = context.group.slots
        monitors = self._resumed(origins).monitors
        assigned = ShardsAssigned(Sources(context.kafka, monitors))
        jobs: dict[str, Callable[[], Job]] = {}
        for name, monitor in monitors.items():
            run = partial(Run, context, monitor=monitor, origin=origins[name])
            jobs[f"monitor {name}: the shard agent"] = partial(run, shard_agent, first=assigned)
            if context.topics.slot(name) in slots:
                jobs[f"monitor {name}: the estimation agent"] = partial(run, estimation_agent, first=Assigned())
        if context.topics.slot(delivery.OWNER) in slots:
            loop = self._callback_loop or asyncio.get_running_loop()
            jobs |= {each.title: partial(delivery.Delivery, context, each, loop) for each in self._callbacks}
        return jobs

    async def _end_jobs(self) -> None:
        async with self._ending:
            if self._jobs:
                await self._jobs.end()
                self._jobs = None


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

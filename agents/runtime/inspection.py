"""Checks, at the start and every few seconds after, that ccount's topics and rights are what it needs."""

import asyncio
import logging
from collections.abc import Sequence

from aiokafka.errors import KafkaError

from agents.kafka import rights
from agents.kafka.cluster import Cluster
from agents.kafka.topics import Topics, compaction_of
from agents.logs import log, sparingly
from agents.runtime.status import WorkerStatus
from schemas.config.worker import Config
from schemas.errors import UserError
from schemas.messages import Problem

_INTERVAL = 4  # seconds


class CannotWorkError(UserError):
    """No monitor can go on until someone acts."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class Inspection:
    def __init__(self, status: WorkerStatus, cluster: Cluster, callbacks: Sequence[str]) -> None:
        self._status, self._cluster, self._topics = status, cluster, Topics.of(status.config)
        self._callbacks = callbacks
        self._rights = rights.needed(status.config, callbacks)
        self._ids: dict[str, bytes] = {}

    async def prepare(self) -> None:
        """Create the topics that are missing."""
        await self._check_rights()
        notes = await self._topics.create(self._cluster)
        notes += await self._check_topics()
        await self._check_rights()
        if lacking := await rights.denied(self._cluster, rights.for_lag_tools(self._status.config)):
            notes.append(f"lag tools will show nothing, since {rights.grant(lacking)}")
        for note in notes:
            log.warning("%s", note)

    async def provide_for(self, resumed: Config) -> None:
        """Create any further topic that the monitors need, as their stored state has them go on."""
        if (topics := Topics.of(resumed)) != self._topics:
            await topics.create(self._cluster)
            self._topics = topics
            self._rights = rights.needed(resumed, self._callbacks)
            self._ids = {name: known for name, known in self._ids.items() if name in topics.wanted()}

    async def keep_watch(self) -> None:
        while True:
            await asyncio.sleep(_INTERVAL)
            try:
                await self._check_rights()
                await self._check_topics()
            except KafkaError as error:
                if not error.retriable:
                    raise

    async def _check_rights(self) -> None:
        lacking = await rights.denied(self._cluster, self._rights)
        if any(right.monitor is None for right in lacking):
            raise CannotWorkError("access_denied", rights.grant(lacking))
        self._status.denied = {
            name: Problem("access_denied", rights.grant(own))
            for name in self._status.config.monitors
            if (own := [right for right in lacking if right.monitor == name])
        }
        for name, problem in self._status.denied.items():
            sparingly((name, problem.cause), logging.ERROR, f"monitor {name}: {problem.message}")

    async def _check_topics(self) -> list[str]:
        ids = {name: info.id for name, info in (await self._cluster.describe(self._topics.wanted())).items()}
        if deleted := [name for name, known in self._ids.items() if ids.get(name) != known]:
            raise CannotWorkError("topics_deleted", f"topics were deleted under the worker: {', '.join(deleted)}")
        self._ids = ids
        sources = [topic for monitor in self._status.config.monitors.values() for topic in monitor.topic]
        self._status.compaction |= await compaction_of(self._cluster, sources)
        faults, warnings = await self._topics.faults(self._cluster)
        if faults:
            raise CannotWorkError("wrong_topic_settings", "; ".join(faults))
        return warnings

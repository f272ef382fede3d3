"""Hands each alert or report to a callback, at least once.

Messages are read back from their topic, so the backlog waits in Kafka and the agents never wait for a
callback. Each callback's place is the committed offset of a consumer group of its own.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from agents import clock
from agents.kafka.cluster import consuming
from agents.kafka.topics import Topics
from agents.logs import describe, place_of, sparingly
from agents.runtime.callbacks.backlog import Backlog, Waiting
from agents.runtime.callbacks.calling import Callback
from agents.runtime.context import Context
from agents.runtime.status import CallbackFigures
from schemas.messages import Alert, Report

OWNER = "ccount.callbacks"  # all run where this name's table partition is; no monitor can be called so
MOST_REPORTS = 100_000  # that may wait for a callback. Alerts wait for as long as their topic keeps them
_RECOMMIT = 60_000  # Kafka forgets an offset that is not committed for a week


def _source(topics: Topics, callback: Callback) -> TopicPartition:
    return TopicPartition(topics.name("alerts" if callback.kind == "on_alert" else "estimates"), 0)


async def register(topics: Topics, callback: Callback) -> None:
    """Start a new callback at the end of its topic. Every worker does so before it can publish anything."""
    source = _source(topics, callback)
    async with consuming(topics.kafka, topics.name(callback.title), source) as consumer:
        ends = await consumer.end_offsets([source])  # first, so that a worker that loses the race skips nothing
        if await consumer.committed(source) is None:
            await consumer.commit(ends)


class Delivery:
    def __init__(self, context: Context, callback: Callback, loop: asyncio.AbstractEventLoop) -> None:
        self._context, self._callback, self._loop = context, callback, loop
        self._source = _source(context.topics, callback)
        kind = Alert if callback.kind == "on_alert" else Report
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(kind).decode
        self._backlog = Backlog()
        self._figures = context.status.callbacks.setdefault(callback.title, CallbackFigures())
        self._consumer: AIOKafkaConsumer | None = None
        self._read = self._end = 0  # offsets: after the last message taken into the backlog, and of the topic's end

    async def run(self) -> None:
        context = self._context
        try:
            async with consuming(context.kafka, context.topics.name(self._callback.title), self._source) as consumer:
                self._read, self._consumer = await consumer.position(self._source), consumer
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._keep_place(consumer))
                    while True:
                        await self._step(consumer)
        finally:
            self._figures.backlog = None

    async def finish(self) -> None:
        if self._consumer:
            await self._consumer.commit({self._source: self._place})

    @property
    def _place(self) -> int:
        first = self._backlog.first_offset
        return self._read if first is None else first

    async def _keep_place(self, consumer: AIOKafkaConsumer) -> None:
        committed, committed_at = -1, 0
        while True:
            if self._place != committed or clock.now() - committed_at > _RECOMMIT:
                committed, committed_at = self._place, clock.now()
                await consumer.commit({self._source: committed})
            self._end = (await consumer.end_offsets([self._source]))[self._source]
            self._figures.backlog = max(self._end - self._place, 0)
            await asyncio.sleep(0.5)

    async def _step(self, consumer: AIOKafkaConsumer) -> None:
        if self._callback.kind == "on_report" and self._end - self._place > MOST_REPORTS:
            place, self._backlog = self._place, Backlog()
            self._read = max(self._read, self._end - MOST_REPORTS * 9 // 10)
            consumer.seek(self._source, self._read)
            self._give_up(place, self._read - place)
        if not self._backlog.fresh:
            await self._fetch(consumer, 0 if self._backlog.to_try() else 1)
        for waiting in self._backlog.to_try():
            if await self._call(waiting):
                return
        if self._backlog.to_try():
            if self._backlog.fresh:
                await asyncio.sleep(self._backlog.pause)
            else:  # a new message ends the pause
                await self._fetch(consumer, self._backlog.pause)

    async def _fetch(self, consumer: AIOKafkaConsumer, seconds: float) -> None:
        for record in (await consumer.getmany(timeout_ms=int(1000 * seconds), max_records=100)).get(self._source, []):
            with suppress(msgspec.MsgspecError, ValueError):  # not ours, or of a kind that a later release added
                message = self._decode(record.value or b"")
                if not (isinstance(message, Alert) and (message.historical or message.covered)):
                    self._backlog.fresh.append(Waiting(record.offset, message))
            self._read = record.offset + 1

    async def _call(self, waiting: Waiting) -> bool:
        while not self._context.is_owner:
            await asyncio.sleep(0.1)
        try:
            await self._callback.call(waiting.message, self._loop)
        except Exception as error:
            self._figures.failures += 1
            said = f"{self._callback.title} failed, and will be called again: {describe(error)}{place_of(error)}"
            sparingly((self._callback.title, "failed"), logging.WARNING, said)
            if given_up := self._backlog.failed(waiting):
                self._give_up(given_up.offset, 1)
            return False
        self._backlog.succeeded(waiting)
        return True

    def _give_up(self, offset: int, count: int) -> None:
        self._figures.dropped += count
        said = f"{self._callback.title}: gave up {count:,} of {self._source.topic}, from offset {offset}"
        sparingly((self._callback.title, "dropped"), logging.ERROR, said)

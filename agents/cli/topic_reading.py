"""Reading a topic for a command. It joins no group, and creates and commits nothing."""

import asyncio
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, aclosing, closing, contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from agents import logs
from agents.cli.running import in_plain_words
from agents.kafka.beginnings import Start, as_new, find_start
from agents.kafka.cluster import LATEST, Cluster, connect, partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.kafka.origins import Origins
from agents.kafka.schema_registry import learn_schemas
from agents.kafka.topics import Topics, compaction_of
from schemas.config.connections import Registry
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.errors import UserError
from schemas.inputs.decoded import Decoded
from schemas.inputs.records import Content, KafkaRecord, RecordDecoder
from schemas.inputs.updates import Memory
from schemas.messages import Mute
from schemas.state import Beginning, Partition

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

_ALL_TIME = range(2**62)
_FETCH_BYTES = 2**20  # one is held for each partition


class TopicReader:
    def __init__(self, runner: asyncio.Runner, cluster: Cluster, kafka: Kafka, registry: Registry | None) -> None:
        self.registry = registry
        self.count = 0  # records whose updates were asked for
        self._runner = runner
        self._cluster = cluster
        self._kafka = kafka
        self._has_gaps: set[str] = set()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return self._runner.run(work)

    def offsets(self, topics: Sequence[str], start: Start = "earliest") -> tuple[dict[Partition, range], Beginning]:
        """Return the offsets from a start to the end, and what they leave out."""
        found = self._run(self._cluster.describe(topics))
        if missing := [each for each in topics if each not in found]:
            raise UserError(f"topic {missing[0]} does not exist")
        starts, beginning = self._run(find_start(self._cluster, partitions_of(found), start))
        ends = self._run(self._cluster.offsets(starts, LATEST))
        return {each: range(starts[each], ends[each]) for each in starts}, beginning

    def settled(self, monitor: Monitor) -> Monitor:
        return self._run(as_new(self._cluster, monitor))

    def _fetches(self, partition: Partition, offsets: range) -> Iterator[Fetched]:
        async def after(offset: int) -> Fetched:
            with closing(Fetcher(self._cluster, min_bytes=0, most_bytes=_FETCH_BYTES)) as fetcher:
                fetcher.positions[partition] = offset
                async with aclosing(fetcher.to_end()) as fetches:
                    return await anext(fetches)

        offset = offsets.start
        while offset < offsets.stop and (fetched := self._run(after(offset))).stop > offset:
            if fetched.has_gaps:
                self._has_gaps.add(partition.topic)
            offset = fetched.stop
            yield fetched

    def latest(self, topic: str, count: int) -> list[list[KafkaRecord]]:
        """About so many records, by partition. Large ones are fewer."""
        offsets = self.offsets([topic])[0]
        share = count // max(sum(map(bool, offsets.values())), 1) + 1
        return [
            [record for fetched in islice(self._fetches(each, own[-share:]), 8) for record in fetched.records()]
            for each, own in offsets.items()
        ]

    def updates(
        self,
        monitor: Monitor,
        partition: Partition,
        offsets: range,
        memory: Memory | None,
        bar: "Bar",
        times: range = _ALL_TIME,
    ) -> Iterator[Decoded]:
        """Yield those of the records with timestamps among these `times`. Those may be anywhere in the log."""
        decoder = RecordDecoder(monitor)
        for fetched in self._fetches(partition, offsets):
            for chunk in fetched.chunks(1)[0]:
                records = [each for each in chunk.records if each.offset < offsets.stop]
                records = [each for each in records if times.start <= each.timestamp < times.stop or each.timestamp < 0]
                self.count += len(records)
                self.learn_schemas(decoder, partition.topic, records)
                yield from (decoded for _, decoded in decoder.runs(records, memory, source=partition))
            bar.advance(min(fetched.stop, offsets.stop) - fetched.start)

    def learn_schemas(self, decoder: RecordDecoder, topic: str, records: Sequence[Content]) -> None:
        if self.registry:
            self._run(learn_schemas(self.registry, decoder, topic, records))

    def is_compacted(self, topic: str) -> bool:
        """Where Kafka does not tell, as far as it has been read."""
        compaction = self._run(compaction_of(self._cluster, [topic])).get(topic)
        return compaction.is_on if compaction else topic in self._has_gaps

    def mutes(self, monitor: str) -> list[Mute]:
        """None are known to someone who may not read the workers' topics."""
        with suppress(UserError):
            return self._run(Origins.of(Topics(self._kafka), self._cluster)).mutes[monitor]
        return []


class Bar:
    """Of records, on a terminal."""

    def __init__(self, progress: "Progress | None", total: int) -> None:
        self._progress = progress
        self._task = progress.add_task("", total=total) if progress else None

    def advance(self, records: int) -> None:
        if self._progress and self._task is not None:
            self._progress.advance(self._task, records)


@contextmanager
def reading_topics(kafka: Kafka, registry: Registry | None) -> Iterator[TopicReader]:
    logs.configure(False)
    with in_plain_words(), asyncio.Runner() as runner:
        stack = AsyncExitStack()
        try:
            yield TopicReader(runner, runner.run(stack.enter_async_context(connect(kafka))), kafka, registry)
        finally:
            runner.run(stack.aclose())

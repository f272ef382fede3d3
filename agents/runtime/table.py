"""One generation of one monitor's values in the Faust table."""

import asyncio
from collections.abc import Collection, Iterable, Mapping, Sequence

from agents.pipeline.buckets import piece_names, place_of
from agents.runtime.context import Context
from schemas.state import Bucket, Origin, Partition

_HEAD = "head."


class MonitorTable:
    """Keys hold the origin's sequence number, so a reset leaves all earlier values behind, damaged ones too.

    A value's subject is a shard's partition, or a name for what the estimation agent keeps.
    """

    def __init__(self, context: Context, origin: Origin) -> None:
        self._context, self._group, self._topics, self._origin = context, context.group, context.topics, origin

    def value(self, subject: Partition | str) -> "TableValue":
        name = subject if isinstance(subject, str) else f"{subject.topic}/{subject.number}"
        slot = self._topics.slot(self._origin.monitor, None if isinstance(subject, str) else subject)
        return TableValue(
            self._context, slot, f"{self._origin.monitor}/{self._origin.sequence}/{name}", self._origin.generation
        )

    async def drop_earlier(self) -> None:
        """Delete what resets have left behind in this worker's table partitions, and its snapshots' pieces."""
        monitor, topics = self._origin.monitor, self._topics

        async def drop(key: str) -> None:
            _, sequence, name, *rest = key.split("/")
            source = Partition(name, int(rest[0])) if rest and rest[0].isdecimal() else None
            if int(sequence) < self._origin.sequence and (slot := topics.slot(monitor, source)) in self._group.slots:
                if source and rest[1:]:
                    await self._context.publish("snapshots", monitor, key, None)
                await self._group.store(slot, key, None)

        await asyncio.gather(*map(drop, self._group.stored_keys(f"{monitor}/")))


def piece_in(key: str, origin: Origin) -> tuple[Partition, str] | None:
    """If this is the key of a piece of one of the origin's shards."""
    match key.split("/"):
        case origin.monitor, _, topic, number, generation, name if generation == f"g{origin.generation}":
            return Partition(topic, int(number)), name
    return None


class TableValue:
    """One value, or with groups a head and the pieces that it names.

    Nothing fences a deposed worker, so no piece is overwritten, and each head has its position in its key. The one
    with the highest position counts. Its pieces were stored before it, and a piece is deleted only when it is older
    than a change that a stored head has passed. So that head is always complete, whoever wrote last.
    """

    def __init__(self, context: Context, slot: int, key: str, generation: int) -> None:
        self._group, self._slot, self._key = context.group, slot, key
        self.prefix = f"{key}/g{generation}/"  # of the keys of its heads and pieces
        self._names = {each.removeprefix(self.prefix) for each in self._group.stored_keys(self.prefix)}
        self.position = max(self._heads(), default=-1)
        self._stale: set[str] = set()

    def _heads(self) -> list[int]:
        return [int(name.removeprefix(_HEAD)) for name in self._names if name.startswith(_HEAD)]

    def load(self) -> bytes | None:
        return self._group.load(self._key) if self.position < 0 else self.piece(f"{_HEAD}{self.position}")

    def piece(self, name: str) -> bytes | None:
        return self._group.load(self.prefix + name)

    async def store(
        self, value: bytes, position: int, buckets: Sequence[Bucket] | None, pieces: Mapping[str, bytes]
    ) -> None:
        """`pieces` are those of the `buckets` that have changed since the last position."""
        if buckets is None and self.position < 0:
            return await self._group.store(self._slot, self._key, value)
        await self._store(pieces.items())
        await self._store([(f"{_HEAD}{position}", value)])
        changed, named = (
            {place_of(name)[0] for name in pieces},
            {n for each in buckets or () for n in piece_names(each)},
        )
        for name in self._names - named:
            if not name.startswith(_HEAD) and (place := place_of(name))[0] in changed and place[1] <= self.position:
                self._stale.add(name)
        self._stale |= {f"{_HEAD}{each}" for each in self._heads() if each < position}
        self.position = position

    @property
    def stale_pieces(self) -> Collection[str]:
        return [name for name in self._stale if not name.startswith(_HEAD)]

    async def tidy(self) -> None:
        """Delete what the last `store` has made stale."""
        await self._store((name, None) for name in self._stale)
        self._names, self._stale = self._names - self._stale, set()
        if self.position >= 0 and self._group.load(self._key) is not None:
            await self._group.store(self._slot, self._key, None)

    async def _store(self, values: Iterable[tuple[str, bytes | None]]) -> None:
        values = list(values)
        self._names.update(name for name, _ in values)
        await asyncio.gather(*(self._group.store(self._slot, self.prefix + name, value) for name, value in values))

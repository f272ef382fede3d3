"""One generation of one monitor's values in the Faust table."""

from agents.runtime.context import Context
from schemas.state import Origin, Partition


class MonitorTable:
    """Keys hold the origin's sequence number, so a reset leaves all earlier values behind, damaged ones too.

    A value's subject is a shard's partition, or a name for what the estimation agent keeps.
    """

    def __init__(self, context: Context, origin: Origin) -> None:
        self._group, self._topics, self._origin = context.group, context.topics, origin

    def _key(self, subject: Partition | str) -> str:
        name = subject if isinstance(subject, str) else f"{subject.topic}/{subject.number}"
        return f"{self._origin.monitor}/{self._origin.sequence}/{name}"

    def _slot(self, subject: Partition | str) -> int:
        return self._topics.slot(self._origin.monitor, None if isinstance(subject, str) else subject)

    def load(self, subject: Partition | str) -> bytes | None:
        return self._group.load(self._key(subject))

    async def store(self, subject: Partition | str, value: bytes) -> None:
        await self._group.store(self._slot(subject), self._key(subject), value)

    async def drop_earlier(self) -> None:
        """Delete what resets have left behind in this worker's table partitions."""
        for key in self._group.stored_keys(f"{self._origin.monitor}/"):
            _, sequence, name, *number = key.split("/")
            slot = self._slot(Partition(name, int(number[0])) if number else name)
            if int(sequence) < self._origin.sequence and slot in self._group.slots:
                await self._group.store(slot, key, None)

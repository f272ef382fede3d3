"""The Faust table, which holds each shard's snapshot and each estimation agent's state."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from agents.internals.faust_app import faust
from agents.kafka.cluster import REQUEST_TIMEOUT
from agents.runtime.state.pieces import Version, version_of
from schemas.state import Origin

_NOTE = "note"


class Table(faust.Table[bytes, bytes]):
    """Faust would put a value on the partition of the event in hand, and only log a write that fails."""

    slot_of: Callable[[str], int]
    _sent: Any

    def partition_for_key(self, key: bytes) -> int:
        return self.slot_of(key.decode())

    def send_changelog(self, *args: Any, **options: Any) -> Any:
        self._sent = super().send_changelog(*args, **options)
        return self._sent

    def read(self, key: str) -> bytes | None:
        return self.get(key.encode())

    def keys_under(self, prefix: str) -> list[str]:
        return [key.decode() for key in self if key.startswith(prefix.encode())]

    async def write(self, values: Mapping[str, bytes | None]) -> None:
        """Set values, or delete them for None, and wait until Kafka has acknowledged that."""
        sent = []
        for key, value in values.items():
            if value is None:
                del self[key.encode()]
            else:
                self[key.encode()] = value
            sent.append(asyncio.shield(self._sent))
        async with asyncio.timeout(2 * REQUEST_TIMEOUT):
            await asyncio.gather(*sent)

    async def drop_earlier(self, origin: Origin, slots: set[int]) -> None:
        """Delete what resets have left behind in these partitions."""
        keys = self.keys_under(f"{origin.monitor}/")
        earlier = [key for key in keys if int(key.split("/")[1]) < origin.sequence and self.slot_of(key) in slots]
        await self.write(dict.fromkeys(earlier))


class StoredValue:
    """One subject's value in the table: the complete one with the highest position.

    Nothing fences a deposed worker, and nothing has to. A worker deletes only values of a lower position than one
    that it has stored whole, so the one that counts is never lost.
    """

    def __init__(self, table: Table, subject: str) -> None:
        self.subject = subject
        self._table = table
        keys = set(table.keys_under(f"{subject}/"))
        complete = [each for each in _versions(keys) if keys.issuperset(each.piece_keys())]
        self._version = max(complete, default=None)

    @property
    def position(self) -> int:
        return self._version.position if self._version else -1

    def load(self) -> bytes | None:
        if self._version is None:
            return None
        return b"".join(self._table.read(key) or b"" for key in self._version.piece_keys())

    async def store(self, pieces: Mapping[str, bytes]) -> None:
        await self._table.write(pieces)
        (version,) = _versions(pieces)
        keys = self._table.keys_under(f"{self.subject}/")
        stale = {each for each in _versions(keys) if each.position < version.position or each == self._version}
        self._version = version
        prefixes = tuple(each.prefix for each in stale - {version})
        await self._table.write({key: None for key in keys if key.startswith(prefixes)})

    @property
    def note(self) -> int | None:
        """A number that goes with the present value, and is deleted with it."""
        found = self._table.read(self._version.prefix + _NOTE) if self._version else None
        return int(found) if found else None

    async def set_note(self, number: int) -> None:
        assert self._version
        await self._table.write({self._version.prefix + _NOTE: b"%d" % number})


def _versions(keys: Iterable[str]) -> set[Version]:
    return set(filter(None, map(version_of, keys)))

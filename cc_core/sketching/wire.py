"""The envelope of every stored value: four-byte magic, version byte, fields, XXH3-64 checksum.

Everything is little-endian, and each value has exactly one encoding.
"""

import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from xxhash import xxh3_64_digest

from cc_core.errors import DamagedError


def seal(magic: bytes, version: int, fields: Iterable[bytes]) -> bytes:
    body = b"".join([magic, bytes([version]), *fields])
    return body + xxh3_64_digest(body)


def sized(data: bytes) -> bytes:
    """A field that carries its own length."""
    return struct.pack("<I", len(data)) + data


def integers(values: Iterable[int]) -> bytes:
    """Integers of any size, each as a sized field of two's-complement bytes."""
    parts = []
    for value in values:
        size = (value.bit_length() + 8) // 8 if value else 0
        parts.append((value << 32 | size).to_bytes(size + 4, "little", signed=True))
    return b"".join(parts)


def integer(value: int) -> bytes:
    return integers([value])


class Reader:
    """Reads fields in the order that they were written."""

    def __init__(self, data: bytes, version: int) -> None:
        self.version = version
        self._data = data
        self._at = 0

    def take(self, size: int) -> bytes:
        if self._at + size > len(self._data):
            raise ValueError("a field runs past the end")
        self._at += size
        return self._data[self._at - size : self._at]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def sized(self) -> bytes:
        return self.take(int.from_bytes(self.take(4), "little"))

    def integers(self, count: int) -> list[int]:
        """In one loop, since reading registers is most of the estimation agent's work."""
        data, end, values, from_bytes = self._data, self._at, [], int.from_bytes
        for _ in range(count):
            start = end + 4
            end = start + from_bytes(data[end:start], "little")
            values.append(from_bytes(data[start:end], "little", signed=True))
        self.take(end - self._at)
        return values

    def integer(self) -> int:
        return self.integers(1)[0]

    def finished(self) -> bool:
        return self._at == len(self._data)


@contextmanager
def unseal(data: bytes, magic: bytes, version: int, noun: str) -> Iterator[Reader]:
    """Check the envelope, of any version up to this, and yield its fields. A ValueError there is a DamagedError."""
    data = bytes(memoryview(data))
    if data[:4] != magic:
        raise DamagedError(f"not a {noun}: the bytes start with {data[:4]!r}, not {magic!r}")
    if len(data) < 13 or xxh3_64_digest(data[:-8]) != data[-8:]:
        raise DamagedError(f"the {noun}'s checksum does not match: its bytes were altered or cut short")
    if not 1 <= data[4] <= version:
        raise DamagedError(f"the {noun} has format version {data[4]}, and this release reads {version}: upgrade")
    reader = Reader(data[5:-8], data[4])
    try:
        yield reader
    except ValueError as error:
        raise DamagedError(f"the {noun} is malformed: {error}") from None
    if not reader.finished():
        raise DamagedError(f"the {noun} is malformed: it has bytes after its last field")

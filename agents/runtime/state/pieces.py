"""A value of any length, as pieces that each fit in a Kafka message.

A piece's key names the value's subject, its position among that subject's values, and its checksum. So no piece is
ever overwritten by another, whoever writes last.
"""

import re
from typing import NamedTuple

from schemas.config.worker import Kafka
from schemas.state import Origin, Partition

_KEY = re.compile(r"(.+)/(\d+)\.([0-9a-f]*)/(\d+)of(\d+)")
_ABANDONED_AFTER = 10_000  # messages, by when the rest of a value is not coming


class Version(NamedTuple):
    subject: str
    position: int
    checksum: str
    pieces: int

    @property
    def prefix(self) -> str:
        return f"{self.subject}/{self.position}.{self.checksum}/"

    def piece_keys(self) -> list[str]:
        return [f"{self.prefix}{at}of{self.pieces}" for at in range(self.pieces)]


def subject_of(origin: Origin, what: Partition | str) -> str:
    """It holds the origin's sequence number, so a reset leaves all earlier values behind, damaged ones too."""
    name = what if isinstance(what, str) else f"shard/{what.topic}/{what.number}"
    return f"{origin.monitor}/{origin.sequence}/{name}"


def piece_bytes(kafka: Kafka) -> int:
    return min(2**18, kafka.max_message_bytes // 4)


def cut(kafka: Kafka, subject: str, position: int, value: bytes) -> dict[str, bytes]:
    """A stored value ends in its checksum."""
    size = piece_bytes(kafka)
    parts = [value[at : at + size] for at in range(0, len(value), size)]
    return dict(zip(Version(subject, position, value[-8:].hex(), len(parts)).piece_keys(), parts, strict=True))


def version_of(key: str) -> Version | None:
    found = _KEY.fullmatch(key)
    return Version(found[1], int(found[2]), found[3], int(found[5])) if found else None


class Assembly:
    """Puts values together as their pieces are read from a topic."""

    def __init__(self) -> None:
        self._waiting: dict[Version, tuple[int, dict[str, bytes]]] = {}  # with the offset of the first

    def add(self, key: str, piece: bytes, offset: int) -> tuple[int, bytes] | None:
        """The value that this completes, after the offset of its first piece."""
        if (version := version_of(key)) is None:
            return None
        first, pieces = self._waiting.setdefault(version, (offset, {}))
        pieces[key] = piece
        if len(pieces) < version.pieces:
            return None
        del self._waiting[version]
        return first, b"".join(pieces.get(each, b"") for each in version.piece_keys())

    def needed_from(self, offset: int) -> int:
        """Given how far the topic has been read: where to begin again, to miss no piece."""
        self._waiting = {each: held for each, held in self._waiting.items() if offset - held[0] < _ABANDONED_AFTER}
        return min([offset, *(first for first, _ in self._waiting.values())])

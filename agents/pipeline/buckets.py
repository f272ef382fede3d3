"""Groups are stored in a fixed number of buckets, and a bucket in pieces that each fit in a Kafka message."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from zlib import crc32

from xxhash import xxh3_64_intdigest

from cc_core import DamagedError
from schemas.state import Bucket

_BUCKETS = 64  # part of the stored format
_PIECE_BYTES = 2**18  # less than any monitor's shard may take


def bucket_of(group: str) -> int:
    return crc32(group.encode()) % _BUCKETS


def by_bucket(groups: Iterable[str]) -> dict[int, list[str]]:
    found = defaultdict(list)
    for name in groups:
        found[bucket_of(name)].append(name)
    return found


def piece_names(bucket: Bucket) -> list[str]:
    return [f"{bucket.number}.{bucket.written_at}.{bucket.digest:x}.{at}" for at in range(bucket.pieces)]


def place_of(piece_name: str) -> tuple[int, int]:
    """Its bucket's number, and the position that it was written at."""
    number, written_at, *_ = piece_name.split(".")
    return int(number), int(written_at)


def cut(number: int, position: int, data: bytes) -> tuple[Bucket, dict[str, bytes]]:
    pieces = [data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES)]
    bucket = Bucket(number, position, xxh3_64_intdigest(data), len(pieces))
    return bucket, dict(zip(piece_names(bucket), pieces, strict=True))


def join(bucket: Bucket, load: Callable[[str], bytes | None]) -> bytes:
    pieces = list(map(load, piece_names(bucket)))
    if None in pieces:
        raise DamagedError("some of its groups are missing")
    return b"".join(filter(None, pieces))

"""Keeps a shard's rows on <app>.rows, so that its next owner can build its row store again.

The rows that a cut has changed are one *run*, which names the run before it. A run is written before the change that
names it, and under keys of its own, so a shard's rows always match its totals, whoever else is writing. When the runs
have grown as large as the rows, all the rows are written as a *base*, and what came before that is deleted.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from itertools import islice

import msgspec
from msgspec.structs import replace

from agents import clock
from agents.engine.summing.chain import FORKS_END
from agents.engine.summing.spool import Spool
from agents.kafka.cluster import connect
from agents.kafka.fetcher import Fetcher
from agents.runtime.run import Run
from agents.runtime.state.pieces import piece_bytes, subject_of
from cc_core import DamagedError
from schemas.inputs.tables.row_store import Changed, RowStore
from schemas.state import Mark, Partition, RowPiece, RowsRead

_READ = "read"  # the key of `RowsRead`
_LEAST_BYTES = 2**20  # of runs, before there is a new base
_MOST_PIECES = 20_000  # of runs, after which there is one anyway
_PIECES_AT_A_TIME = 16
_ROW_OVERHEAD = 24  # bytes, with its id
_CHANGED = msgspec.msgpack.Decoder(Changed).decode

Held = dict[str, int]  # one shard's values on the topic: their tickets in a spool, by the end of their keys


def _prefix(mark: Mark, is_base: bool) -> str:
    return f"{mark.offset}.{mark.writer}.{'base' if is_base else 'run'}."


class RowLog:
    def __init__(self, run: Run, source: Partition, store: RowStore) -> None:
        self.store = store
        self.read_until = clock.now()  # no tombstone that the rows still need was written before this time
        self._run = run
        self._subject = subject_of(run.origin, source)
        self._partition = run.context.topics.rows(source)
        self._head = store.notes.head
        self._noted = 0  # the `read_until` that Kafka has
        self._keys: list[str] = []  # of the pieces that are not deleted
        self._base_offset = -1
        self._base_bytes = 0
        self._replaced: list[str] = []  # keys that the base has made needless
        self._based_at = 0
        self._run_bytes = 0

    def restore(self, held: Held, spool: Spool, offset: int) -> None:
        """For a shard at this offset. Raises DamagedError."""
        self._keys = [key for key in held if key != _READ]
        chain = []
        mark = self._head
        while mark is not None:
            base = _whole(held, spool, _prefix(mark, True))
            tickets = base or _whole(held, spool, _prefix(mark, False))
            if not tickets:
                raise DamagedError(f"its rows as of offset {mark.offset} are not on {self._partition}")
            chain.append((bool(base), tickets))
            if base:
                self._note_base(mark)
            mark = RowPiece.from_bytes(spool.get(tickets[0])).after
        for is_base, tickets in reversed(chain):
            for data in map(spool.get, tickets):
                self.store.write(_CHANGED(RowPiece.from_bytes(data).rows))
                self._base_bytes += len(data) * is_base
                self._run_bytes += len(data) * (not is_base)
        if self._head:
            read = RowsRead.from_bytes(spool.get(held[_READ])) if _READ in held else None
            self.read_until = max(self.store.notes.read_until, read.until if read and read.offset <= offset else 0)

    def before_cut(self, as_of: int | None) -> None:
        """The shard is complete `as_of` then."""
        self.store.notes = replace(self.store.notes, read_until=max(self.read_until, as_of or 0))

    async def note_reading(self, offset: int, as_of: int | None, within: int) -> None:
        """Kafka has a shard at this offset, which is complete `as_of` then. The note may lag by `within`."""
        self.read_until = max(self.read_until, as_of or 0)
        if self.read_until - self._noted > within:
            await self._publish({_READ: RowsRead(offset=offset, until=self.read_until).to_bytes()})
            self._noted = self.read_until

    async def write_run(self) -> None:
        """Straight after a cut."""
        if (head := self.store.notes.head) and head != self._head:
            self._run_bytes += await self._write(self.store.take_changed().items(), self._head, head, is_base=False)
            self._head = head

    async def tidy(self, snapshot_offset: int) -> None:
        """Runs stay until no stored shard can need them, and no deposed worker can still be writing."""
        if self._replaced:
            if snapshot_offset >= self._base_offset and clock.now() - self._based_at >= FORKS_END:
                await self._run.until_may_publish()
                await self._publish(dict.fromkeys(self._replaced))
                self._replaced = []
        elif self._head and self._head.offset > self._base_offset and self._is_base_due():
            self._base_bytes = await self._write(self.store.everything(), None, self._head, is_base=True)
            self._run_bytes = 0
            self._note_base(self._head)

    def _is_base_due(self) -> bool:
        pieces_of_base = self._base_bytes // piece_bytes(self._run.context.kafka)
        return self._run_bytes >= self._base_bytes + _LEAST_BYTES or len(self._keys) > pieces_of_base + _MOST_PIECES

    def _note_base(self, mark: Mark) -> None:
        def is_replaced(key: str) -> bool:
            return int(key.partition(".")[0]) < mark.offset or key.startswith(_prefix(mark, False))

        self._replaced = list(filter(is_replaced, self._keys))
        self._keys = [key for key in self._keys if not is_replaced(key)]
        self._base_offset = mark.offset
        self._based_at = clock.now()

    async def _write(
        self, rows: Iterable[tuple[bytes, bytes | None]], after: Mark | None, mark: Mark, is_base: bool
    ) -> int:
        """Returns their size."""
        pieces = enumerate(_in_pieces(rows, after, piece_bytes(self._run.context.kafka)))
        size = 0
        while some := await asyncio.to_thread(lambda: list(islice(pieces, _PIECES_AT_A_TIME))):
            values = {f"{_prefix(mark, is_base)}{number}": data for number, data in some}
            self._keys += values
            await self._publish(values)
            size += sum(map(len, values.values()))
        return size

    async def _publish(self, values: Mapping[str, bytes | None]) -> None:
        await self._run.context.publish(self._partition, {f"{self._subject}/{k}": v for k, v in values.items()})


def _in_pieces(rows: Iterable[tuple[bytes, bytes | None]], after: Mark | None, most: int) -> Iterator[bytes]:
    some: Changed = {}
    size = 0
    for row_id, row in rows:
        some[row_id] = row
        size += _ROW_OVERHEAD + len(row or b"")
        if size >= most:
            yield RowPiece(after=after, is_last=False, rows=msgspec.msgpack.encode(some)).to_bytes()
            some = {}
            size = 0
    yield RowPiece(after=after, is_last=True, rows=msgspec.msgpack.encode(some)).to_bytes()


def _whole(held: Held, spool: Spool, prefix: str) -> list[int]:
    """The tickets of a run or a base, unless a piece of it is missing."""
    tickets: list[int] = []
    while ticket := held.get(f"{prefix}{len(tickets)}"):
        tickets.append(ticket)
    return tickets if tickets and RowPiece.from_bytes(spool.get(tickets[-1])).is_last else []


async def read_rows(run: Run, sources: Iterable[Partition], spool: Spool) -> dict[Partition, Held]:
    """It also deletes what resets have left behind."""
    origin = run.origin
    subjects = {subject_of(origin, each): each for each in sources}
    found: dict[Partition, Held] = {each: {} for each in subjects.values()}
    earlier: dict[Partition, dict[str, bool]] = defaultdict(dict)  # whether each key has a value
    async with connect(run.context.kafka) as cluster:
        with closing(Fetcher(cluster, min_bytes=0)) as fetcher:
            fetcher.positions = dict.fromkeys(map(run.context.topics.rows, found), 0)
            async for fetched in fetcher.to_end():
                for record in fetched.records():
                    key = (record.key or b"").decode(errors="replace")
                    subject, _, end = key.rpartition("/")
                    if subject in subjects:
                        _hold(found[subjects[subject]], end, record.value, spool)
                    elif key.startswith(f"{origin.monitor}/") and int(key.split("/")[1]) < origin.sequence:
                        earlier[fetched.partition][key] = record.value is not None
    for partition, keys in earlier.items():
        await run.context.publish(partition, {key: None for key, has_value in keys.items() if has_value})
    return found


def _hold(held: Held, key: str, value: bytes | None, spool: Spool) -> None:
    if key in held:
        spool.drop(held.pop(key))
    if value is not None:
        held[key] = spool.put(value)

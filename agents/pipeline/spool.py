"""Sealed panes that wait for the other partitions to catch up.

In a backlog one partition can be days ahead of another, so they wait in a temporary SQLite
database, which spills to disk. It is only a cache: <app>.panes holds them too.
"""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from agents.pipeline.census import Census, census
from agents.pipeline.shard_groups import shares_of
from cc_core.summaries.groups import GroupedTally, Refused
from cc_core.summaries.summary import Summary
from schemas.state import Checkpoint, Partition, SealedPane, SealedShares, Share

_VISIBLE = "panes CROSS JOIN sealed USING (shard) WHERE number < count"
_SHARES = "shares CROSS JOIN panes USING (shard, number, pane) CROSS JOIN sealed USING (shard) WHERE number < count"
_AT_A_TIME = 256

OpenGroups = Mapping[int, Sequence[tuple[Mapping[str, Share], Refused]]]  # by pane, those of each shard


class Spool:
    """A pane is seen only once its shard's snapshot says that it is sealed. Until then the snapshot holds it."""

    def __init__(self, empty: Summary, taken: dict[str, int]) -> None:
        self.taken = dict(taken)  # how many of each shard's panes are done with
        self._empty, self._own = empty, 0
        self._open: dict[int, list[tuple[int, bytes]]] = {}
        self.open_groups: OpenGroups = {}  # of the same snapshots
        self._lock = threading.Lock()
        self._database = sqlite3.connect("", check_same_thread=False, isolation_level=None)
        self._database.executescript(
            """
            PRAGMA journal_mode = OFF;
            CREATE TABLE sealed (shard TEXT PRIMARY KEY, count INT);
            CREATE TABLE panes (shard TEXT, number INT, pane INT, updates INT, position INT, summary BLOB,
                                refused INT, refused_names BLOB, PRIMARY KEY (shard, number));
            CREATE INDEX by_time ON panes (pane);
            CREATE TABLE shares (pane INT, name TEXT, shard TEXT, number INT, updates INT, whole INT, position INT,
                                 summary BLOB, UNIQUE (shard, number, name));
            CREATE INDEX by_group ON shares (pane, name);
            """
        )

    def close(self) -> None:
        """A cancelled job's thread may still be reading, and closing under its statement would crash Python."""
        with self._lock:
            self._database.close()

    def _run(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    def _run_many(self, query: str, rows: Iterable[Sequence[object]]) -> None:
        with self._lock:
            self._database.executemany(query, rows)

    def _summaries(self, query: str, values: Sequence[object]) -> Iterator[bytes]:
        """One at a time, since a pane of a file may be in very many parts."""
        with self._lock:
            rows = self._database.execute(query, values)
        while True:
            with self._lock:
                if (row := rows.fetchone()) is None:
                    return
            yield row[0]

    def add(self, pane: SealedPane, position: int) -> None:
        """`position` is its offset on the topic. A replay seals the same panes again, and those are ignored."""
        shard = str(Partition(pane.topic, pane.partition))
        query = "SELECT count(*), min(position) FROM shares WHERE shard = ? AND number = ?"
        shares, first = self._run(query, [shard, pane.number])[0]
        refused = pane.refused if shares >= pane.groups else Refused.unknown()
        if pane.number >= self.taken.get(shard, 0):
            row = shard, pane.number, pane.pane, pane.updates, position if first is None else first, pane.summary
            self._add_pane(row, refused)

    def add_shares(self, sealed: SealedShares, position: int) -> None:
        """They come before their pane."""
        shard = str(Partition(sealed.topic, sealed.partition))
        if sealed.number >= self.taken.get(shard, 0):
            self._add_shares(sealed.pane, shard, sealed.number, position, sealed.shares.items())

    def add_own(self, pane: int, span: GroupedTally) -> None:
        """From a file's one shard, which has no snapshot to wait for."""
        summary, number, self._own = span.flush(), self._own, self._own + 1
        self._run("REPLACE INTO sealed VALUES ('', ?)", [self._own])
        self._add_pane(("", number, pane, summary.updates, 0, summary.to_bytes()), span.refused)
        self._add_shares(pane, "", number, 0, shares_of(span))

    def _add_pane(self, row: tuple[object, ...], refused: Refused) -> None:
        query = "INSERT OR IGNORE INTO panes VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        self._run(query, (*row, refused.updates, refused.names))

    def _add_shares(self, pane: int, shard: str, number: int, at: int, shares: Iterable[tuple[str, Share]]) -> None:
        rows = ((pane, name, shard, number, each.updates, each.whole, at, each.summary) for name, each in shares)
        self._run_many("INSERT OR IGNORE INTO shares VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def last_before(self, pane: int) -> int:
        """There must be one."""
        return self._run("SELECT max(pane) FROM panes WHERE pane < ?", [pane])[0][0]

    def follow(self, snapshots: Mapping[Partition, Checkpoint]) -> list[Partition]:
        """Take the open panes of these snapshots. Returns the shards whose sealed panes are not all here."""
        self._open = {}
        for snapshot in snapshots.values():
            for pane, updates, summary in snapshot.panes.open:
                self._open.setdefault(pane, []).append((updates, summary))
        counts = [(str(partition), snapshot.panes.sealed) for partition, snapshot in snapshots.items()]
        self._run_many("REPLACE INTO sealed VALUES (?, ?)", counts)
        held = dict(self._run(f"SELECT shard, count(*) FROM {_VISIBLE} GROUP BY shard"))
        return [p for p, s in snapshots.items() if self.taken.get(str(p), 0) + held.get(str(p), 0) < s.panes.sealed]

    def give_up(self, shard: Partition, sealed: int) -> None:
        """Stop waiting for any of a shard's first so many panes."""
        self.taken[str(shard)] = sealed
        self._forget(str(shard), sealed)

    def _forget(self, shard: str, count: int) -> bool:
        """Whether it held any of the shard's first so many panes."""
        self._run("DELETE FROM shares WHERE shard = ? AND number < ?", [shard, count])
        self._run("DELETE FROM panes WHERE shard = ? AND number < ?", [shard, count])
        return self._run("SELECT changes()")[0][0] > 0

    def first_from(self, pane: int | None) -> int | None:
        least = -(2**62) if pane is None else pane
        query = f"SELECT pane FROM {_VISIBLE} AND pane >= ? ORDER BY pane LIMIT 1"
        sealed = [row[0] for row in self._run(query, [least])]
        return min([*sealed, *(each for each in self._open if each >= least)], default=None)

    def summary(self, pane: int) -> Summary:
        sealed = self._summaries(f"SELECT summary FROM {_VISIBLE} AND pane = ?", [pane])
        return self._sum(chain(sealed, (data for _, data in self._open.get(pane, []))))

    def groups(self, pane: int, known: Iterable[str]) -> Census:
        query = f"SELECT shard, number, refused, refused_names FROM {_VISIBLE} AND pane = ?"
        parts: dict[tuple[str, int], tuple[dict[str, tuple[int, bool]], Refused]] = {
            (shard, number): ({}, Refused(*refused)) for shard, number, *refused in self._run(query, [pane])
        }
        query = f"SELECT shard, number, name, shares.updates, whole FROM {_SHARES} AND shares.pane = ?"
        for shard, number, name, updates, whole in self._run(query, [pane]):
            parts[shard, number][0][name] = updates, whole
        held = [
            ({name: (each.updates, each.whole) for name, each in shares.items()}, refused)
            for shares, refused in self.open_groups.get(pane, ())
        ]
        return census([*parts.values(), *held], known)

    def summary_of(self, group: str, pane: int) -> Summary:
        query = f"SELECT shares.summary FROM {_SHARES} AND shares.pane = ? AND name = ?"
        sealed = self._summaries(query, [pane, group])
        held = (shares[group].summary for shares, _ in self.open_groups.get(pane, ()) if group in shares)
        return self._sum(filter(None, chain(sealed, held)))

    def _sum(self, stored: Iterable[bytes]) -> Summary:
        parts, total = map(Summary.from_bytes, stored), self._empty
        while some := list(islice(parts, _AT_A_TIME)):
            total = total.net(some)
        return total

    def waiting(self, pane: int | None) -> int:
        """The updates in this pane and later ones."""
        least = -(2**62) if pane is None else pane
        sealed = self._run(f"SELECT sum(updates) FROM {_VISIBLE} AND pane >= ?", [least])[0][0]
        return (sealed or 0) + sum(count for at, parts in self._open.items() if at >= least for count, _ in parts)

    def release(self, before: int) -> None:
        """Forget the panes before this one. Those sealed after one that is still needed keep their numbers' places."""
        needed = "min(CASE WHEN pane >= ? THEN number END)"
        query = f"SELECT shard, coalesce({needed}, max(number) + 1) FROM panes GROUP BY shard"
        for shard, count in self._run(query, [before]):
            if self._forget(shard, count):
                self.taken[shard] = max(count, self.taken.get(shard, 0))

    def first_position(self) -> int | None:
        """The offset from which the topic would have to be read to rebuild this."""
        query = "SELECT min(position) FROM (SELECT position FROM panes UNION ALL SELECT position FROM shares)"
        return self._run(query)[0][0]

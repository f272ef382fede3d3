"""Sealed panes that wait for the other partitions to catch up.

In a backlog one partition can be days ahead of another, so they wait in a temporary SQLite
database, which spills to disk. It is only a cache: <app>.panes holds them too.
"""

import sqlite3
from collections.abc import Mapping
from itertools import chain, islice

from cc_core.summaries.summary import Summary
from schemas.state import Checkpoint, Partition, SealedPane

_VISIBLE = "panes CROSS JOIN sealed USING (shard) WHERE number < count"
_AT_A_TIME = 256


class Spool:
    """A pane is seen only once its shard's snapshot says that it is sealed. Until then the snapshot holds it."""

    def __init__(self, empty: Summary, taken: dict[str, int]) -> None:
        self.taken = dict(taken)  # how many of each shard's panes are done with
        self._empty, self._own = empty, 0
        self._open: dict[int, list[tuple[int, bytes]]] = {}
        self._database = sqlite3.connect("", check_same_thread=False, isolation_level=None)
        self._database.executescript(
            """
            PRAGMA journal_mode = OFF;
            CREATE TABLE sealed (shard TEXT PRIMARY KEY, count INT);
            CREATE TABLE panes (shard TEXT, number INT, pane INT, updates INT, position INT, summary BLOB,
                                PRIMARY KEY (shard, number));
            CREATE INDEX by_time ON panes (pane);
            """
        )

    def close(self) -> None:
        self._database.close()

    def add(self, pane: SealedPane, position: int) -> None:
        """`position` is its offset on the topic. A replay seals the same panes again, and those are ignored."""
        shard = str(Partition(pane.topic, pane.partition))
        if pane.number >= self.taken.get(shard, 0):
            row = shard, pane.number, pane.pane, pane.updates, position, pane.summary
            self._database.execute("INSERT OR IGNORE INTO panes VALUES (?, ?, ?, ?, ?, ?)", row)

    def add_own(self, pane: int, summary: Summary) -> None:
        """From a file's one shard, which has no snapshot to wait for."""
        self._own += 1
        self._database.execute("REPLACE INTO sealed VALUES ('', ?)", [self._own])
        row = self._own - 1, pane, summary.updates, summary.to_bytes()
        self._database.execute("INSERT INTO panes VALUES ('', ?, ?, ?, 0, ?)", row)

    def last_before(self, pane: int) -> int:
        """There must be one."""
        return self._database.execute("SELECT max(pane) FROM panes WHERE pane < ?", [pane]).fetchone()[0]

    def follow(self, snapshots: Mapping[Partition, Checkpoint]) -> list[Partition]:
        """Take the open panes of these snapshots. Returns the shards whose sealed panes are not all here."""
        self._open = {}
        for snapshot in snapshots.values():
            for pane, updates, summary in snapshot.panes.open:
                self._open.setdefault(pane, []).append((updates, summary))
        counts = [(str(partition), snapshot.panes.sealed) for partition, snapshot in snapshots.items()]
        self._database.executemany("REPLACE INTO sealed VALUES (?, ?)", counts)
        held = dict(self._database.execute(f"SELECT shard, count(*) FROM {_VISIBLE} GROUP BY shard"))
        return [p for p, s in snapshots.items() if self.taken.get(str(p), 0) + held.get(str(p), 0) < s.panes.sealed]

    def give_up(self, shard: Partition, sealed: int) -> None:
        """Stop waiting for any of a shard's first so many panes."""
        self.taken[str(shard)] = sealed
        self._database.execute("DELETE FROM panes WHERE shard = ? AND number < ?", [str(shard), sealed])

    def first_from(self, pane: int | None) -> int | None:
        least = -(2**62) if pane is None else pane
        query = f"SELECT pane FROM {_VISIBLE} AND pane >= ? ORDER BY pane LIMIT 1"
        sealed = [row[0] for row in self._database.execute(query, [least])]
        return min([*sealed, *(each for each in self._open if each >= least)], default=None)

    def summary(self, pane: int) -> Summary:
        sealed = (row[0] for row in self._database.execute(f"SELECT summary FROM {_VISIBLE} AND pane = ?", [pane]))
        parts, total = (
            map(Summary.from_bytes, chain(sealed, (data for _, data in self._open.get(pane, [])))),
            self._empty,
        )
        while some := list(islice(parts, _AT_A_TIME)):
            total = total.net(some)
        return total

    def waiting(self, pane: int | None) -> int:
        """The updates in this pane and later ones."""
        least = -(2**62) if pane is None else pane
        sealed = self._database.execute(f"SELECT sum(updates) FROM {_VISIBLE} AND pane >= ?", [least]).fetchone()[0]
        return (sealed or 0) + sum(count for at, parts in self._open.items() if at >= least for count, _ in parts)

    def release(self, before: int) -> None:
        """Forget the panes before this one. Those sealed after one that is still needed keep their numbers' places."""
        needed = "min(CASE WHEN pane >= ? THEN number END)"
        query = f"SELECT shard, coalesce({needed}, max(number) + 1) FROM panes GROUP BY shard"
        for shard, count in self._database.execute(query, [before]).fetchall():
            if self._database.execute("DELETE FROM panes WHERE shard = ? AND number < ?", [shard, count]).rowcount:
                self.taken[shard] = max(count, self.taken.get(shard, 0))

    def first_position(self) -> int | None:
        """The offset from which the topic would have to be read to rebuild this."""
        return self._database.execute("SELECT min(position) FROM panes").fetchone()[0]

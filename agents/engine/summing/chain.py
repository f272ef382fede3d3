"""One shard's changes, linked by their marks.

A reader adds a change only to the very state that it was cut from, so no record can count twice or be missed.
Nothing fences a deposed worker, so the chain can fork. The reader then takes one branch back, and adds the other.
"""

from typing import NamedTuple

from agents.engine.summing.spool import Spool
from schemas.state import Change, ChangeHeader, Mark

FORKS_END = 60_000  # milliseconds after a snapshot, by when no deposed worker still writes what would fork before it


class Link(NamedTuple):
    after: Mark | None
    mark: Mark
    position: int  # on the change log
    seen_at: int
    ticket: int


class Route(NamedTuple):
    """From one state to another."""

    undone: list[Link]
    done: list[Link]


class Chain:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._changes: dict[Mark, Link] = {}
        self._snapshots: dict[Mark, Link] = {}

    def add(self, header: ChangeHeader, data: bytes, position: int, now: int) -> None:
        links = self._snapshots if header.after is None else self._changes
        if header.mark not in links:
            links[header.mark] = Link(header.after, header.mark, position, now, self._spool.put(data))

    def read(self, link: Link) -> Change:
        return Change.from_bytes(self._spool.get(link.ticket))

    def route(self, source: Mark, target: Mark) -> Route | None:
        """None if a change on the way is missing."""
        undone: list[Link] = []
        done: list[Link] = []
        while source != target:
            going_back = source.offset > target.offset
            link = self._changes.get(source if going_back else target)
            if link is None or link.after is None:
                return None
            if going_back:
                undone.append(link)
                source = link.after
            else:
                done.append(link)
                target = link.after
        return Route(undone, done[::-1])

    def history(self, target: Mark) -> list[Link] | None:
        """A snapshot, and the changes that lead from it to the target."""
        links = []
        while target not in self._snapshots:
            link = self._changes.get(target)
            if link is None or link.after is None:
                return None
            links.append(link)
            target = link.after
        return [self._snapshots[target], *links[::-1]]

    def longest_history(self) -> list[Link]:
        marks = sorted({*self._changes, *self._snapshots}, reverse=True)
        return next(filter(None, map(self.history, marks)), [])

    def prune(self, needed_from: int | None, now: int) -> None:
        """Forget what a snapshot has replaced, except for the changes past an offset that is still needed."""
        settled = max(
            (mark.offset for mark, each in self._snapshots.items() if now - each.seen_at >= FORKS_END), default=-1
        )
        done_with = settled if needed_from is None else min(settled, needed_from)
        for links, last in ((self._snapshots, settled - 1), (self._changes, done_with)):
            for mark in [mark for mark in links if mark.offset <= last]:
                self._spool.drop(links.pop(mark).ticket)

    def first_position(self) -> int | None:
        """From where the log would have to be read to get its changes again."""
        return min((link.position for link in self._changes.values()), default=None)

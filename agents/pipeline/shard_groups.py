"""The groups of one shard: who has a seat, and what has changed since they were stored."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from agents.pipeline.buckets import bucket_of, by_bucket, cut, join
from cc_core.summaries.groups import GroupedTally, Refused
from cc_core.summaries.roster import Roster, Seating
from cc_core.summaries.summary import Summary
from schemas.state import Bucket, GroupShard, GroupShards, Share, StoredGroups

OpenPanes = Mapping[int, GroupedTally]


def read_groups(buckets: Iterable[Bucket], load: Callable[[str], bytes | None]) -> dict[str, GroupShard]:
    return {
        name: each for bucket in buckets for name, each in GroupShards.from_bytes(join(bucket, load)).groups.items()
    }


def share_of(span: GroupedTally, name: str) -> Share:
    summary = span.groups.tallies[name].flush()
    return Share(summary.updates, summary.to_bytes() if summary.updates else b"", name not in span.groups.doubtful)


def shares_of(span: GroupedTally) -> Iterator[tuple[str, Share]]:
    span.split()
    return ((name, share_of(span, name)) for name in sorted(span.groups.tallies))


class ShardGroups:
    def __init__(self, roster: Roster, all_time: GroupedTally) -> None:
        self.roster, self._all = roster, all_time
        self._buckets: dict[int, Bucket] = {}

    def restore(self, stored: StoredGroups, groups: Mapping[str, GroupShard], panes: OpenPanes) -> None:
        self._buckets, self._all.refused = {bucket.number: bucket for bucket in stored.buckets}, stored.refused
        for pane, refused in stored.refused_by_pane:
            panes[pane].refused = refused
        for name, group in groups.items():
            for span, share in [(self._all, group.all_time), *((panes[at], each) for at, each in group.panes)]:
                span.tally_of(name, Summary.from_bytes(share.summary) if share.updates else None)
                span.groups.doubtful |= set() if share.whole else {name}
        for span in (*panes.values(), self._all):
            span.groups.changed.clear()
            for name in sorted(groups.keys() - self.roster.names):  # the limit has been lowered
                span.unseat(name)

    def reseat(self, seating: Seating, panes: OpenPanes, closed: Iterable[GroupedTally]) -> None:
        """`closed` are the panes that take no more updates, and have not yet been taken."""
        closed = list(closed)
        for span in (*closed, *panes.values(), self._all):
            span.split()
        if (loser := seating.replaces) is not None:
            for span in closed:
                if tally := span.groups.tallies.get(loser):
                    tally.flush()
            for span in (*panes.values(), self._all):
                span.unseat(loser)
        for span in (self._all, *panes.values()):
            span.seat(seating.name)

    def let_go(self, pane: GroupedTally) -> None:
        """It is no longer open, so its groups must be stored without it."""
        self._all.groups.changed.update(pane.groups.tallies)

    def checkpoint(self, offset: int, panes: OpenPanes) -> tuple[StoredGroups | None, dict[str, bytes]]:
        """With the pieces of the buckets that have changed since the last one. All must have been flushed."""
        spans, pieces = (*panes.values(), self._all), dict[str, bytes]()
        changed = {bucket_of(name) for name in set[str]().union(*(span.groups.changed for span in spans))}
        members = by_bucket(self.roster.names if changed else ())
        for number in changed:
            groups = {name: self._stored(name, panes) for name in members.get(number, ())}
            self._buckets[number], own = cut(number, offset, GroupShards(groups=groups).to_bytes())
            pieces |= own
        for span in spans:
            span.groups.changed.clear()
        if not self._buckets:
            return None, {}
        refused = [(pane, each) for pane, span in sorted(panes.items()) if (each := span.refused) != Refused()]
        buckets = [bucket for _, bucket in sorted(self._buckets.items())]
        return StoredGroups(buckets, self.roster.waiting(), self._all.refused, refused), pieces

    def _stored(self, name: str, panes: OpenPanes) -> GroupShard:
        shares = [(pane, share_of(span, name)) for pane, span in sorted(panes.items()) if name in span.groups.tallies]
        return GroupShard(self.roster.score(name), share_of(self._all, name), shares)

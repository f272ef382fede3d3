"""The groups in a monitor's snapshots, as the estimation agent gathers them. Plain logic: no broker and no clock."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from agents.pipeline.census import Census, census
from agents.pipeline.running_sum import RunningSum
from agents.pipeline.shard_groups import read_groups
from agents.pipeline.spool import OpenGroups
from cc_core import DamagedError
from cc_core.summaries.groups import Refused
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from schemas.state import Bucket, Checkpoint, GroupShard, Partition, Share


class Piece(NamedTuple):
    partition: Partition
    name: str
    value: bytes | None  # None once it is deleted


class SnapshotGroups:
    """A shard's pieces are published before the snapshot that names them, and deleted after a later one."""

    def __init__(self, questions: Questions) -> None:
        self._questions = questions
        self._pieces: dict[Partition, dict[str, bytes]] = defaultdict(dict)
        self._buckets: dict[Partition, dict[Bucket, dict[str, GroupShard]]] = {}
        self._shards: dict[
            Partition, tuple[Checkpoint, dict[str, GroupShard] | None]
        ] = {}  # None if pieces are missing
        self._sums: dict[str, RunningSum] = {}

    def take_piece(self, piece: Piece) -> None:
        partition, name, value = piece
        if value is None:
            self._pieces[partition].pop(name, None)
        else:
            self._pieces[partition][name] = value

    def follow(self, snapshots: Mapping[Partition, Checkpoint]) -> None:
        for partition, snapshot in snapshots.items():
            known = self._shards.get(partition)
            if snapshot.groups and (known is None or known[0] is not snapshot or known[1] is None):
                held, load = self._buckets.get(partition, {}), self._pieces[partition].get
                self._shards[partition] = snapshot, None
                with suppress(DamagedError):
                    held = {b: held[b] if b in held else read_groups([b], load) for b in snapshot.groups.buckets}
                    groups = {name: group for each in held.values() for name, group in each.items()}
                    self._buckets[partition], self._shards[partition] = held, (snapshot, groups)

    @property
    def complete(self) -> bool:
        return all(groups is not None for _, groups in self._shards.values())

    def all_time(self) -> Census:
        return census(
            ({name: (each.all_time.updates, each.all_time.whole) for name, each in groups.items()}, stored.refused)
            if groups is not None and (stored := snapshot.groups)
            else ({}, Refused.unknown())
            for snapshot, groups in self._shards.values()
        )

    def total_of(self, name: str) -> Summary:
        held = (
            (partition, groups[name]) for partition, (_, groups) in self._shards.items() if groups and name in groups
        )
        if name not in self._sums:
            self._sums[name] = RunningSum(self._questions)
        return self._sums[name].of(
            {partition: each.all_time.summary for partition, each in held if each.all_time.updates}
        )

    def keep_only(self, names: Collection[str]) -> None:
        self._sums = {name: each for name, each in self._sums.items() if name in names}

    def open_panes(self) -> OpenGroups:
        found = defaultdict(list)
        for snapshot, groups in self._shards.values():
            assert snapshot.groups
            shares: dict[int, dict[str, Share]] = {pane: {} for pane, *_ in snapshot.panes.open}
            for name, group in (groups or {}).items():
                for pane, share in group.panes:
                    shares[pane][name] = share
            for pane, own in shares.items():
                refused = dict(snapshot.groups.refused_by_pane).get(pane, Refused())
                found[pane].append((own, Refused.unknown() if groups is None else refused))
        return found

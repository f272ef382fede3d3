"""What the estimation agent keeps in the table. Its groups all change together, so they make one bucket."""

from collections.abc import Mapping
from typing import TypeVar

from msgspec.structs import replace

from agents.pipeline.buckets import cut, join
from agents.pipeline.global_windows import GlobalWindows
from agents.pipeline.group_totals import StoredRules
from agents.runtime.table import MonitorTable, TableValue
from schemas.state import ClosedWindows, FollowedGroup, FollowedGroups, GroupRules, Reported

State = TypeVar("State", Reported, ClosedWindows, GroupRules)


class Kept:
    """Loading raises DamagedError."""

    def __init__(self, table: MonitorTable, generation: int) -> None:
        self._generation = generation
        self._reported, self._windows, self._rules = map(table.value, ("reported", "windows", "group_rules"))
        self._last_reported, self._last_rules = b"", GroupRules(generation=generation).to_bytes()

    def _load(self, value: TableValue, kind: type[State]) -> State:
        data = value.load()
        if data is not None and (state := kind.from_bytes(data)).generation == self._generation:
            return state
        return kind(generation=self._generation)

    def reported(self) -> Reported:
        return self._load(self._reported, Reported)

    def windows(self) -> tuple[ClosedWindows, dict[str, FollowedGroup]]:
        closed = self._load(self._windows, ClosedWindows)
        bucket = closed.groups and closed.groups.bucket
        return closed, FollowedGroups.from_bytes(join(bucket, self._windows.piece)).groups if bucket else {}

    def group_rules(self) -> StoredRules:
        bucket = self._load(self._rules, GroupRules).bucket
        return GroupRules.from_bytes(join(bucket, self._rules.piece)).rules if bucket else {}

    async def store_reported(self, reported: Reported) -> None:
        if (data := reported.to_bytes()) != self._last_reported:
            await self._reported.store(data, 0, None, {})
            self._last_reported = data

    def windows_to_store(self, windows: GlobalWindows, position: int) -> tuple[ClosedWindows, dict[str, bytes]]:
        """`position` is how far <app>.panes was read."""
        closed, (stored, followed) = windows.state(position), windows.groups.state(self._generation)
        if not followed and self._windows.position < 0:
            return closed, {}
        bucket, pieces = cut(0, closed.closed, FollowedGroups(groups=followed).to_bytes())
        return replace(closed, groups=replace(stored, bucket=bucket)), pieces

    async def store_windows(self, closed: ClosedWindows, pieces: Mapping[str, bytes]) -> None:
        buckets = [closed.groups.bucket] if closed.groups and closed.groups.bucket else None
        await self._windows.store(closed.to_bytes(), closed.closed, buckets, pieces)
        await self._windows.tidy()

    async def store_group_rules(self, rules: StoredRules, now: int) -> None:
        if (data := GroupRules(generation=self._generation, rules=dict(rules)).to_bytes()) != self._last_rules:
            bucket, pieces = cut(0, position := max(now, self._rules.position + 1), data)
            head = GroupRules(generation=self._generation, bucket=bucket).to_bytes()
            await self._rules.store(head, position, [bucket], pieces)
            await self._rules.tidy()
            self._last_rules = data

"""One monitor's released state, as snapshots and an estimation agent's state. It knows no broker."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from agents.engine.alerting.paging import subject
from agents.engine.counting.refusals import UNKNOWN, add_refusals
from agents.engine.counting.watermark import Watermark
from agents.engine.series import MONITOR, group_of, of_group
from agents.upgrade import learnt, released, seeds
from agents.upgrade.released import Bucket, Checkpoint, ClosedWindows, SealedPane, SealedShares, Share
from cc_core import DamagedError
from cc_core.summaries.bundle import NO_PANE, Bundle
from cc_core.summaries.summary import Summary
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.incidents import Departure, Evidence, Incident, State
from schemas.messages import Alert
from schemas.state import (
    Change,
    Cursor,
    EstimationState,
    Mark,
    Origin,
    Partition,
    Published,
    Refusal,
    Seat,
    ShardState,
    StoredAlerts,
    StoredJudge,
    StoredSeries,
    StoredWindows,
)

Followed = Mapping[str, released.FollowedGroup]  # by series
Value = TypeVar("Value", Checkpoint, ClosedWindows, released.Reported, released.GroupRules)

_HEAD = "head."
_SHARD = re.compile(r"([^/]+)/(\d+)(?:/|$)")


class Conversion:
    """Ask for each `snapshot`, give it the sealed panes from `panes_from` on, and then ask for the `estimation`.

    Each step raises DamagedError for a value that cannot be read.
    """

    def __init__(self, origin: Origin, table: Mapping[str, bytes]) -> None:
        prefix = f"{origin.monitor}/{origin.sequence}/"
        self._origin = origin
        self._table = {key.removeprefix(prefix): value for key, value in table.items() if key.startswith(prefix)}
        shards = filter(None, map(_SHARD.match, self._table))
        self.partitions = sorted({Partition(each[1], int(each[2])) for each in shards})
        self._checkpoints: dict[Partition, Checkpoint] = {}
        self._panes: list[tuple[int, Bundle, Refusal]] = []
        self._sealed: dict[tuple[Partition, int], SealedPane] = {}
        self._shares: dict[tuple[Partition, int], dict[str, Share]] = defaultdict(dict)

    def raw(self, name: str) -> bytes | None:
        """With groups, a value has heads, and the one with the highest position counts."""
        heads = f"{name}/g{self._origin.generation}/{_HEAD}"
        positions = [int(key.removeprefix(heads)) for key in self._table if key.startswith(heads)]
        return self._table.get(f"{heads}{max(positions)}" if positions else name)

    def _load(self, name: str, kind: type[Value]) -> Value | None:
        found = None if (data := self.raw(name)) is None else kind.from_bytes(data)
        return found if found and found.generation == self._origin.generation else None

    def _bucket(self, name: str, bucket: Bucket) -> bytes:
        prefix = f"{name}/g{self._origin.generation}/{bucket.number}.{bucket.written_at}.{bucket.digest:x}."
        return b"".join(self._table.get(f"{prefix}{at}", b"") for at in range(bucket.pieces))

    def snapshot(self, partition: Partition) -> Change | None:
        name = f"{partition.topic}/{partition.number}"
        if (old := self._load(name, Checkpoint)) is None:
            return None
        stored = old.groups or released.Groups()
        groups: dict[str, released.GroupShard] = {}
        for bucket in stored.buckets:
            groups |= released.GroupShards.from_bytes(self._bucket(name, bucket)).groups
        for pane, _, summary in old.panes.open:
            shares = {group: share for group, each in groups.items() for at, share in each.panes if at == pane}
            refused = dict(stored.refused_by_pane).get(pane, released.Refused())
            self._panes.append((pane, _bundle(pane, summary, shares), _refusal(refused, shares)))
        self._checkpoints[partition] = old
        shares = {group: each.all_time for group, each in groups.items()}
        watermark = [old.panes.clock, *(old.panes.doubts or Watermark().stored()[1:-3]), *old.panes.recent]
        counts = old.topic_id, old.leader_epoch, old.updates, old.filtered, old.rejected
        return Change(
            generation=old.generation,
            partition=partition,
            after=None,
            mark=Mark(old.offset),
            state=ShardState(*counts, watermark, _refusal(stored.refused, shares), stored.waiting, old.changes),
            seats={group: Seat(*each.score, each.all_time.updates) for group, each in groups.items()},
            refusals={},
            summaries=_bundle(NO_PANE, old.summary, shares),
        )

    def _windows(self) -> ClosedWindows:
        return self._load("windows", ClosedWindows) or ClosedWindows(generation=self._origin.generation)

    def panes_from(self) -> int:
        return self._windows().position

    def take_sealed(self, key: str, value: bytes) -> None:
        """A message of <app>.panes. One that is damaged counts as missing."""
        with suppress(DamagedError):
            found = (SealedShares if key.endswith("/shares") else SealedPane).from_bytes(value)
            place = Partition(found.topic, found.partition), found.number
            if found.generation == self._origin.generation and isinstance(found, SealedShares):
                self._shares[place] |= found.shares
            elif found.generation == self._origin.generation and isinstance(found, SealedPane):
                self._sealed[place] = found

    def estimation(self, position: int) -> tuple[EstimationState, Published]:
        """`position` is the end of <app>.panes, where the change log begins."""
        generation = self._origin.generation
        own = self._with_sealed_panes(self._windows())
        followed: dict[str, released.FollowedGroup] = {}
        if own.groups and own.groups.bucket:
            groups = released.FollowedGroups.from_bytes(self._bucket("windows", own.groups.bucket)).groups
            followed = {of_group(name): each for name, each in groups.items()}
        series = {MONITOR: own} | {name: each.windows for name, each in followed.items()}
        reported = self._load("reported", released.Reported) or released.Reported(generation=generation)
        cursors = {
            at: Cursor(Mark(each.offset), each.updates, each.panes.clock) for at, each in self._checkpoints.items()
        }
        converted = EstimationState(
            generation=generation,
            position=position,
            cursors=list(cursors.items()),
            windows=self._stored_windows(series, followed),
            latest=msgspec.json.encode([each.latest for each in series.values() if each.latest]),
            window_alerts=self._window_alerts(series, followed),
            all_time_alerts=self._all_time_alerts(reported),
            learnt_at=reported.learnt_at,
        )
        offsets = [(Partition(topic, number), offset) for topic, number, offset in reported.offsets]
        said = Published(generation=generation, offsets=offsets, newest=own.newest, newest_since=own.newest_since)
        return converted, replace(said, is_first_start=False)

    def _with_sealed_panes(self, old: ClosedWindows) -> ClosedWindows:
        """Those that the checkpoints count as sealed. If one is missing, the windows so far are partial."""
        for partition, checkpoint in self._checkpoints.items():
            for number in range(old.taken.get(str(partition), 0), checkpoint.panes.sealed):
                shares = self._shares[partition, number]
                if sealed := self._sealed.get((partition, number)):
                    refusal = _refusal(sealed.refused, shares) if len(shares) >= sealed.groups else UNKNOWN
                    self._panes.append((sealed.pane, _bundle(sealed.pane, sealed.summary, shares), refusal))
                else:
                    latest = max(checkpoint.panes.clock, *checkpoint.panes.recent)
                    pane = latest // self._origin.identity["window_ms"]["slide"]
                    old = replace(old, whole_from=max(pane + 1, old.whole_from or 0))
        return old

    def _stored_windows(self, series: Mapping[str, ClosedWindows], followed: Followed) -> StoredWindows:
        own = series[MONITOR]
        stored = StoredWindows(own.next, own.updates, lacking=own.groups.lacking if own.groups else None)
        for name, each in series.items():
            stored.series[name] = StoredSeries(each.closed, each.empty_run, each.whole_from, each.panes)
        stored.scores.update({name: each.score for name, each in followed.items()})
        for pane, bundle, refusal in self._panes:
            if own.next is None or pane >= own.next:
                stored.open_panes.append(bundle)
                add_refusals(stored.refusals, {pane: refusal})
        return stored

    def _window_alerts(self, series: Mapping[str, ClosedWindows], followed: Followed) -> StoredAlerts:
        crowding = series[MONITOR].groups or released.GroupWindows()
        states = {name: State.ANNOUNCED if each.announced else State.HELD for name, each in followed.items()}
        states[MONITOR] = State.COVERED if crowding.covered else State.ANNOUNCED
        judges = {}
        for name, each in series.items():
            incidents = self._incidents(name, each.rules)
            judge = _judge(each.rules, each.usual_keys)
            if rule := each.rules.get(AUTO_RULE):
                window = self._origin.identity["window_ms"]
                found, departures, records = learnt.convert(rule, window["size"], (each.next or 0) * window["slide"])
                zone = rule.learnt.zone[0] if rule.learnt and rule.learnt.zone else None
                judge = replace(judge, timezone=zone, histories=seeds.histories(found, departures), records=records)
                if departures:
                    incidents[AUTO_RULE].departures = departures
                    since = (each.next or 0) * window["slide"]  # so that what shows at once is part of it
                    incidents[AUTO_RULE].evidence = replace(incidents[AUTO_RULE].evidence, since=since)
                    incidents[AUTO_RULE].state = states[name]
            judges[name] = replace(judge, incidents=msgspec.json.encode(list(incidents.values())))
        crowd = crowding.crowd and replace(self._incident(MONITOR, GROUPS_RULE, crowding.crowd), age=crowding.crowd_age)
        return StoredAlerts(judges, msgspec.json.encode(crowd))

    def _all_time_alerts(self, reported: released.Reported) -> StoredAlerts:
        series = {MONITOR: (reported.rules, reported.usual_keys)}
        if (head := self._load("group_rules", released.GroupRules)) and head.bucket:
            groups = released.GroupRules.from_bytes(self._bucket("group_rules", head.bucket)).rules
            series |= {of_group(name): each for name, each in groups.items()}
        judges = {}
        for name, (rules, usual_keys) in series.items():
            incidents = list(self._incidents(name, rules).values())
            judges[name] = replace(_judge(rules, usual_keys), incidents=msgspec.json.encode(incidents))
        return StoredAlerts(judges)

    def _incidents(self, series: str, rules: Mapping[str, released.Rule]) -> dict[str, Incident]:
        found = {}
        for title, rule in rules.items():
            if rule.state.firing:
                incident = found[title] = replace(self._incident(series, title, rule), settings=rule.settings)
                if episode := rule.learnt and rule.learnt.incident:
                    incident.evidence = replace(incident.evidence, is_fall="fall" in episode.kinds)
                    incident.age = len(episode.lessons)
        return found

    def _incident(self, series: str, rule: str, said: released.Rule | Alert) -> Incident:
        text = said.message.removeprefix(subject(self._origin.monitor, group_of(series)))
        incident = Incident(series, rule, departures=[Departure()], evidence=Evidence(text, said.keys), patience=3)
        return replace(incident, state=State.ANNOUNCED, historical=said.historical)


def _bundle(pane: int, own: bytes, shares: Mapping[str, Share]) -> Bundle:
    stored = {MONITOR: own} | {of_group(name): each.summary for name, each in shares.items() if each.updates}
    summaries = [(pane, series, Summary.from_bytes(data)) for series, data in stored.items()]
    return Bundle.of_summaries(summaries[0][2].layout, summaries)


def _refusal(old: released.Refused, shares: Mapping[str, Share]) -> Refusal:
    if not old.names:
        return Refusal()
    return Refusal(old.updates, old.names, sorted(name for name, each in shares.items() if each.whole))


def _judge(rules: Mapping[str, released.Rule], usual_keys: bytes) -> StoredJudge:
    usual = {each.settings: learnt.usual_values(each.settings, each.state) for each in rules.values()}
    return StoredJudge(usual=usual | {AUTO_RULE: []}, usual_keys=usual_keys)

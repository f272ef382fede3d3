"""One monitor's released state, as snapshots and an estimation agent's state. It knows no broker."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from agents.engine.alerting.sentences import subject
from agents.engine.counting.refusals import UNKNOWN, add_refusals
from agents.engine.counting.watermark import Watermark
from agents.engine.series import MONITOR, group_of, of_group
from agents.upgrade import released
from agents.upgrade.released import Bucket, Checkpoint, ClosedWindows, SealedPane, SealedShares, Share
from cc_core import DamagedError
from cc_core.summaries.bundle import NO_PANE, Bundle
from cc_core.summaries.summary import Summary
from schemas import state
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.incidents import Course, Incident, KeyEvidence, Note, State
from schemas.messages import AlertKey
from schemas.state import Change, Cursor, EstimatorState, Mark, Origin, Partition, Published, Refusal, Seat, ShardState

Value = TypeVar("Value", Checkpoint, ClosedWindows, released.Reported, released.GroupRules)

_HEAD = "head."


class Conversion:
    """Ask for each `snapshot`, give it the sealed panes from `panes_from` on, and then ask for the `estimator`.

    Each step raises DamagedError for a value that cannot be read.
    """

    def __init__(self, origin: Origin, table: Mapping[str, bytes]) -> None:
        self._origin = origin
        self._prefix = f"{origin.monitor}/{origin.sequence}/"
        self._table = {
            key.removeprefix(self._prefix): value for key, value in table.items() if key.startswith(self._prefix)
        }
        paths = (key.split("/") for key in self._table)
        self.partitions = sorted({Partition(path[0], int(path[1])) for path in paths if "".join(path[1:2]).isdecimal()})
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

    def _gather_sealed(self, old: ClosedWindows, slide: int) -> int | None:
        """Those that the checkpoints count as sealed. Returns the first pane that is known to lack none."""
        whole_from = old.whole_from
        for partition, checkpoint in self._checkpoints.items():
            for number in range(old.taken.get(str(partition), 0), checkpoint.panes.sealed):
                shares = self._shares[partition, number]
                if sealed := self._sealed.get((partition, number)):
                    refusal = _refusal(sealed.refused, shares) if len(shares) >= sealed.groups else UNKNOWN
                    self._panes.append((sealed.pane, _bundle(sealed.pane, sealed.summary, shares), refusal))
                else:
                    whole_from = max(
                        max(checkpoint.panes.clock, *checkpoint.panes.recent) // slide + 1, whole_from or 0
                    )
        return whole_from

    def estimator(self, position: int) -> tuple[EstimatorState, Published]:
        """`position` is the end of <app>.panes, where the change log begins."""
        generation = self._origin.generation
        old = self._windows()
        old = replace(
            old, whole_from=self._gather_sealed(old, self._origin.identity.get("window_ms", {}).get("slide", 1))
        )
        crowding = old.groups or released.GroupWindows()
        followed = (
            released.FollowedGroups.from_bytes(self._bucket("windows", crowding.bucket)).groups
            if crowding.bucket
            else {}
        )
        series = {MONITOR: old} | {of_group(name): each.windows for name, each in followed.items()}
        still_open = [each for each in self._panes if old.next is None or each[0] >= old.next]
        refusals: dict[int, Refusal] = {}
        for pane, _, refusal in still_open:
            add_refusals(refusals, {pane: refusal} if refusal.bloom else {})
        windows = state.StoredWindows(
            next=old.next,
            updates=old.updates,
            series={
                name: state.StoredSeries(each.closed, each.empty_run, each.whole_from, each.panes)
                for name, each in series.items()
            },
            scores={of_group(name): each.score for name, each in followed.items()},
            lacking=crowding.lacking,
            open_panes=[bundle for _, bundle, _ in still_open],
            refusals=refusals,
        )
        states = {of_group(name): State.HELD for name, each in followed.items() if not each.announced}
        states |= {MONITOR: State.COVERED} if crowding.covered else {}
        judges = {name: _judge(each.rules, each.usual_keys, each) for name, each in series.items()}
        incidents = [
            each for name, own in series.items() for each in self._incidents(name, own.rules, states.get(name))
        ]
        if crowd := crowding.crowd:
            note = self._note(MONITOR, crowd.message, crowd.keys)
            incidents.append(
                Incident(
                    MONITOR,
                    GROUPS_RULE,
                    note,
                    State.ANNOUNCED,
                    crowd.historical,
                    course=Course(windows=crowding.crowd_age),
                )
            )

        reported = self._load("reported", released.Reported) or released.Reported(generation=generation)
        of_all_time = {MONITOR: (reported.rules, reported.usual_keys)}
        if (head := self._load("group_rules", released.GroupRules)) and head.bucket:
            of_groups = released.GroupRules.from_bytes(self._bucket("group_rules", head.bucket)).rules
            of_all_time |= {of_group(name): each for name, each in of_groups.items()}
        converted = EstimatorState(
            generation=generation,
            position=position,
            cursors=[
                (at, Cursor(Mark(each.offset), each.updates, each.panes.clock))
                for at, each in self._checkpoints.items()
            ],
            windows=windows,
            latest=msgspec.json.encode([each.latest for each in series.values() if each.latest]),
            window_alerts=state.StoredAlerts(judges, msgspec.json.encode(incidents)),
            all_time_alerts=state.StoredAlerts(
                {name: _judge(*each) for name, each in of_all_time.items()},
                msgspec.json.encode(
                    [each for name, (rules, _) in of_all_time.items() for each in self._incidents(name, rules)]
                ),
            ),
            learnt_at=reported.learnt_at,
        )
        offsets = [(Partition(topic, number), offset) for topic, number, offset in reported.offsets]
        return converted, Published(
            generation=generation, offsets=offsets, newest=old.newest, newest_since=old.newest_since
        )

    def _incidents(
        self, series: str, rules: Mapping[str, released.Rule], of_shape: State | None = None
    ) -> Iterable[Incident]:
        for title, rule in rules.items():
            if rule.state.firing:
                episode = rule.learnt and rule.learnt.incident
                course = Course(rule.state.calm > 0, episode.falling, len(episode.lessons)) if episode else Course()
                now = of_shape if of_shape and title == AUTO_RULE else State.ANNOUNCED
                yield Incident(
                    series, title, self._note(series, rule.message, rule.keys), now, rule.historical, course=course
                )

    def _note(self, series: str, message: str, keys: Iterable[AlertKey]) -> Note:
        """Those releases kept only an alert's sentence, so it stands for the evidence until there is more."""
        text = message.removeprefix(subject(self._origin.monitor, group_of(series)))
        return Note(text=text, keys=[KeyEvidence(each.key, each.value, each.usual) for each in keys])


def _bundle(pane: int, own: bytes, shares: Mapping[str, Share]) -> Bundle:
    stored = {MONITOR: own} | {of_group(name): each.summary for name, each in shares.items() if each.updates}
    summaries = [(pane, series, Summary.from_bytes(data)) for series, data in stored.items()]
    return Bundle.of_summaries(summaries[0][2].layout, summaries)


def _refusal(old: released.Refused, shares: Mapping[str, Share]) -> Refusal:
    return (
        Refusal(old.updates, old.names, sorted(name for name, each in shares.items() if each.whole))
        if old.names
        else Refusal()
    )


def _judge(
    rules: Mapping[str, released.Rule], usual_keys: bytes, windows: ClosedWindows | None = None
) -> state.StoredJudge:
    stored = {title: state.StoredRule(each.settings, each.state, each.learnt) for title, each in rules.items()}
    return state.StoredJudge(stored, usual_keys, windows.latest.learnt if windows and windows.latest else None)

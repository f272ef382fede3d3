"""The automatic rule: judges each window's volume and shape, and makes one firing of each incident."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from cc_core.detection.change import LEAST_PATIENCE, MOST_PATIENCE, NEW_NORMAL, WARM_UP, RuleState
from cc_core.detection.shape import LASTING_SURGE, SURGE, Shape, ShapeState, Sizes
from cc_core.detection.signals import Band, Observation, unsquash
from cc_core.detection.tolerance import Tolerance
from cc_core.detection.volume import DAY, Peers, Volume, VolumeState

UPDATES, SHORTFALL = "updates", "shortfall"
HOUR = 3_600_000

_SUSPECT = 0.75  # two windows in a row past this share of a band are a breach, and none is calm past it
_FALLS = {f"{UPDATES}-", f"{SHORTFALL}-"}
_SURGES = {f"{SURGE}+", f"{LASTING_SURGE}+"}
_VERSION_1_ERROR = 0.4  # the width of the widest interval at the default size, since they were not stored
_BESIDE_RECURRING = 1.5  # for the signals that a recurring event has only nearly moved so far
_IN_A_GROUP = 1.5  # for more updates or more keys: among many groups, some always has its busiest hour
_ONSET = 6  # hours of an incident that can count toward a recurrence


class Settings(NamedTuple):
    window: int  # milliseconds
    sensitivity: float
    min_updates: int
    one_of_many: bool = False  # a group, whose false alarms add to those of all the others


@dataclass
class SeenWindow:
    """A window, as it is learnt."""

    hour: int
    updates: int
    expected: float
    estimated: bool
    values: dict[str, float]
    sizes: Sizes


@dataclass
class Episode:
    began: int  # the hour
    kinds: list[str] = field(default_factory=list)
    key: int | None = None  # the heaviest so far, with its size
    size: float = 0.0
    updates: int = 0  # the most in a window
    worst: dict[str, float] = field(default_factory=dict)
    lessons: list[SeenWindow] = field(default_factory=list)

    @property
    def falling(self) -> bool:
        return "fall" in self.kinds

    def take(self, window: SeenWindow, breaches: list[str], after_a_lull: bool) -> bool:
        """Whether this window starts another incident: an outage, a far heavier flood, or after a lull any new kind."""
        key, size = window.sizes[0] if window.sizes else (None, 0.0)
        kinds = sorted({_kind(each) for each in breaches} - {*self.kinds})
        other_key = bool(_SURGES & {*breaches}) and key != self.key
        another = bool(self.kinds) and (
            ("fall" in kinds and not window.updates)
            or (other_key and (size > 2 * self.size or after_a_lull))
            or (f"{UPDATES}+" in breaches and window.updates > 8 * self.updates and not self.falling)
            or (after_a_lull and bool({*kinds} - {"rise"}))
        )
        if size > self.size or another:
            self.key, self.size = key, max(size, self.size)
        self.kinds, self.updates = self.kinds + kinds, max(self.updates, window.updates)
        return another


def _kind(departure: str) -> str:
    if departure.startswith((UPDATES, SHORTFALL)):
        return "fall" if departure in _FALLS else "rise"
    return "spread" if departure.endswith("+") and departure not in _SURGES else "concentration"


@dataclass
class Learnt:
    """All that the rule remembers beside its RuleState. It is bounded, and stored."""

    windows: int = 0
    first_hour: int | None = None
    day: int = 0
    zone: tuple[str, int] | None = None  # with its latest offset in hours
    volume: VolumeState = field(default_factory=VolumeState)
    shape: ShapeState = field(default_factory=ShapeState)
    tolerance: Tolerance = field(default_factory=Tolerance)
    scores: dict[str, float] = field(default_factory=dict)  # of the window before, where they were suspect
    stray: tuple[int, dict[str, float]] | None = None
    pending: SeenWindow | None = None  # learnt one window late, in case it was the start of something
    incident: Episode | None = None


class Verdict(NamedTuple):
    values: dict[str, float]  # on their signals' scales, where that of the updates is the root
    bands: dict[str, Band]
    scores: dict[str, float]  # by departure: over 1 is a breach
    peers: Peers | None
    change: Literal["firing", "resolved", "accepted"] | None
    causes: list[str]  # departures, the worst first


class Automatic:
    def __init__(self, settings: Settings, state: RuleState, learnt: Learnt | None) -> None:
        self.state, self._settings, self._learnt = state, settings, learnt or Learnt()
        self._volume, self.shape = (
            Volume(self._learnt.volume, max(HOUR // settings.window, 1)),
            Shape(self._learnt.shape),
        )
        self._learnt = replace(self._learnt, volume=VolumeState(), shape=ShapeState())
        self._recurring: tuple[int, dict[str, float]] | None = None
        if state.usual:
            self._take_over(state)

    def _take_over(self, state: RuleState) -> None:
        """From stored state of version 1, which has the last 60 values of each signal."""
        counts = [round(unsquash(value)) for value in state.usual.get(UPDATES, [])]
        whole = {
            label: values for label, values in state.usual.items() if label != UPDATES and len(values) == len(counts)
        }
        for at, updates in enumerate(counts):
            self._volume.note(updates)
            if updates:
                self.shape.learn(updates, True, {label: values[at] for label, values in whole.items()})
        self.shape.note_errors(dict.fromkeys(whole, _VERSION_1_ERROR))
        self._learnt.windows, state.usual, state.unusual = len(counts), {}, {}

    def learnt(self) -> Learnt:
        return replace(self._learnt, volume=self._volume.state(), shape=self.shape.state())

    @property
    def windows(self) -> int:
        return self._learnt.windows

    def judge(self, seen: Observation, time: int, zone: tuple[str, int], learn: bool, least_learnt: int = 0) -> Verdict:
        """`time` is the window's start, and `zone` a name with its offset then. Windows that `learn` must tile time.

        A group is only learnt from while it has not `least_learnt` windows, or is too small to judge.
        """
        learnt, settings, hour = self._learnt, self._settings, self._local_hour(time, zone)
        peers = self._volume.peers(hour)
        is_small_group = settings.one_of_many and seen.updates < settings.min_updates
        values = {} if is_small_group and not seen.shape else self.shape.values(seen, follows=learn)
        if is_small_group:
            self.shape.forget_surges()
        estimated = bool(seen.shape) and any(each.estimate.lower < each.estimate.upper for each in seen.shape.values())
        expected = peers.mean if peers else seen.updates
        sizes = [(key, share * seen.mass) for key, share in seen.shares.items()]
        window = SeenWindow(hour, seen.updates, expected, estimated, values, sizes)

        if settings.one_of_many and not self.state.firing and not self._can_judge(peers, least_learnt):
            self._volume.forgive()
            self._learnt.scores = {}
            self._step(window, peers, {}, 0, [], learn, learn)
            return Verdict(values, {}, {}, peers, None, [])
        bands = self.shape.bands(seen.updates, estimated) if seen.updates >= settings.min_updates else {}
        bands = {label: band for label, band in bands.items() if label in values}
        values = values | {UPDATES: math.sqrt(seen.updates)}
        if peers:
            bands = {UPDATES: self._volume.band(peers, settings.min_updates)} | bands
        raw = {}
        for label, band in bands.items():
            down, up = band.scores(values[label])
            if up or (down and label not in (SURGE, LASTING_SURGE)):
                raw[label + ("+" if up else "-")] = up or down
        if peers and learn and (lacking := self._volume.shortfall(peers, seen.updates, settings.min_updates)):
            raw[f"{SHORTFALL}-"] = lacking
        if peers and learn and settings.one_of_many and (silence := self._volume.silence(peers, hour, seen.updates)):
            raw[f"{SHORTFALL}-"] = max(silence, raw.get(f"{SHORTFALL}-", 0))

        standing, recurring = learnt.tolerance.standing(hour), self._recurring_at(hour)

        def allowed(departure: str) -> float:
            least = _BESIDE_RECURRING if recurring and departure not in _FALLS else 1
            usual = _IN_A_GROUP if settings.one_of_many and departure[-1] == "+" and departure != f"{SURGE}+" else 1
            return max(standing.get(departure, 1), recurring.get(departure, least), usual) / settings.sensitivity

        scores = {departure: score / allowed(departure) for departure, score in raw.items()}
        if recurring.keys() & _FALLS and f"{SHORTFALL}-" in scores:
            self._volume.forgive()
            del scores[f"{SHORTFALL}-"]
        if standing or recurring or settings.sensitivity != 1 or settings.one_of_many:
            bands = {label: band.widened(allowed(f"{label}-"), allowed(f"{label}+")) for label, band in bands.items()}
        before = learnt.scores if learn else {}
        breaches = [each for each, score in scores.items() if score > 1 or min(score, before.get(each, 0)) > _SUSPECT]
        breaches.sort(key=lambda departure: -scores[departure])
        if learn:
            self._note_departures(hour, raw, scores)
        excused = any(raw.get(departure, 0) > standing.get(departure, 1) for departure in recurring)
        causes = list(self.state.firing)
        change = self._step(window, peers, raw, max(scores.values(), default=0), breaches, learn and not excused, learn)
        return Verdict(values, bands, scores, peers, change, breaches or causes)

    def _can_judge(self, peers: Peers | None, least_learnt: int) -> bool:
        return peers is not None and self.windows >= least_learnt and self.shape.windows >= WARM_UP - 1

    @property
    def falling(self) -> bool:
        return bool(self._learnt.incident and self._learnt.incident.falling)

    @property
    def lasted(self) -> int:
        """The unusual windows of the present incident, leaving out the empty ones."""
        return len(self._learnt.incident.lessons) if self._learnt.incident else 0

    def _note_departures(self, hour: int, raw: dict[str, float], scores: dict[str, float]) -> None:
        """Only a window that strays alone, between calm ones, says something about the stream's tails."""
        learnt = self._learnt
        suspect = {each: score for each, score in scores.items() if score > _SUSPECT and each != f"{SHORTFALL}-"}
        if learnt.stray and not suspect:
            learnt.tolerance.note(*learnt.stray, may_be_near=True)
        alone = suspect and not (learnt.scores or learnt.incident or _FALLS & suspect.keys())
        learnt.stray, learnt.scores = (hour, raw) if alone else None, suspect
        if not learnt.incident or hour - learnt.incident.began < _ONSET:
            learnt.tolerance.note(hour, raw, may_be_near=False)

    def _local_hour(self, time: int, zone: tuple[str, int]) -> int:
        learnt, hour, offset = self._learnt, (time + zone[1]) // HOUR, zone[1] // HOUR
        if learnt.zone and learnt.zone[0] != zone[0]:
            self._volume.move_clock(offset - learnt.zone[1])
        learnt.zone = zone[0], offset
        if learnt.first_hour is None:
            learnt.first_hour = hour
        if hour // DAY != learnt.day:
            learnt.day = hour // DAY
            learnt.tolerance.begin_day(hour)
            self.shape.age_records()
        return hour

    def _recurring_at(self, hour: int) -> dict[str, float]:
        if self._recurring is None or self._recurring[0] != hour:
            self._recurring = hour, self._learnt.tolerance.recurring(hour, hour - (self._learnt.first_hour or 0))
        return self._recurring[1]

    def _step(
        self,
        window: SeenWindow,
        peers: Peers | None,
        raw: dict[str, float],
        worst: float,
        breaches: list[str],
        usable: bool,
        tiles: bool,
    ) -> Literal["firing", "resolved", "accepted"] | None:
        state, learnt = self.state, self._learnt
        if not (breaches or state.firing):
            state.calm += 1
            self._learn_late(window, usable, tiles)
            return None
        fresh = not state.firing
        incident = learnt.incident = learnt.incident or Episode(window.hour)
        if fresh:
            self._set_patience()
        if breaches or worst >= _SUSPECT:
            another = incident.take(window, breaches, after_a_lull=state.calm > 0)
            state.calm, learnt.pending = 0, None
            if tiles and window.updates:  # silence never becomes the usual
                incident.lessons.append(window)
                incident.worst |= {each: max(score, incident.worst.get(each, 0)) for each, score in raw.items()}
            if fresh or another:
                state.firing = breaches
                return "firing"
            return self._accept(incident) if len(incident.lessons) >= NEW_NORMAL else None
        # A night that is quiet anyway does not show that an outage is over.
        if not incident.falling or (peers and window.updates >= max(peers.least / 2, peers.least_mean / 2, 1)):
            state.calm += 1
        self._learn_late(window, usable and not incident.falling, tiles)
        if state.calm < state.patience:
            return None
        self._end()
        return "resolved"

    def _set_patience(self) -> None:
        """Firing again soon after resolving is flapping: wait twice as long before the next resolution."""
        state, an_hour = self.state, HOUR // self._settings.window
        flapping = state.resolved_before and state.calm < max(state.patience, min(an_hour // 2, 10 * state.patience))
        longest = min(max(an_hour, 2 * LEAST_PATIENCE), MOST_PATIENCE)
        state.patience = min(2 * state.patience, longest) if flapping else LEAST_PATIENCE

    def _learn_late(self, window: SeenWindow, usable: bool, tiles: bool) -> None:
        if tiles:
            if self._learnt.pending:
                self._learn(self._learnt.pending)
            self._learnt.pending = window if usable else None
            if usable:
                self._volume.note(window.updates)
                self._learnt.windows += 1

    def _learn(self, window: SeenWindow) -> None:
        self._volume.learn(window.hour, window.updates, window.expected)
        self.shape.learn_records(window.sizes)
        if 2 * window.updates >= self._settings.min_updates:
            self.shape.learn(window.updates, window.estimated, window.values)

    def _accept(self, incident: Episode) -> Literal["accepted"]:
        """The new shape is known at one volume only, so it is also tolerated for a whole day's cycle."""
        lessons, hour = incident.lessons, incident.lessons[-1].hour
        for window in lessons:
            shape = {label: value for label, value in window.values.items() if label not in (SURGE, LASTING_SURGE)}
            self._volume.note(window.updates)
            self._learn(replace(window, expected=window.updates, values=shape))
        updates, expected = sum(each.updates for each in lessons), sum(each.expected for each in lessons)
        self._volume.accept(hour, updates / len(lessons), expected / len(lessons))
        for departure, score in incident.worst.items():
            if score > 1 and departure not in _SURGES | _FALLS | {f"{UPDATES}+"}:
                self._learnt.tolerance.accepted[departure] = 1.5 * score, hour + DAY
        self._learnt.windows += len(lessons)
        self._learnt.scores = {}
        self._end()
        return "accepted"

    def _end(self) -> None:
        self.state.firing, self.state.calm, self.state.resolved_before, self._learnt.incident = [], 0, True, None

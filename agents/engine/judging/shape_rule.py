"""The automatic rule of one series: what it expected of each window, and its evidence when it fires."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import UNSET
from msgspec.structs import replace

from agents.engine.judging.findings import Finding, key_evidence
from agents.engine.series import MONITOR
from agents.engine.summing.reports import SeriesReport
from cc_core.detection.automatic import HOUR, SHORTFALL, UPDATES, Automatic, Learnt, Settings, Verdict
from cc_core.detection.change import RuleState
from cc_core.detection.culprits import Culprit, UsualKeys
from cc_core.detection.shape import LASTING_SURGE, SURGE
from cc_core.detection.signals import Observation, observe
from cc_core.summaries.statistics import Answer
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE
from schemas.incidents import Course, ShapeChange, ShapeEvidence, ShapeFigure, UsualVolume
from schemas.messages import Learning, Report, Watched, to_milliseconds


class ShapeRule:
    def __init__(
        self,
        monitor: Monitor,
        series: str,
        state: RuleState,
        learnt: Learnt | None,
        learning: Learning | None,
        usual_keys: UsualKeys,
    ) -> None:
        assert monitor.window
        self.learning = learning or Learning(0, 0, "starting")
        self._monitor = monitor
        self._series = series
        self._usual_keys = usual_keys
        self._settings = Settings(monitor.window, monitor.sensitivity, monitor.min_updates, series != MONITOR)
        self._automatic = Automatic(self._settings, state, learnt)

    def learnt(self) -> Learnt:
        return self._automatic.learnt()

    def has_a_shape(self, judged: Summary) -> bool:
        """The shape of a very small window is neither judged nor learnt."""
        return 2 * judged.updates >= self._settings.min_updates or judged.table is None

    def judge(
        self, reading: SeriesReport, judged: Summary, answers: Sequence[Answer], least_learnt: int
    ) -> tuple[Report, Finding | None]:
        automatic = self._automatic
        assert reading.report.window
        start, zone = _in_zone(reading.report.window.start, self._monitor.timezone)
        seen = observe(judged.updates, answers, judged.keys, self._monitor.signed)
        verdict = automatic.judge(seen, start, zone, reading.learn, least_learnt)
        basis = verdict.peers.basis if verdict.peers else "starting"
        self.learning = _learning(automatic.windows, self._settings.window, basis)
        unusual = round(max(verdict.scores.values()), 2) if verdict.scores else 0.0
        report = replace(
            reading.report,
            watched=_watched(verdict, seen),
            learnt=self.learning,
            unusual=unusual if self._settings.one_of_many else None,
        )
        if not (verdict.change or automatic.state.firing):
            return report, None
        news = self._evidence(verdict, seen, judged, start) if verdict.change else None
        course = Course(automatic.state.calm > 0, automatic.falling, automatic.lasted)
        return report, Finding(self._series, AUTO_RULE, bool(automatic.state.firing), news, course, unusual)

    def _evidence(self, verdict: Verdict, seen: Observation, judged: Summary, start: int) -> ShapeEvidence:
        assert verdict.change
        change = _kind_of_change(verdict.causes, seen, self._monitor.signed)
        labels = [cause.rstrip("+-") for cause in verdict.causes]
        of_shape = [label for label in labels if label in seen.shape and label in verdict.bands]
        of_shape.sort(key=lambda label: label.startswith("moment"))  # the others are easier to picture
        evidence = ShapeEvidence(
            outcome=verdict.change, change=change, figures=[_figure(label, verdict, seen) for label in of_shape[:2]]
        )
        if not of_shape or UPDATES in labels or SHORTFALL in labels:
            peers = verdict.peers
            usual = peers and UsualVolume(peers.least, peers.most, peers.basis, start, self._monitor.timezone)
            evidence = replace(evidence, updates=seen.updates, usual=usual)
        if verdict.change != "firing":
            return evidence
        return replace(
            evidence,
            after_a_run=f"{SHORTFALL}-" in verdict.causes and f"{UPDATES}-" not in verdict.causes,
            top_share=max(seen.shares.values(), default=None) if {SURGE, LASTING_SURGE} & {*labels} else None,
            keys=key_evidence(self._culprits(verdict, seen, judged, change)),
        )

    def _culprits(
        self, verdict: Verdict, seen: Observation, judged: Summary, change: ShapeChange
    ) -> list[Culprit] | None:
        """Some key always differs from its mean. Those count that broke their records, vanished, or explain a flood."""
        most = self._monitor.top_keys
        if judged.keys is None or not (judged.updates and most):
            return None
        moved = self._usual_keys.culprits(judged.keys)[:most]

        def explains(culprit: Culprit) -> bool:
            if _fell(culprit):
                return abs(culprit.value) <= abs(culprit.usual or 0) / 4 and culprit.moved >= 0.1
            if change == "fallen":
                return False
            beat_its_record = abs(culprit.value) - self._automatic.shape.record(culprit.hash) >= 0.05 * seen.mass
            return beat_its_record or (change == "concentrated" and culprit.moved >= max(0.1, moved[0].moved / 2))

        found = list(filter(explains, moved))
        if change in ("concentrated", "risen"):
            found.sort(key=_fell)
        if not found and f"{UPDATES}+" in verdict.causes:
            return _flooders(self._usual_keys.heaviest(judged.keys, most), seen, judged)
        return found


@lru_cache(4)
def _in_zone(start: datetime, timezone: str) -> tuple[int, tuple[str, int]]:
    """In milliseconds, with the zone's name and its offset then. Every series asks in turn."""
    offset = start.astimezone(ZoneInfo(timezone)).utcoffset()
    return to_milliseconds(start), (timezone, round(offset.total_seconds() * 1000) if offset else 0)


@lru_cache(256)
def _learning(windows: int, length: int, basis: str) -> Learning:
    return Learning(windows, round(windows * length / (24 * HOUR), 3), basis)


def _fell(culprit: Culprit) -> bool:
    return abs(culprit.value) < abs(culprit.usual or 0)


def _flooders(heaviest: list[Culprit], seen: Observation, judged: Summary) -> list[Culprit]:
    """In a flood from many new keys none has a large share. Unlike those of a scan, each has many updates."""
    distinct = seen.shape.get("distinct")
    live_keys = distinct.natural(distinct.estimate.value) if distinct else len(judged.table or ())
    mean_increment = seen.mass / seen.updates
    found = [each for each in heaviest if abs(each.value) > 10 * max(abs(each.usual or 0), mean_increment)]
    return found if seen.updates > 5 * live_keys and 2 * len(found) > len(heaviest) else []


def _kind_of_change(causes: Sequence[str], seen: Observation, signed: bool) -> ShapeChange:
    if not seen.updates:
        return "stopped"
    if {f"{UPDATES}-", f"{SHORTFALL}-"} & {*causes}:
        return "fallen"
    if {f"{SURGE}+", f"{LASTING_SURGE}+"} & {*causes}:
        return "concentrated"
    for cause in causes:
        if cause[:-1] in seen.shape and (not signed or cause[:-1] == "distinct"):
            return "spread" if cause.endswith("+") else "concentrated"
    return "risen" if f"{UPDATES}+" in causes else "changed"


def _figure(label: str, verdict: Verdict, seen: Observation) -> ShapeFigure:
    signal = seen.shape[label]
    band = verdict.bands[label]
    low, high = sorted(map(signal.natural, (band.usual_low, band.usual_high)))
    return ShapeFigure(label, signal.natural(signal.estimate.value), low, high)


def _watched(verdict: Verdict, seen: Observation) -> list[Watched]:
    found = []
    for name, band in verdict.bands.items():
        alpha = None
        if name == UPDATES:
            value: float = seen.updates
            bounds = [max(band.low, 0) ** 2, band.high**2]
        elif signal := seen.shape.get(name):
            value = _rounded(signal.natural(verdict.values[name]))
            bounds = sorted(map(signal.natural, (band.low, band.high)))
            name = signal.name
            alpha = signal.alpha
        elif name == SURGE:
            value = _rounded(verdict.values[name])
            bounds = [0.0, min(band.high, 1.0)]
        else:
            continue
        lower, upper = map(_rounded, bounds)
        found.append(Watched(name=name, alpha=alpha or UNSET, value=value, expected_lower=lower, expected_upper=upper))
    return found


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")

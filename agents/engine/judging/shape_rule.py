"""The automatic rule of one series: it judges each window, and adds to the report what is usual for it."""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import UNSET
from msgspec.structs import replace

from agents.engine.judging.findings import Finding
from agents.engine.judging.shape_evidence import evidence
from agents.engine.series import MONITOR
from agents.engine.summing.reports import SeriesReport
from cc_core.detection.automatic import Automatic, Learnt, Verdict
from cc_core.detection.baseline.readings import Settings
from cc_core.detection.baseline.season import DAY
from cc_core.detection.change import WARM_UP, RuleState
from cc_core.detection.culprits import UsualKeys
from cc_core.detection.signals import LASTING_SURGE, SURGE, Observation, natural, observe
from cc_core.sketching.amounts import UNIT
from cc_core.summaries.statistics import Answer
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE
from schemas.incidents import Course
from schemas.messages import Learning, Report, Watched, to_milliseconds


class Company(NamedTuple):
    """The series that a rule is judged among."""

    series: int = 1  # that share one allowance of false pages
    least_learnt: int = 0  # windows, before it may fire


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
        self.was_usual = True  # the latest window
        self._monitor = monitor
        self._series = series
        self._usual_keys = usual_keys
        self._settings = Settings(monitor.window, monitor.sensitivity, monitor.min_updates)
        self._automatic = Automatic(self._settings, state, learnt or Learnt())
        self._may_cancel = bool(monitor.signed or monitor.sign or monitor.debezium)

    def learnt(self) -> Learnt:
        return self._automatic.learnt()

    def has_a_shape(self, judged: Summary) -> bool:
        """The shape of a very small window is neither judged nor learnt."""
        return 2 * judged.updates >= self._settings.min_updates

    def judge(
        self, reading: SeriesReport, judged: Summary, answers: Sequence[Answer], company: Company
    ) -> tuple[Report, Finding | None]:
        automatic = self._automatic
        assert reading.report.window
        start, zone = _in_zone(reading.report.window.start, self._monitor.timezone)
        shaped = answers if self.has_a_shape(judged) else ()
        seen = observe(judged.updates, self._total(reading, judged), shaped, judged.keys, self._monitor.signed)
        is_large = self._series == MONITOR or automatic.baseline.large_windows >= WARM_UP - 1
        may_fire = is_large and automatic.baseline.windows >= company.least_learnt
        verdict = automatic.judge(seen, start, zone, reading.learn, company.series, may_fire)
        self.was_usual = verdict.is_usual
        self.learning = _learning(automatic.baseline.windows, self._settings.window, automatic.baseline.basis)
        report = replace(
            reading.report,
            watched=_watched(verdict, seen, automatic.baseline.amounts) if may_fire else [],
            learnt=self.learning,
            unusual=None if self._series == MONITOR else round(verdict.score, 2),
        )
        episode = automatic.episode
        if not (verdict.change or episode):
            return report, None
        news = None
        if verdict.change:
            news = evidence(self._monitor, automatic, verdict, seen, judged, self._usual_keys, start)
        course = Course(automatic.state.calm > 0, episode.falling, episode.windows) if episode else Course()
        return report, Finding(self._series, AUTO_RULE, bool(episode), news, course, round(verdict.score, 2))

    def _total(self, reading: SeriesReport, judged: Summary) -> float | None:
        has_negatives = any(each.cause == "negative_totals" for each in reading.report.problems)
        return None if self._may_cancel or has_negatives or judged.total < 0 else judged.total / UNIT


@lru_cache(4)
def _in_zone(start: datetime, timezone: str) -> tuple[int, tuple[str, int]]:
    """In milliseconds, with the zone's name and its offset then. Every series asks in turn."""
    offset = start.astimezone(ZoneInfo(timezone)).utcoffset()
    return to_milliseconds(start), (timezone, round(offset.total_seconds() * 1000) if offset else 0)


@lru_cache(256)
def _learning(windows: int, length: int, basis: str) -> Learning:
    return Learning(windows, round(windows * length / DAY, 3), basis)


def _watched(verdict: Verdict, seen: Observation, amounts: dict[str, float]) -> list[Watched]:
    found = []
    for label, score in verdict.scores.items():
        if math.isnan(score.usual) or label == LASTING_SURGE:
            continue
        value = natural(seen, label, amounts[label])
        lower = natural(seen, label, score.low)
        upper = natural(seen, label, score.high)
        if label == SURGE:
            lower = 0.0
            upper = min(upper, 1.0)
        signal = seen.shape.get(label)
        watched = Watched(
            name=signal.name if signal else label,
            alpha=(signal and signal.alpha) or UNSET,
            value=value if isinstance(value, int) else _rounded(value),
            expected_lower=_rounded(min(lower, upper)),
            expected_upper=_rounded(max(lower, upper)),
        )
        found.append(watched)
    return found


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")

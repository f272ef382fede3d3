"""The automatic rule of one field. It learns even where it may not fire, since other rules' alerts need causes too."""

import dataclasses
import math
from collections.abc import Mapping

from msgspec.structs import replace

from agents.engine.judging.findings import Finding
from agents.engine.judging.shape_evidence import evidence
from agents.engine.judging.shape_rule import in_zone, settings_of, to_eight_digits, total_of
from agents.engine.series import MONITOR
from agents.engine.summing.reports import SeriesReport
from cc_core.detection.automatic import Automatic, Learnt
from cc_core.detection.baseline.baseline import FieldBaseline
from cc_core.detection.change import RuleState
from cc_core.detection.signals import TOTAL, UPDATES, Measure, Observation, observe
from cc_core.summaries.statistics import answer
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE
from schemas.incidents import Course
from schemas.messages import FieldValue
from schemas.state import StoredRule


class FieldRule:
    def __init__(self, monitor: Monitor, field: str, stored: StoredRule | None) -> None:
        stored = stored or StoredRule(AUTO_RULE, RuleState())
        learnt = stored.learnt or Learnt()
        settings = settings_of(monitor)
        self.field = field
        self.baseline = FieldBaseline(settings, learnt.baseline, keeps_names=monitor.top_keys > 0)
        self._automatic = Automatic(settings, stored.state, learnt, self.baseline)
        self._monitor = monitor
        self._of_shape = dataclasses.replace(monitor.questions, alphas=(), rates=(), period=None, fits=())

    def stored(self) -> StoredRule:
        return StoredRule(AUTO_RULE, self._automatic.state, self._automatic.learnt())

    @property
    def is_firing(self) -> bool:
        return self._automatic.episode is not None

    @property
    def lead(self) -> str | None:
        """The label of the signal that it last fired for."""
        episode = self._automatic.episode
        return episode.announced[0].label if episode else None

    def judge(self, reading: SeriesReport) -> Finding | None:
        """The monitor's window, in which this field is whole. What it finds is part of the monitor's incident."""
        monitor = self._monitor
        automatic = self._automatic
        assert reading.report.window
        start, zone = in_zone(reading.report.window.start, monitor.timezone)
        seen = self._observe(reading, reading.fields[self.field])
        verdict = automatic.judge(seen, start, zone, reading.learn, len(monitor.fields), monitor.auto_alert)
        episode = automatic.episode
        if not (verdict.change or episode):
            return None
        news = None
        if verdict.change:
            news = replace(evidence(monitor, automatic, verdict, seen, start), field=self.field)
        course = Course(automatic.state.calm > 0, episode.falling, episode.windows) if episode else Course()
        return Finding(MONITOR, AUTO_RULE, bool(episode), news, course, round(verdict.score, 2))

    def _observe(self, reading: SeriesReport, window: Mapping[Measure, Summary]) -> Observation:
        """Its shape is that of its updates, which one large record cannot move."""
        counts = window[UPDATES]
        totals = window.get(TOTAL, counts)
        has_negatives = totals.keys is not None and totals.keys.most_negative()
        total = None if has_negatives else total_of(self._monitor, reading, totals)
        has_a_shape = 2 * counts.updates >= self._monitor.min_updates and (
            counts.table is None or len(counts.table) > 1
        )
        answers = answer(self._of_shape, counts) if has_a_shape else []
        values = {measure: each.keys for measure, each in window.items() if each.keys is not None}
        return observe(counts.updates, total, answers, None, signed=False)._replace(values=values)

    def values(self) -> list[FieldValue]:
        """Of the window that was last judged: the `top_keys` that have most, or usually do."""
        values = self.baseline.values
        measure = values.main_measure
        amounts = values.panel.readings["amount"].tolist()
        ranges = values.panel.scores[["usual", "low", "high"]].tolist()
        rows = [(name, row) for name, row in values.seated() if not math.isnan(amounts[row])]
        rows.sort(key=lambda each: -max(amounts[each[1]], ranges[each[1]][0]))
        # The rule follows shares, so its figures are for the volume that came. What is usual is for the usual volume.
        whole = self.baseline.panel.stretch(measure, 1)
        scale = whole.latest_usual / whole.amount if whole and whole.amount else 1
        found = []
        for name, row in rows[: self._monitor.top_keys]:
            amount = amounts[row] if amounts[row] % 1 else int(amounts[row])
            usual, low, high = ranges[row]
            figures = () if math.isnan(usual) else (usual * scale, low * min(scale, 1), high * max(scale, 1))
            found.append(FieldValue(name, measure, amount, *map(to_eight_digits, figures)))
        return found

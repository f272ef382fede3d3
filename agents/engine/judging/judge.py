"""One series' rules, on its windows or on all time."""

from collections.abc import Iterator
from typing import Literal

import msgspec
from msgspec.structs import replace

from agents.engine.judging import incidents, tuning
from agents.engine.judging.baselines import Baselines
from agents.engine.judging.culprits import UsualKeys
from agents.engine.judging.explaining import Explainer
from agents.engine.judging.incidents import Finding
from agents.engine.judging.own_rules import OwnRule
from agents.engine.judging.seen import Peers, Seen, estimates_of
from agents.engine.judging.shape_rule import ShapeRule
from agents.engine.judging.words import Words
from agents.engine.series import MONITOR
from agents.engine.summing.reports import SeriesReport
from schemas.config.monitor import Monitor
from schemas.incidents import Evidence, Incident
from schemas.messages import Report
from schemas.scalars.durations import format_duration
from schemas.state import StoredJudge

Span = Literal["window", "all"]


class Judge:
    """For each whole report, call `read`. Once all series have been read, take the `findings`."""

    def __init__(self, monitor: Monitor, words: Words, span: Span, series: str, stored: StoredJudge) -> None:
        self._monitor = monitor
        memory = tuning.LEVEL_MEMORY if span == "window" else 1
        self._explainer = Explainer(monitor, words, UsualKeys(memory, monitor.questions.keeping, stored.usual_keys))
        # Fields are followed even where nothing automatic may fire, since other rules' alerts need causes too.
        self.baselines = None
        if span == "window" and monitor.window and (monitor.auto_alert or (monitor.fields and series == MONITOR)):
            self.baselines = Baselines(monitor, series != MONITOR, stored)
        known = {
            (each.rule, each.settings): each for each in msgspec.json.decode(stored.incidents, type=list[Incident])
        }
        self.shape = None
        self._rules: list[ShapeRule | OwnRule] = []
        for title, rule in monitor.rules(span, series != MONITOR).items():
            settings = f"{rule.label} {rule.condition}" if rule else title
            incident = known.pop((title, settings), None) or Incident(series, title, settings)
            if rule:
                self._rules.append(OwnRule(monitor, incident, rule, stored.usual.get(settings, [])))
            elif self.baselines:
                self.shape = ShapeRule(monitor, incident, self.baselines)
                self._rules.append(self.shape)
        self._removed = [each for each in known.values() if each.departures]  # of rules that have changed

    @property
    def incidents(self) -> list[Incident]:
        return [each.incident for each in self._rules] + self._removed

    def stored(self) -> StoredJudge:
        usual = {each.incident.settings: each.usual for each in self._rules if isinstance(each, OwnRule)}
        usual_keys = self._explainer.usual_keys.to_bytes()
        stored = StoredJudge(msgspec.json.encode(self.incidents), usual, usual_keys, self._monitor.timezone)
        if not self.baselines:
            return stored
        histories = {source: each.history.stored() for source, each in self.baselines.items()}
        return replace(stored, histories=histories, records=self.baselines.records)

    def read(self, reading: SeriesReport, peers: Peers) -> Report:
        """Return the report with what was expected of it."""
        questions = self._monitor.questions
        summary = reading.summary.without(questions.keeping.ignored)
        is_needed = 2 * summary.updates >= self._monitor.min_updates or self._monitor.alerts
        self._seen = Seen(reading, summary, estimates_of(questions, reading, summary) if is_needed else {}, peers)
        if not self.baselines or reading.is_beginning:
            return reading.report
        self.baselines.score(self._seen, self.shape.incident.departures if self.shape else [])
        return self.baselines.with_usuals(reading.report, bool(self.shape and self.shape.may_fire(self._seen)))

    def findings(self) -> Iterator[Finding]:
        while self._removed:
            self._removed[-1].departures.clear()
            yield Finding(self._removed.pop(), Evidence("The rule was changed or removed."))
        reading, summary, *_ = self._seen
        unusual = self.baselines.unusual if self.baselines else 0
        is_calm = reading.learn and not reading.is_muted and unusual < tuning.SUSPECT
        for rule in self._rules:
            incident = rule.incident
            was_open = bool(incident.departures)
            news = rule.judge(self._seen, self._explainer)
            incident.age += 1
            incident.quiet += not incident.departures
            if was_open and not incident.departures and incident.accepted:
                lasted = format_duration(self._monitor.accept_after or 0)
                news = Evidence(f"The change has lasted {lasted}, so it is accepted, and is now taken as usual.")
            if was_open or incident.departures:
                is_calm = False
                yield Finding(incident, news, unusual)
        if is_calm and self._rules and summary.keys is not None and self._monitor.top_keys:
            self._explainer.usual_keys.learn(summary.keys)

    def accept(self) -> Iterator[Finding]:
        """Take what is firing as the usual."""
        for rule in self._rules:
            if rule.incident.departures and rule.accept():
                incidents.accept(rule.incident)
                yield Finding(rule.incident, Evidence("The change was accepted by hand, and is now taken as usual."))
        self.refit()

    def refit(self) -> None:
        """Bring the baselines up to any marks that have changed, as a failover would."""
        for each in self.baselines.values() if self.baselines else ():
            if each.history.length and not each.history.fitted:
                each.refit()

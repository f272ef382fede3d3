"""Runs a monitor's rules for one span, and words their alerts. Files and topics share this code."""

import math
from collections.abc import Sequence
from typing import Literal

from msgspec.structs import replace

from agents.pipeline import naming
from cc_core.detection import change
from cc_core.detection.change import Finding, RuleState, Signal, Transition
from cc_core.detection.culprits import UsualKeys
from cc_core.estimate import Estimate
from cc_core.keys.totals import Totals
from cc_core.summaries.statistics import Answer
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE, Rule
from schemas.messages import Alert, Report, Window, label
from schemas.scalars.numbers import format_number
from schemas.state import StoredRule

_KEY_MEMORY = 12  # windows


class Alerting:
    def __init__(
        self,
        name: str,
        monitor: Monitor,
        span: Literal["window", "all"],
        stored: dict[str, StoredRule],
        usual_keys: bytes = b"",
    ) -> None:
        self._name, self._signed, self._top_keys = name, monitor.signed, monitor.top_keys
        self.usual_keys = UsualKeys(_KEY_MEMORY if span == "window" else 1, monitor.questions.keeping, usual_keys)
        self._rules = monitor.rules(span)
        self.states = {title: StoredRule(_fingerprint(rule), RuleState()) for title, rule in self._rules.items()}
        kept = {t: s for t, s in stored.items() if t in self.states and s.settings == self.states[t].settings}
        self.states |= kept
        self._orphans = [title for title, each in stored.items() if each.state.firing and title not in kept]

    @property
    def firing(self) -> dict[str, str]:
        """Each rule that fires, with its alert's message."""
        return {title: each.message for title, each in self.states.items() if each.state.firing}

    def check(self, report: Report, keys: Totals | None, learn: bool) -> list[Alert]:
        """Nothing fires or resolves unless the report is whole."""
        if report.status != "ok":
            return []
        orphans, self._orphans = self._orphans, []
        alerts = [self._alert(t, "resolved", report.window, "The rule was changed or removed.") for t in orphans]
        answers = _answers(report)
        keys = keys if self._top_keys and self._rules else None
        for title, rule in self._rules.items():
            if rule:
                (kind, limit), signals = rule.condition, _signal(rule, report.updates, answers)
            else:
                kind, limit, signals = "auto", 0, change.shape_signals(report.updates, answers, self._signed)
            state = self.states[title].state
            if step := change.evaluate(kind, limit, state, signals, learn=learn, idle=not report.updates):
                text = _rule_sentence(rule, step) if rule else _shape_sentence(step, report.updates, self._signed)
                culprits = []
                if step.state == "firing" and keys is not None and report.updates:
                    culprits = self.usual_keys.culprits(keys)[: self._top_keys]
                    text += f" {naming.who(culprits)}"
                alert = self._alert(title, step.state, report.window, text)
                alerts.append(replace(alert, keys=naming.alert_keys(culprits)))
                self.states[title] = StoredRule(_fingerprint(rule), state, alerts[-1].message)
        if learn and keys is not None and not self.firing:
            self.usual_keys.learn(keys)
        return alerts

    def _alert(self, title: str, state: Literal["firing", "resolved"], window: Window | None, text: str) -> Alert:
        name = self._name
        return Alert(
            id=f"{name}/{title}", monitor=name, rule=title, state=state, window=window, message=f"{name}: {text}"
        )


def _fingerprint(rule: Rule | None) -> str:
    return f"{rule.label} {rule.condition}" if rule else AUTO_RULE


def _answers(report: Report) -> list[Answer]:
    return [Answer(each.name, each.parameters, each.estimate, "ok") for each in report.statistics]


def _signal(rule: Rule, updates: int, answers: Sequence[Answer]) -> dict[str, Signal]:
    estimates = {label(each.name, next(iter(each.labels.values()), None)): each.estimate for each in answers}
    estimate = estimates.get(rule.label, Estimate.exact(updates))
    if estimate and rule.auto and "entropy" not in rule.statistic:
        estimate = estimate.map(change.squash)
    return {rule.label: Signal(estimate)} if estimate else {}


def _rule_sentence(rule: Rule, step: Transition) -> str:
    kind, _ = rule.condition
    if not step.findings:
        return f"{rule.label} is back to normal."
    _, value, expected, _ = step.findings[0]
    if kind == "auto" and "entropy" not in rule.statistic:
        value, expected = change.unsquash(value), change.unsquash(expected)
    now = f"{rule.label} is {format_number(value)}"
    if step.accepted:
        return f"{now}, and has stayed away from {format_number(expected)} for so long that this is now taken as usual."
    if kind in ("above", "below"):
        return f"{now}, {'no longer ' * (step.state == 'resolved')}{kind} the limit of {format_number(expected)}."
    if step.state == "resolved":
        return f"{now}, back near its usual {format_number(expected)}."
    share = f" {abs(value / expected - 1):.0%}" if expected else ""
    return f"{now},{share} {'above' if value > expected else 'below'} its usual {format_number(expected)}."


def _describe(finding: Finding, signed: bool) -> str:
    signal, value, expected, _ = finding
    if signal in ("updates", "distinct"):
        noun = "updates" if signal == "updates" else "live keys"
        return f"{change.unsquash(value):,.0f} {noun} (usually {change.unsquash(expected):,.0f})"
    if signal == "entropy":
        return f"entropy {value / math.log(2):.2f} bits (usually {expected / math.log(2):.2f})"
    alpha = float(signal.removeprefix("moment(").removesuffix(")"))
    ratio = math.exp((value - expected) * (alpha if signed else 1 - alpha))
    return f"{signal} {ratio:.3g} times the usual for this volume"


def _shape_sentence(step: Transition, updates: int, signed: bool) -> str:
    evidence = "; ".join(_describe(finding, signed) for finding in step.findings[:3])
    if step.accepted:
        return f"The new shape has lasted {change.NEW_NORMAL} windows and is now taken as usual: {evidence}."
    if step.state == "resolved":
        return f"The stream is back to its usual shape: {evidence}."
    moves = {finding.signal: finding.value > finding.expected for finding in step.findings}
    spread = [up for signal, up in moves.items() if signal not in ("updates", "distinct") and not signed]
    if not updates:
        what, advice = "Traffic has stopped", "Check the producers and their path to Kafka"
    elif moves.get("updates") is False:
        what, advice = "Traffic has fallen sharply", "Check the producers and their path to Kafka"
    elif spread and not any(spread):
        what, advice = "Traffic is concentrated on fewer keys", "Look for one key flooding, or for many gone quiet"
    elif moves.get("distinct") or (spread and all(spread)):
        what, advice = "Traffic is spread over more keys", "Look for a scan, new sources, or a heavy key gone quiet"
    else:
        what, advice = "The stream's shape has changed", "Compare its keys and sizes with an earlier window's"
    return f"{what}: {evidence}. {advice}."

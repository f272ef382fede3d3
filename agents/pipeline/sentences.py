"""The wording of alerts: what kind of change it is, by how much, against what, and who."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from agents.pipeline.naming import quoted
from cc_core.detection.automatic import SHORTFALL, UPDATES, Verdict
from cc_core.detection.change import NEW_NORMAL, Transition
from cc_core.detection.culprits import Culprit
from cc_core.detection.shape import LASTING_SURGE, SURGE
from cc_core.detection.signals import Observation, unsquash
from schemas.config.rules import Rule
from schemas.scalars.numbers import format_number

Kind = Literal["stopped", "fallen", "concentrated", "spread", "risen", "changed"]

_CHECK_PRODUCERS = " Check the producers and their path to Kafka."
_OPENINGS: dict[Kind, tuple[str, str]] = {
    "stopped": ("Traffic has stopped", _CHECK_PRODUCERS),
    "fallen": ("Traffic has fallen sharply", _CHECK_PRODUCERS),
    "concentrated": ("Traffic is concentrated on fewer keys", ""),
    "spread": ("Traffic is spread over more keys", " Look for a scan, new sources, or a heavy key gone quiet."),
    "risen": ("Traffic has risen sharply", ""),
    "changed": ("The stream's shape has changed", ""),
}
_DAYS = "Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays"


def who(culprits: Sequence[Culprit]) -> str:
    if not culprits:
        return "No one key stands out."
    name, value, usual, *_ = culprits[0]
    subject = "A key whose name was not kept" if name is None else f"Key {quoted(name)}"
    before = "" if usual is None else f" (usually {format_number(usual)})"
    return f"{subject} has {format_number(value) if value else 'gone'}{before}."


def of_rule(rule: Rule, step: Transition) -> str:
    kind, _ = rule.condition
    if not step.findings:
        return f"{rule.label} is back to normal."
    _, value, expected, _ = step.findings[0]
    if rule.is_squashed:
        value, expected = unsquash(value), unsquash(expected)
    now = f"{rule.label} is {format_number(value)}"
    if step.accepted:
        return f"{now}, and has stayed away from {format_number(expected)} for so long that this is now taken as usual."
    if kind in ("above", "below"):
        return f"{now}, {'no longer ' * (step.state == 'resolved')}{kind} the limit of {format_number(expected)}."
    if step.state == "resolved":
        return f"{now}, back near its usual {format_number(expected)}."
    share = f" {abs(value / expected - 1):.0%}" if expected else ""
    return f"{now},{share} {'above' if value > expected else 'below'} its usual {format_number(expected)}."


def kind_of(verdict: Verdict, seen: Observation, signed: bool) -> Kind:
    causes = verdict.causes
    if not seen.updates:
        return "stopped"
    if {f"{UPDATES}-", f"{SHORTFALL}-"} & {*causes}:
        return "fallen"
    if {f"{SURGE}+", f"{LASTING_SURGE}+"} & {*causes}:
        return "concentrated"
    if shape := [each for each in causes if each[:-1] in seen.shape and (not signed or each[:-1] == "distinct")]:
        return "spread" if shape[0].endswith("+") else "concentrated"
    return "risen" if f"{UPDATES}+" in causes else "changed"


def _range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _volume(verdict: Verdict, seen: Observation, start: datetime) -> str:
    said = f"{seen.updates:,} update{'s' * (seen.updates != 1)}"
    if not (peers := verdict.peers):
        return said
    time = f"at {start:%H}:00 {start:%Z}"
    when = {"weekly": f"on {_DAYS[start.weekday()]} {time}", "daily": time}.get(peers.basis, "of late")
    if verdict.change == "firing" and f"{SHORTFALL}-" in verdict.causes and f"{UPDATES}-" not in verdict.causes:
        said += ", after a run of windows with far too few"
    return f"{said} (usually {_range(f'{peers.least:,.0f}', f'{peers.most:,.0f}')} {when})"


def _shape(label: str, verdict: Verdict, seen: Observation) -> str:
    signal, band = seen.shape[label], verdict.bands[label]
    usual = sorted(map(signal.natural, (band.usual_low, band.usual_high)))
    write = {"distinct": "{:,.0f}".format, "entropy": "{:.2f}".format}.get(label, format_number)
    value = write(signal.natural(signal.estimate.value))
    said = {"distinct": f"{value} live keys", "entropy": f"entropy {value} bits"}.get(label, f"{label} {value}")
    return f"{said} (usually {_range(*map(write, usual))} at this volume)"


def of_verdict(verdict: Verdict, seen: Observation, start: datetime, kind: Kind, culprits: str) -> str:
    """`start` is the window's, in the monitor's zone."""
    labels = [cause.rstrip("+-") for cause in verdict.causes]
    shape = [label for label in labels if label in seen.shape and label in verdict.bands]
    shape.sort(key=lambda label: label.startswith("moment"))  # the others are easier to picture
    evidence = [_shape(label, verdict, seen) for label in shape[:2]]
    if not evidence or {UPDATES, SHORTFALL} & {*labels}:
        evidence.insert(0, _volume(verdict, seen, start))
    if verdict.change == "accepted":
        return f"The change has lasted {NEW_NORMAL} windows and is now taken as usual: {'; '.join(evidence)}."
    if verdict.change == "resolved":
        return f"The stream is back to its usual shape: {'; '.join(evidence)}."
    if {SURGE, LASTING_SURGE} & {*labels} and seen.shares:
        evidence.insert(0, f"one key has {max(seen.shares.values()):.0%} of it")
    opening, advice = _OPENINGS[kind]
    return f"{opening}: {'; '.join(evidence)}.{culprits}{advice}"

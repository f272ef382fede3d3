"""An incident in words: what kind of change it is, by how much, against what, and who."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from agents.engine.naming import quoted
from agents.engine.series import group_of
from cc_core.detection.change import NEW_NORMAL
from schemas.incidents import (
    CrowdEvidence,
    Evidence,
    Incident,
    KeyEvidence,
    Note,
    RuleEvidence,
    ShapeChange,
    ShapeEvidence,
    ShapeFigure,
)
from schemas.messages import to_datetime
from schemas.scalars.numbers import format_number

_GROUPS_NAMED = 5
_CHECK_PRODUCERS = " Check the producers and their path to Kafka."
_OPENINGS: dict[ShapeChange, tuple[str, str]] = {
    "stopped": ("Traffic has stopped", _CHECK_PRODUCERS),
    "fallen": ("Traffic has fallen sharply", _CHECK_PRODUCERS),
    "concentrated": ("Traffic is concentrated on fewer keys", ""),
    "spread": ("Traffic is spread over more keys", " Look for a scan, new sources, or a heavy key gone quiet."),
    "risen": ("Traffic has risen sharply", ""),
    "changed": ("The stream's shape has changed", ""),
}
_DAYS = "Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays"


def subject(monitor: str, group: str | None) -> str:
    return f"{monitor}: " if group is None else f"{monitor}, group {quoted(group)}: "


def sentence(monitor: str, incident: Incident) -> str:
    text = subject(monitor, group_of(incident.series)) + _of_evidence(incident.evidence, incident.groups)
    if incident.groups and not isinstance(incident.evidence, CrowdEvidence):
        text += f" It shows in {_listed(incident.groups)}."
    return text


def _of_evidence(evidence: Evidence, groups: Sequence[str]) -> str:
    match evidence:
        case Note():
            return evidence.text
        case RuleEvidence():
            return _of_rule(evidence) + _who(evidence.keys)
        case ShapeEvidence():
            return _of_shape(evidence)
        case CrowdEvidence():
            worst = f"group {quoted(evidence.worst_group)}: {_of_evidence(evidence.worst, [])}"
            return f"Traffic has changed in {_listed(groups)}. The most unusual is {worst}"


def _listed(groups: Sequence[str]) -> str:
    text = "group " if len(groups) == 1 else "groups "
    text += ", ".join(map(quoted, groups[:_GROUPS_NAMED]))
    if len(groups) > _GROUPS_NAMED:
        text += f" and {len(groups) - _GROUPS_NAMED:,} more"
    return text


def _who(keys: Sequence[KeyEvidence] | None) -> str:
    if keys is None:
        return ""
    if not keys:
        return " No one key stands out."
    key = keys[0]
    name = "A key whose name was not kept" if key.name is None else f"Key {quoted(key.name)}"
    amount = format_number(key.value) if key.value else "gone"
    usual = "" if key.usual is None else f" (usually {format_number(key.usual)})"
    return f" {name} has {amount}{usual}."


def _of_rule(evidence: RuleEvidence) -> str:
    if evidence.value is None:
        return f"{evidence.label} is back to normal."
    now = f"{evidence.label} is {format_number(evidence.value)}"
    expected = format_number(evidence.expected)
    if evidence.outcome == "accepted":
        return f"{now}, and has stayed away from {expected} for so long that this is now taken as usual."
    if evidence.condition in ("above", "below"):
        still = "" if evidence.outcome == "firing" else "no longer "
        return f"{now}, {still}{evidence.condition} the limit of {expected}."
    if evidence.outcome == "resolved":
        return f"{now}, back near its usual {expected}."
    share = f" {abs(evidence.value / evidence.expected - 1):.0%}" if evidence.expected else ""
    side = "above" if evidence.value > evidence.expected else "below"
    return f"{now},{share} {side} its usual {expected}."


def _of_shape(evidence: ShapeEvidence) -> str:
    parts = list(map(_figure, evidence.figures))
    if evidence.updates is not None:
        parts.insert(0, _volume(evidence))
    if evidence.top_share is not None:
        parts.insert(0, f"one key has {evidence.top_share:.0%} of it")
    figures = "; ".join(parts)
    if evidence.outcome == "accepted":
        return f"The change has lasted {NEW_NORMAL} windows and is now taken as usual: {figures}."
    if evidence.outcome == "resolved":
        return f"The stream is back to its usual shape: {figures}."
    opening, advice = _OPENINGS[evidence.change]
    return f"{opening}: {figures}.{_who(evidence.keys)}{advice}"


def _range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _volume(evidence: ShapeEvidence) -> str:
    text = "1 update" if evidence.updates == 1 else f"{evidence.updates:,} updates"
    if not (usual := evidence.usual):
        return text
    if evidence.after_a_run:
        text += ", after a run of windows with far too few"
    start = to_datetime(usual.at).astimezone(ZoneInfo(usual.timezone))
    hour = f"at {start:%H}:00 {start:%Z}"
    when = {"weekly": f"on {_DAYS[start.weekday()]} {hour}", "daily": hour}.get(usual.basis, "of late")
    return f"{text} (usually {_range(f'{usual.least:,.0f}', f'{usual.most:,.0f}')} {when})"


def _figure(figure: ShapeFigure) -> str:
    write = {"distinct": "{:,.0f}".format, "entropy": "{:.2f}".format}.get(figure.label, format_number)
    value = write(figure.value)
    text = {"distinct": f"{value} live keys", "entropy": f"entropy {value} bits"}.get(figure.label)
    usual = _range(write(figure.usual_low), write(figure.usual_high))
    return f"{text or f'{figure.label} {value}'} (usually {usual} at this volume)"

"""Rules on one statistic: a limit, a relative change, or its usual variation."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import scipy

from cc_core.estimate import Estimate

Kind = Literal["above", "below", "change", "auto"]

WARM_UP = 8  # values that a rule needs before it knows their variation
NEW_NORMAL = 30  # values in a row after which a change is accepted as the usual
_MEMORY = 60
_CHANGE_MEMORY = 5
_CHANCE = 2e-4  # that one signal's usual variation passes its limit
_LEAST_CHANGE = 0.1  # too small to page for, however steady the series
_CLEAR = 0.75  # of a limit, below which a value is calm
LEAST_PATIENCE, MOST_PATIENCE = 3, 96


class Finding(NamedTuple):
    signal: str
    value: float
    expected: float
    excess: float  # over 1 is a breach; under 3/4 is clear


@dataclass
class RuleState:
    """All that a rule remembers. It is stored."""

    firing: list[str] = field(default_factory=list)  # the signals that made it fire
    calm: int = 0  # evaluations in a row with no sign of trouble
    patience: int = LEAST_PATIENCE  # how many it takes to resolve
    usual: dict[str, list[float]] = field(default_factory=dict)
    unusual: dict[str, list[float]] = field(default_factory=dict)
    resolved_before: bool = False


class Transition(NamedTuple):
    state: Literal["firing", "resolved"]
    findings: list[Finding]  # the worst first
    accepted: bool = False  # resolved because the change lasted


def _judge(kind: Kind, limit: float, name: str, signal: Estimate, usual: list[float]) -> Finding | None:
    """None while there is too little history to tell."""
    value, lower, upper = signal.value, signal.lower, signal.upper
    if kind in ("above", "below"):
        sure, likely = (lower > limit, value > limit) if kind == "above" else (upper < limit, value < limit)
        return Finding(name, value, limit, 2 if sure else likely)
    if len(usual) < (WARM_UP if kind == "auto" else 1):
        return None
    if kind == "change":
        expected = statistics.median(usual[-_CHANGE_MEMORY:])
        error = (upper - lower) / 2 * math.hypot(1, expected / value if value else 0)  # of both
        allowed = limit * abs(expected) + error
    else:
        expected, count = statistics.fmean(usual), len(usual)
        variation = -scipy.special.stdtrit(count - 1, _CHANCE / 2) * statistics.stdev(usual) * math.sqrt(1 + 1 / count)
        # While the keys stay the same so does the sketch's error, so the history alone would understate it.
        allowed = math.hypot(variation, upper - lower, _LEAST_CHANGE)
    return Finding(name, value, expected, abs(value - expected) / allowed if allowed else 2 * (value != expected))


def evaluate(
    kind: Kind, limit: float, state: RuleState, signals: Mapping[str, Estimate], *, learn: bool, idle: bool = False
) -> Transition | None:
    """Take one step, on whole data. `signals` leaves out those that are withheld.

    With `learn` the values join the history. Being `idle` never becomes the new normal.
    """
    judged = (_judge(kind, limit, name, signal, state.usual.get(name, [])) for name, signal in signals.items())
    findings = sorted(filter(None, judged), key=lambda finding: -finding.excess)
    worst = findings[0].excess if findings else 0
    breaches = [finding for finding in findings if finding.excess > 1]
    if not signals or (state.firing and not signals.keys() & state.firing):
        return None
    is_unusual = bool(breaches) or (bool(state.firing) and worst >= _CLEAR)
    if learn and kind in ("change", "auto") and not (idle and is_unusual):
        history = state.unusual if is_unusual else state.usual
        for name, signal in signals.items():
            history[name] = [*history.get(name, []), signal.value][-_MEMORY:]

    if not state.firing:
        if not breaches:
            state.calm += 1
            return None
        # Firing again soon after resolving is flapping: wait twice as long before the next resolution.
        flapping = state.resolved_before and state.calm < 10 * state.patience
        state.patience = min(2 * state.patience, MOST_PATIENCE) if flapping else LEAST_PATIENCE
        state.firing, state.calm = [finding.signal for finding in breaches], 0
        return Transition("firing", breaches)
    state.calm = state.calm + 1 if worst < _CLEAR else 0
    accepted = any(len(values) >= NEW_NORMAL for values in state.unusual.values())
    if state.calm < state.patience and not accepted:
        return None
    if accepted:
        state.usual |= state.unusual
    causes = [finding for finding in findings if finding.signal in state.firing]
    state.firing, state.calm, state.unusual, state.resolved_before = [], 0, {}, True
    return Transition("resolved", causes, accepted)

"""The rules that a user writes: each watches one statistic."""

import math
import statistics

import scipy

from agents.engine.judging import causes, incidents, sentences, tuning
from agents.engine.judging.culprits import mass_of
from agents.engine.judging.explaining import Explainer, Explanation
from agents.engine.judging.seen import Seen
from cc_core.estimate import Estimate
from cc_core.sketching.amounts import UNIT
from cc_core.sketching.batch import hash_keys
from schemas.config.fields import CHOSEN
from schemas.config.monitor import Monitor
from schemas.config.rules import OF_TOP_KEY, Rule
from schemas.incidents import Departure, Evidence, Incident
from schemas.messages import UPDATES

LEARNING_STEP = 60_000  # between the all-time values that a rule learns from

_MEMORY = 60  # values
_CHANGE_MEMORY = 5
_CHANCE = 2e-4  # that a value's usual variation passes its limit
_CLEAR = 0.75  # of a limit, below which a value is calm


def _squash(value: float) -> float:
    """Return a logarithm that takes 0 and negative numbers."""
    return math.copysign(math.log1p(abs(value)), value)


class OwnRule:
    def __init__(self, monitor: Monitor, incident: Incident, rule: Rule, usual: list[float]) -> None:
        self.incident = incident
        self.usual = usual  # its latest calm values
        self._monitor = monitor
        self._rule = rule
        self._has_a_usual = rule.auto or rule.change is not None

    def judge(self, seen: Seen, explainer: Explainer) -> Evidence | None:
        """Move the incident on. There is news only when it opens or ends."""
        incident = self.incident
        if (estimate := self._estimate(seen)) is None:
            return None
        expected, is_breach, is_calm = self._compare(estimate)
        learns = seen.reading.learn and not seen.reading.is_muted and self._has_a_usual
        if learns and (is_calm or not (is_breach or incident.departures)):
            self.usual = [*self.usual, float(estimate.value)][-_MEMORY:]
        for departure in incident.departures:
            if learns and seen.summary.updates:  # silence is never accepted
                departure.lasted += (seen.reading.report.window and self._monitor.window) or LEARNING_STEP
            accepted = incidents.follow(incident, departure, is_calm, self._monitor.accept_after)
            if accepted:
                self.accept()
            return (
                None if accepted is None else Evidence(sentences.of_rule(self._rule, estimate.value, expected, False))
            )
        if not is_breach:
            return None
        incidents.depart(incident, Departure(), 1, LEARNING_STEP)
        found = self._explain(seen, explainer, estimate.value - expected)
        text = sentences.of_rule(self._rule, estimate.value, expected, True) + sentences.who(
            explainer.words, found.keys
        )
        return found.evidence(text + sentences.first_cause(explainer.words, found.suspects))

    def accept(self) -> bool:
        """Learn its usual anew, and return whether it has one. A fixed limit has none."""
        self.usual = []
        return self._has_a_usual

    def _estimate(self, seen: Seen) -> Estimate | None:
        """Return what it watches, or None if that is withheld."""
        monitor = self._monitor
        rule = self._rule
        if field := rule.counted_field:
            window = seen.reading.fields.get(field.name)
            if window is None or window[monitor.main_measure].total / UNIT < monitor.min_updates:
                return None
            summary = window.get(rule.measure or monitor.main_measure, window[UPDATES])
            if summary.keys is None or summary.total <= 0:
                return None
            chosen = summary.keys.lookup(int(hash_keys([CHOSEN], monitor.seed)[0]), monitor.confidence)
            return chosen.map(lambda amount: amount * UNIT / summary.total)
        if rule.label == UPDATES:
            return Estimate.exact(seen.summary.updates)
        if rule.label not in OF_TOP_KEY or (keys := seen.summary.keys) is None:
            return seen.estimates.get((rule.statistic, rule.alpha or rule.rate or None))
        for key in keys.leading_sizes(1):
            total = keys.lookup(key, monitor.confidence).map(abs)
            return total if rule.label == "top_value" else total.map(lambda size: size / mass_of(keys))
        return Estimate.exact(0)

    def _compare(self, estimate: Estimate) -> tuple[float, bool, bool]:
        """Return what was expected, whether the value breaches, and whether it is calm."""
        rule = self._rule
        usual = self.usual
        if rule.above is not None:
            return rule.above, estimate.lower > rule.above, estimate.value <= rule.above
        if rule.below is not None:
            return rule.below, estimate.upper < rule.below, estimate.value >= rule.below
        if len(usual) < (tuning.WARM_UP if rule.auto else 1):
            return estimate.value, False, True
        expected = middle = statistics.median(usual if rule.auto else usual[-_CHANGE_MEMORY:])
        if rule.is_squashed:
            estimate = estimate.map(_squash)
            usual = list(map(_squash, usual))
        width = estimate.upper - estimate.lower
        if rule.change:
            allowed = rule.change * abs(middle) + width / 2 * math.hypot(1, estimate.value and middle / estimate.value)
        else:
            middle = statistics.fmean(usual)
            deviations = scipy.special.stdtrit(len(usual) - 1, _CHANCE / 2) * math.sqrt(1 + 1 / len(usual))
            # While the keys stay the same so does the sketch's error, so the history alone would understate it.
            allowed = math.hypot(deviations * statistics.stdev(usual), width, tuning.LEAST_OF_SHAPE)
        apart = abs(estimate.value - middle)
        return expected, apart > allowed, apart <= _CLEAR * allowed

    def _explain(self, seen: Seen, explainer: Explainer, excess: float) -> Explanation:
        """The heaviest key is named if it is the subject, or half of all. A share has its own values first."""
        rule = self._rule
        found = explainer.explain(seen, windows=1, side=0)
        if seen.summary.keys is not None and self._monitor.top_keys and not rule.field:
            heaviest = explainer.usual_keys.beside(seen.summary.keys)[0][:1]
            has_moved = any(abs(each.value - (each.usual or 0)) > mass_of(seen.summary.keys) / 2 for each in heaviest)
            if rule.label in OF_TOP_KEY or (has_moved and not found.keys):
                return found._replace(keys=heaviest)
        if not (rule.counted_field and (choice := rule.counted_field.choice)):
            return found
        kind = rule.field, rule.measure or self._monitor.main_measure
        own = [each for each in seen.peers.suspects() if (each.cause.field, each.cause.measure) == kind and each.change]
        own.sort(key=lambda each: -excess * each.change)
        return Explanation(
            causes.once_each([*(each for each in own if choice.holds(each.cause.value)), *found.suspects])
        )

"""Runs a monitor's rules for one span. Files and topics share this code."""

from collections.abc import Sequence
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import UNSET
from msgspec.structs import replace

from agents.pipeline import naming, sentences
from cc_core.detection import change
from cc_core.detection.automatic import HOUR, UPDATES, Automatic, Settings, Verdict
from cc_core.detection.change import RuleState
from cc_core.detection.culprits import Culprit, UsualKeys
from cc_core.detection.shape import SURGE
from cc_core.detection.signals import Observation, mass_of, observe, squash
from cc_core.estimate import Estimate
from cc_core.keys.totals import Totals
from cc_core.summaries.statistics import Answer, answer
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE, OF_TOP_KEY, Rule
from schemas.messages import Alert, AlertKey, Learning, Report, Watched, Window, label, to_milliseconds
from schemas.state import StoredRule

_KEY_MEMORY = 12  # windows

_Said = tuple[Literal["firing", "resolved"], str, list[AlertKey]]


class Alerting:
    def __init__(
        self,
        name: str,
        monitor: Monitor,
        span: Literal["window", "all"],
        stored: dict[str, StoredRule],
        usual_keys: bytes = b"",
        group: str | None = None,
    ) -> None:
        self._name, self._group, self._monitor = name, group, monitor
        self._rules = monitor.rules(span, group is not None)
        self._subject = f"{name}: " if group is None else f"{name}, group {naming.quoted(group)}: "
        self._silence: Observation | None = None  # of every empty window
        self.least_learnt = 0  # windows, before a group's automatic rule may fire
        self.usual_keys = UsualKeys(_KEY_MEMORY if span == "window" else 1, monitor.questions.keeping, usual_keys)
        self._states = {title: StoredRule(_fingerprint(rule), RuleState()) for title, rule in self._rules.items()}
        kept = {t: s for t, s in stored.items() if t in self._states and s.settings == self._states[t].settings}
        self._states |= kept
        self._orphans = {title: each for title, each in stored.items() if each.state.firing and title not in kept}
        self._automatic: Automatic | None = None
        self.learning: Learning | None = None
        if (shape := self._states.get(AUTO_RULE)) and monitor.window:
            settings = Settings(monitor.window, monitor.sensitivity, monitor.min_updates, group is not None)
            self._automatic = Automatic(settings, shape.state, shape.learnt)
            self._states[AUTO_RULE], self.learning = replace(shape, learnt=None), Learning(0, 0, "starting")

    @property
    def states(self) -> dict[str, StoredRule]:
        if self._automatic is None:
            return self._states
        return self._states | {AUTO_RULE: replace(self._states[AUTO_RULE], learnt=self._automatic.learnt())}

    def firing(self, historical: bool = False) -> dict[str, str]:
        """Each rule that fires, with its alert's message. Those about windows long past only on request."""
        firing = {title: each for title, each in self._states.items() if each.state.firing}
        return {title: each.message for title, each in firing.items() if historical or not each.historical}

    @property
    def falling(self) -> bool:
        """Whether the automatic rule fires for a lack of updates."""
        return bool(self._automatic and self._automatic.falling)

    @property
    def lasted(self) -> int:
        """The windows in which it has seen this incident."""
        return self._automatic.lasted if self._automatic else 0

    @property
    def calming(self) -> bool:
        """Whether it has seen nothing wrong in the latest window."""
        return bool(self._automatic and self._automatic.state.calm)

    def restated(self, window: Window | None) -> Alert:
        """The automatic rule's latest firing."""
        stored = self._states[AUTO_RULE]
        text = stored.message.removeprefix(self._subject)
        return self._alert(AUTO_RULE, "firing", window, text, stored.keys, stored.historical)

    def reword(self, message: str) -> None:
        """The automatic rule's latest firing was published with this message."""
        self._states[AUTO_RULE] = replace(self._states[AUTO_RULE], message=message)

    def abandoned(self, window: Window | None, why: str) -> list[Alert]:
        """A resolution of each rule that fires."""
        firing = {title: each for title, each in (self._orphans | self._states).items() if each.state.firing}
        return [self._alert(title, "resolved", window, why, [], each.historical) for title, each in firing.items()]

    def check(self, report: Report, summary: Summary, learn: bool, now: int) -> tuple[Report, list[Alert]]:
        """Returns the report with what was expected of it. Nothing fires or resolves unless it is whole."""
        if report.status != "ok":
            return replace(report, learnt=self.learning), []
        window, alerts = report.window, []
        for title, orphan in self._orphans.items():
            alerts.append(
                self._alert(title, "resolved", window, "The rule was changed or removed.", [], orphan.historical)
            )
        self._orphans = {}
        if not self._rules:
            return report, alerts
        judged = summary.judged()

        def answers() -> list[Answer]:
            found = [Answer(each.name, each.parameters, each.estimate, "ok") for each in report.statistics]
            if judged is not summary:  # distances are left as they are
                own = answer(self._monitor.questions, judged, to_milliseconds(window.end) if window else None)
                found[: len(own)] = own
            return found

        past = window is not None and now - to_milliseconds(window.end) > self._long_past
        for title, rule in self._rules.items():
            was_firing = bool(self._states[title].state.firing)
            if rule:
                said = self._check_rule(rule, self._states[title].state, judged, answers(), learn)
            else:
                seen = self._silence if not judged.updates else None
                seen = seen or observe(judged.updates, answers(), judged.keys, self._monitor.signed)
                self._silence = self._silence if judged.updates else seen
                report, said = self._check_shape(report, judged, seen, learn)
            alerts += self._announce(title, window, said, past, was_firing)
        if learn and judged.keys is not None and self._monitor.top_keys and not self.firing(historical=True):
            self.usual_keys.learn(judged.keys)
        return report, alerts

    @property
    def _long_past(self) -> int:
        windowing = self._monitor.windowing
        return max(HOUR, 2 * windowing.slide) + windowing.grace if windowing else 0

    def _announce(
        self, title: str, window: Window | None, said: _Said | None, past: bool, was_firing: bool
    ) -> list[Alert]:
        """A resolution pages if its firing did. An incident that began long ago pages once it is seen to last."""
        stored = self._states[title]
        if said:
            state, text, keys = said
            historical = (past or state == "resolved") and (stored.historical or not was_firing)
            alert = self._alert(title, state, window, text, keys, historical)
            self._states[title] = replace(stored, message=alert.message, keys=keys, historical=historical)
        elif stored.state.firing and stored.historical and not (past or stored.state.calm):
            alert = self._alert(title, "firing", window, stored.message.removeprefix(self._subject), stored.keys, False)
            self._states[title] = replace(stored, historical=False)
        else:
            return []
        return [alert]

    def _alert(
        self,
        title: str,
        state: Literal["firing", "resolved"],
        window: Window | None,
        text: str,
        keys: list[AlertKey],
        historical: bool,
    ) -> Alert:
        return Alert(
            id=naming.with_group(f"{self._name}/{title}", self._group),
            monitor=self._name,
            group=self._group,
            rule=title,
            state=state,
            window=window,
            message=self._subject + text,
            keys=keys,
            historical=historical,
        )

    def _culprits(self, judged: Summary) -> list[Culprit] | None:
        """None where keys are not spoken of."""
        if judged.keys is None or not (judged.updates and self._monitor.top_keys):
            return None
        return self.usual_keys.culprits(judged.keys)[: self._monitor.top_keys]

    def _check_rule(
        self, rule: Rule, state: RuleState, judged: Summary, answers: Sequence[Answer], learn: bool
    ) -> _Said | None:
        estimates = {label(each.name, next(iter(each.labels.values()), None)): each.estimate for each in answers}
        estimate = estimates.get(rule.label, Estimate.exact(judged.updates))
        if rule.label in OF_TOP_KEY:
            estimate = _of_top_key(rule.label, judged.keys, self._monitor.confidence)
        signals = {rule.label: estimate.map(squash) if rule.is_squashed else estimate} if estimate else {}
        step = change.evaluate(*rule.condition, state, signals, learn=learn, idle=not judged.updates)
        if step is None:
            return None
        culprits = self._culprits(judged) if step.state == "firing" else None
        if culprits is not None and judged.keys is not None and rule.label in OF_TOP_KEY:
            culprits = self.usual_keys.heaviest(judged.keys, 1)
        text = sentences.of_rule(rule, step) + ("" if culprits is None else f" {sentences.who(culprits)}")
        return step.state, text, naming.alert_keys(culprits or [])

    def _check_shape(
        self, report: Report, judged: Summary, seen: Observation, learn: bool
    ) -> tuple[Report, _Said | None]:
        monitor, automatic = self._monitor, self._automatic
        assert automatic and report.window and monitor.window
        start = report.window.start.astimezone(ZoneInfo(monitor.timezone))
        zone = monitor.timezone, round(offset.total_seconds() * 1000) if (offset := start.utcoffset()) else 0
        verdict = automatic.judge(seen, to_milliseconds(start), zone, learn, self.least_learnt)
        days = round(automatic.windows * monitor.window / (24 * HOUR), 3)
        self.learning = Learning(automatic.windows, days, verdict.peers.basis if verdict.peers else "starting")
        report = replace(report, watched=_watched(verdict, seen), learnt=self.learning)
        if self._group is not None:
            report = replace(report, unusual=round(max(verdict.scores.values(), default=0.0), 2))
        if verdict.change is None:
            return report, None
        kind = sentences.kind_of(verdict, seen, monitor.signed)
        culprits = self._culprits(judged) if verdict.change == "firing" else None
        if culprits is not None and judged.keys is not None:
            culprits = _plausible(culprits, kind, automatic, seen)
            if not culprits and f"{UPDATES}+" in verdict.causes:
                culprits = _crowd(self.usual_keys.heaviest(judged.keys, monitor.top_keys), seen)
        text = sentences.of_verdict(
            verdict, seen, start, kind, "" if culprits is None else f" {sentences.who(culprits)}"
        )
        return report, ("firing" if verdict.change == "firing" else "resolved", text, naming.alert_keys(culprits or []))


def _fingerprint(rule: Rule | None) -> str:
    return f"{rule.label} {rule.condition}" if rule else AUTO_RULE


def _of_top_key(statistic: str, keys: Totals | None, confidence: float) -> Estimate | None:
    if keys is None:
        return None
    leading = keys.leading_sizes(20)
    if not leading:
        return Estimate.exact(0)
    total = keys.lookup(next(iter(leading)), confidence).map(abs)
    return total if statistic == "top_value" else total.map(lambda size: size / mass_of(keys, leading))


def _plausible(culprits: list[Culprit], kind: sentences.Kind, automatic: Automatic, seen: Observation) -> list[Culprit]:
    """Some key always differs from its mean. Keep those that broke their records, vanished, or explain a flood."""

    def explains(culprit: Culprit) -> bool:
        size, usual = abs(culprit.value), abs(culprit.usual or 0)
        if size < usual:
            return size <= usual / 4 and culprit.moved >= 0.1
        if kind == "fallen":
            return False
        return size - automatic.shape.record(culprit.hash) >= 0.05 * seen.mass or (
            kind == "concentrated" and culprit.moved >= max(0.1, culprits[0].moved / 2)
        )

    found = list(filter(explains, culprits))
    rose_first = sorted(found, key=lambda culprit: abs(culprit.value) < abs(culprit.usual or 0))
    return rose_first if kind in ("concentrated", "risen") else found


def _crowd(heaviest: list[Culprit], seen: Observation) -> list[Culprit]:
    """In a flood from many new keys none has a large share. Unlike those of a scan, each has many updates."""
    mean_increment = seen.mass / seen.updates
    repeated = seen.updates > 5 * seen.shape["distinct"].natural(seen.shape["distinct"].estimate.value)
    found = [each for each in heaviest if abs(each.value) > 10 * max(abs(each.usual or 0), mean_increment)]
    return found if repeated and 2 * len(found) > len(heaviest) else []


def _watched(verdict: Verdict, seen: Observation) -> list[Watched]:
    found = []
    for name, band in verdict.bands.items():
        alpha, value = None, verdict.values[name]
        if name == UPDATES:
            value, bounds = seen.updates, [max(band.low, 0) ** 2, band.high**2]
        elif signal := seen.shape.get(name):
            name, alpha = signal.name, signal.alpha
            value, bounds = _rounded(signal.natural(value)), sorted(map(signal.natural, (band.low, band.high)))
        elif name == SURGE:
            value, bounds = _rounded(value), [0.0, min(band.high, 1.0)]
        else:
            continue
        lower, upper = map(_rounded, bounds)
        found.append(Watched(name=name, alpha=alpha or UNSET, value=value, expected_lower=lower, expected_upper=upper))
    return found


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")

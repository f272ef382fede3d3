"""Closes each group's windows in step with the monitor's own. Files and topics share this code."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from msgspec.structs import replace

from agents.pipeline.census import Census
from agents.pipeline.closing import Closing
from agents.pipeline.crowding import Crowding
from agents.pipeline.problems import GROUP_NOT_WHOLE, too_many_groups
from cc_core.detection.automatic import HOUR
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.messages import Alert, Report
from schemas.state import FollowedGroup, StoredGroupWindows

_WEEK = 168 * HOUR
_FADE = 0.99  # of a score, with each pane
_LEAST_SILENCE = 100  # windows, before a group is forgotten. It also takes eight days


class GroupSource(Protocol):
    def groups(self, pane: int, known: Iterable[str]) -> Census: ...

    def summary_of(self, group: str, pane: int) -> Summary:
        """Summed over all partitions."""


class GroupWindows:
    """It follows at most `max_groups`, though partitions may each keep others. Its choice depends only on the panes."""

    def __init__(
        self,
        name: str,
        monitor: Monitor,
        own: Closing,
        stored: StoredGroupWindows | None = None,
        followed: Mapping[str, FollowedGroup] | None = None,
    ) -> None:
        assert monitor.windowing
        stored, followed = stored or StoredGroupWindows(), followed or {}
        self._name, self._monitor, self._windowing, self._own = name, monitor, monitor.windowing, own
        self.followed = {group: Closing(name, monitor, each.windows, group) for group, each in followed.items()}
        self._scores = {group: each.score for group, each in followed.items()}  # the most updates in a pane, fading
        self._lacking, self._empty = stored.lacking, monitor.questions.layout.empty()
        self._crowding = Crowding(name, stored)
        self._crowding.announced = {group for group, each in followed.items() if each.announced}

    def beside(self, own: list[Report | Alert], source: GroupSource, partitions: int, now: int) -> list[Report | Alert]:
        """From the messages of the window that the monitor has just closed, to those with its groups' before them."""
        assert self._own.next is not None and self._own.latest
        pane = self._own.next - 1
        found = source.groups(pane, self.followed)
        if not (self.followed or found.updates or found.refused):
            return own
        alerts, reports = self._choose(found, pane), list[Report]()
        learning = self._own.alerting.learning
        least_learnt = min(learning.windows // 2, _WEEK // self._windowing.size) if learning else 0
        for name, group in sorted(self.followed.items()):
            if self._own.whole_from is not None:
                group.lost_before(self._own.whole_from)
            if name in found.doubtful:
                group.lost_before(pane + 1)
            group.alerting.least_learnt = least_learnt
            summary = source.summary_of(name, pane) if name in found.updates else self._empty
            alerts += _alerts(group.close_pane(pane, summary, partitions, now))
            assert group.latest
            if group.latest.status != "ok" and self._own.latest.status == "ok":
                group.latest = replace(group.latest, problems=[GROUP_NOT_WHOLE])
            reports.append(group.latest)
        left_out = found.left_out(self.followed)
        if left_out or found.doubtful - self.followed.keys():
            self._lacking = pane
        problems = self._own.latest.problems + too_many_groups(self._monitor, left_out)
        self._own.latest = replace(self._own.latest, problems=problems)
        return [*reports, self._own.latest, *self._crowding.sift(self._own, self.followed, alerts + _alerts(own))]

    def _choose(self, found: Census, pane: int) -> list[Alert]:
        """Follow new groups, in place of far weaker ones if need be. Returns the resolutions of those that go."""
        scores, most = self._scores, self._monitor.max_groups
        for name in scores:
            scores[name] = max(scores[name] * _FADE, found.updates[name])
        patience = max(_LEAST_SILENCE * self._windowing.panes, (_WEEK + 24 * HOUR) // self._windowing.slide)
        silent = [name for name, each in self.followed.items() if each.empty_run > patience and not found.updates[name]]
        alerts = self._forget(silent, "The group has been silent for so long that it is forgotten.")
        newcomers = sorted(found.updates.keys() - scores.keys(), key=lambda name: (-found.updates[name], name))
        weakest = sorted(scores, key=lambda name: (scores[name], name), reverse=True)
        displaced = [weakest.pop() for _ in range(len(scores) - most)]
        for name in newcomers:
            if len(scores) - len(displaced) >= most:
                if not weakest or found.updates[name] < 2 * scores[weakest[-1]] + 2:
                    break
                displaced.append(weakest.pop())
            scores[name], self.followed[name] = found.updates[name], Closing(self._name, self._monitor, group=name)
            if self._lacking is not None:
                self.followed[name].lost_before(self._lacking + 1)
        if displaced:
            self._lacking = pane  # their earlier panes go with them
        return alerts + self._forget(displaced, "The group has lost its place to a busier one. Raise max_groups.")

    def _forget(self, names: Iterable[str], why: str) -> list[Alert]:
        assert self._own.latest
        alerts = []
        for name in sorted(names):
            alerts += self.followed.pop(name).alerting.abandoned(self._own.latest.window, why)
            del self._scores[name]
        return alerts

    def firing(self, group: str | None, historical: bool = False) -> dict[str, str]:
        """As `Alerting.firing`, of the rules on windows that have had an alert."""
        if group is None:
            crowd = self._crowding.alert
            own = self._own.alerting.firing(historical)
            return own | ({GROUPS_RULE: crowd.message} if crowd and (historical or not crowd.historical) else {})
        found = self.followed[group].alerting.firing(historical) if group in self.followed else {}
        return {rule: text for rule, text in found.items() if rule != AUTO_RULE or group in self._crowding.announced}

    def state(self, generation: int) -> tuple[StoredGroupWindows, dict[str, FollowedGroup]]:
        followed = {
            name: FollowedGroup(each.state(generation), float(self._scores[name]), name in self._crowding.announced)
            for name, each in self.followed.items()
        }
        crowding = self._crowding
        return StoredGroupWindows(
            None, self._lacking, crowding.alert, crowding.age, crowding.covered, crowding.paged
        ), followed


def _alerts(messages: Iterable[Report | Alert]) -> list[Alert]:
    return [each for each in messages if isinstance(each, Alert)]

"""Decides which incidents are announced, and makes their alerts.

An incident of a user's rule is announced at once. Those of the automatic rule are weighed together, so that one
change in the stream is one page, however many series show it:

    HELD       a group's, while the monitor's own incident or a crowd's stands for it
    ANNOUNCED  it has had an alert, and so its end gets one
    COVERED    the monitor's or a group's, when the other has paged for the same thing. Its alerts reach no callback
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from agents.engine import naming
from agents.engine.judging.incidents import Finding
from agents.engine.judging.tuning import ONSET
from agents.engine.series import MONITOR, group_of
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.incidents import Evidence, Incident, State
from schemas.messages import Alert, Cause, Window

_CROWD = 3  # groups that fire together, before one alert stands for them
_GROUPS_NAMED = 5  # in a sentence
_MOST_LISTED = 100  # groups in an alert


class Occasion(NamedTuple):
    """When the findings were made."""

    window: Window | None = None
    is_past: bool = False  # so long ago that nobody should be paged
    is_silent: bool = False  # the monitor had no updates
    muted: frozenset[str] = frozenset()  # series


class Paging:
    def __init__(self, name: str, incidents: Iterable[Incident], crowd: Incident | None) -> None:
        self._name = name
        self._open = {
            (each.series, each.rule): each for each in (*incidents, crowd) if each and each.state is not State.NONE
        }

    @property
    def crowd(self) -> Incident | None:
        """The incident that stands for many groups at once. It is the only one that no rule keeps."""
        return self._open.get((MONITOR, GROUPS_RULE))

    def causes(self, rules: Iterable[str]) -> dict[str, list[Cause]]:
        """Return those of the monitor's own incidents with these rules, where they have any."""
        incidents = filter(None, (self._open.get((MONITOR, rule)) for rule in rules))
        return {each.rule: found for each in incidents if (found := _named(each.evidence))}

    def firing(self, historical: bool) -> dict[str, dict[str, str]]:
        """Return the sentence of each that was announced, by series and rule. Those long past come only on request."""
        found: dict[str, dict[str, str]] = {}
        for each in self._open.values():
            if each.state is not State.HELD and (historical or not each.historical):
                found.setdefault(each.series, {})[each.rule] = self._sentence(each)
        return found

    def abandon(self, series: Mapping[str, str], occasion: Occasion) -> list[Alert]:
        """End the incidents of series that are no longer judged. Each comes with why."""
        ended = [each for name in series for each in self._open.values() if each.series == name]
        return [alert for each in ended for alert in self._close(each, Evidence(series[each.series]), occasion)]

    def step(self, findings: Sequence[Finding], occasion: Occasion) -> list[Alert]:
        """One window's findings, or one report's of all time. The groups' alerts come before the monitor's."""
        if not (findings or self._open):
            return []
        alerts: list[Alert] = []
        to_weigh: set[str] = set()  # series whose automatic rule has news
        for incident, news, _ in findings:
            if not incident.departures:
                alerts += self._close(incident, news or Evidence(), occasion)
            elif self._has_news(incident, news, occasion):
                if incident.rule == AUTO_RULE:
                    to_weigh.add(incident.series)
                else:
                    alerts.append(self._announce(incident, occasion))
        if occasion.window:
            unusual = {each.incident.series: each.unusual for each in findings if each.incident.rule == AUTO_RULE}
            alerts += self._weigh(to_weigh, unusual, occasion)
        return sorted(alerts, key=_order)

    def _has_news(self, incident: Incident, news: Evidence | None, occasion: Occasion) -> bool:
        """Return whether there is something to tell: it is new or worse, or it began long ago and has lasted."""
        if incident.state is State.NONE:
            self._open[incident.series, incident.rule] = incident
            incident.state = State.HELD
            incident.historical = True
            incident.paged = False
        if news:
            incident.evidence = news
            incident.groups = []
        pages_nobody = occasion.is_past or incident.series in occasion.muted
        if not (news or (incident.historical and not (pages_nobody or incident.is_calm))):
            return False
        incident.paged |= incident.state is State.ANNOUNCED and not incident.historical
        incident.historical &= pages_nobody
        return True

    def _close(self, incident: Incident, why: Evidence, occasion: Occasion) -> list[Alert]:
        del self._open[incident.series, incident.rule]
        alert = self._alert(replace(incident, evidence=why, groups=[]), occasion)
        was_held = incident.state is State.HELD
        incident.state = State.NONE
        # Whoever was paged before a mute is told of the end.
        muted = alert.muted and incident.historical
        return [] if was_held else [replace(alert, state="resolved", historical=incident.historical, muted=muted)]

    def _announce(self, incident: Incident, occasion: Occasion, state: State = State.ANNOUNCED) -> Alert:
        incident.state = state
        return self._alert(incident, occasion)

    def _weigh(self, with_news: set[str], unusual: Mapping[str, float], occasion: Occasion) -> list[Alert]:
        groups = {name: each for (name, rule), each in self._open.items() if rule == AUTO_RULE}
        own = groups.pop(MONITOR, None)
        fresh = with_news - {MONITOR}
        held = {name for name, each in groups.items() if each.state is not State.ANNOUNCED} - fresh
        breaching = {name for name in held if unusual.get(name, 0) > 1}
        alerts = self._age_crowd(len(held | fresh), occasion)
        crowd = self.crowd
        own_pages = own is not None and (MONITOR in with_news or own.state is not State.COVERED)
        if not (own_pages or crowd):
            fresh |= breaching  # they have outlasted the alert that stood for them
        ranked = sorted(fresh | breaching, key=lambda name: (-unusual.get(name, 0), name))

        if own_pages or (crowd and crowd.age <= ONSET):
            # That alert stands for these too, unless there is just one, and it moves unlike those that are held.
            together = len(fresh) > 1 or occasion.is_silent
            directions = {groups[name].evidence.is_fall for name in breaching}
            fresh = {name for name in fresh if not (together or groups[name].evidence.is_fall in directions)}
        if len(fresh) >= _CROWD:
            alerts.append(self._open_crowd([groups[name] for name in ranked if name in fresh], ranked, occasion))
        else:
            paged_first = own if own_pages and MONITOR not in with_news else None
            alerts += [self._announce_group(groups[name], paged_first, occasion) for name in sorted(fresh)]

        has_outlasted = own is not None and own.state is State.COVERED and not (own.is_calm or groups)
        if own and (MONITOR in with_news or has_outlasted):
            alerts.append(self._announce_own(own, groups, ranked, occasion))
        return alerts

    def _age_crowd(self, members: int, occasion: Occasion) -> list[Alert]:
        if not (crowd := self.crowd):
            return []
        crowd.age += 1
        if members >= 2:
            return []
        why = Evidence("Those groups are no longer unusual together.", crowd.evidence.keys)
        return self._close(crowd, why, occasion)

    def _open_crowd(self, members: Sequence[Incident], ranked: Sequence[str], occasion: Occasion) -> Alert:
        worst = members[0]
        names = _groups(ranked)
        text = f"Traffic has changed in {_listed(names)}. The most unusual is {_listed(_groups([worst.series]))}: "
        evidence = replace(worst.evidence, text=text + worst.evidence.text)
        crowd = Incident(
            MONITOR, GROUPS_RULE, evidence=evidence, historical=all(each.historical for each in members), groups=names
        )
        self._open[MONITOR, GROUPS_RULE] = crowd
        return self._announce(crowd, occasion)

    def _announce_group(self, group: Incident, own: Incident | None, occasion: Occasion) -> Alert:
        """A group's limits are higher than the monitor's, so it may show the same thing a little later."""
        is_same = own and own.age <= ONSET and own.evidence.is_fall == group.evidence.is_fall
        return self._announce(group, occasion, State.COVERED if is_same and not group.paged else State.ANNOUNCED)

    def _announce_own(
        self, own: Incident, groups: Mapping[str, Incident], ranked: list[str], occasion: Occasion
    ) -> Alert:
        """It is covered if every group that shows it has paged for it. Once it has paged, so must its end."""
        announced = sorted(name for name, each in groups.items() if each.state is State.ANNOUNCED)
        causes = [name for name in announced if _explains(groups[name], own, name in ranked)]
        own.groups = _groups(dict.fromkeys([*ranked, *causes]))
        covered = causes and {*ranked} <= {*causes} and not own.paged
        return self._announce(own, occasion, State.COVERED if covered else State.ANNOUNCED)

    def _sentence(self, incident: Incident) -> str:
        text = subject(self._name, group_of(incident.series)) + incident.evidence.text
        return text + f" It shows in {_listed(incident.groups)}." * bool(incident.groups and incident.rule == AUTO_RULE)

    def _alert(self, incident: Incident, occasion: Occasion) -> Alert:
        group = group_of(incident.series)
        return Alert(
            id=naming.with_group(f"{self._name}/{incident.rule}", group),
            monitor=self._name,
            group=group,
            rule=incident.rule,
            state="firing",
            window=occasion.window,
            message=self._sentence(incident),
            keys=incident.evidence.keys,
            historical=incident.historical or incident.series in occasion.muted,
            muted=incident.series in occasion.muted,
            groups=incident.groups[:_MOST_LISTED],
            covered=incident.state is State.COVERED,
            causes=_named(incident.evidence),
        )


def _order(alert: Alert) -> tuple[bool, bool]:
    """Groups' own rules, then their automatic ones and the crowd's, then the monitor's with its automatic one first."""
    is_own = alert.group is None and alert.rule != GROUPS_RULE
    return is_own, (alert.rule in (AUTO_RULE, GROUPS_RULE)) != is_own


def _groups(series: Iterable[str]) -> list[str]:
    return [str(group_of(each)) for each in series]


def subject(monitor: str, group: str | None) -> str:
    return f"{monitor}: " if group is None else f"{monitor}, group {naming.quoted(group)}: "


def _listed(groups: Sequence[str]) -> str:
    text = f"group{'s' * (len(groups) > 1)} {', '.join(map(naming.quoted, groups[:_GROUPS_NAMED]))}"
    return text + f" and {len(groups) - _GROUPS_NAMED:,} more" * (len(groups) > _GROUPS_NAMED)


def _named(evidence: Evidence) -> list[Cause]:
    return [each for each in evidence.causes if each.value]


def _explains(group: Incident, own: Incident, is_fresh: bool) -> bool:
    """Both fell together, or the same key is behind both, or the monitor names no key and both began together."""
    if own.evidence.is_fall:
        return is_fresh and group.evidence.is_fall
    if keys := own.evidence.keys:
        return [each.key for each in group.evidence.keys[:1]] == [keys[0].key]
    return not (group.evidence.is_fall or group.is_calm) and (is_fresh or group.age <= ONSET)

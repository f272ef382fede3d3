"""Makes one page of an incident that the automatic rule sees in many groups."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from agents.pipeline import naming
from agents.pipeline.closing import Closing
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.messages import Alert, Report
from schemas.state import StoredGroupWindows

_CROWD = 3  # groups, where the monitor's own rule sees nothing
_ONSET = 3  # windows in which more may join it
_LISTED, _IN_A_SENTENCE = 100, 5
_SHOWS = " It shows in "


def _unusual(group: Closing) -> float:
    return (group.latest and group.latest.unusual) or 0


def _fires(windows: Closing) -> bool:
    return AUTO_RULE in windows.alerting.firing(historical=True)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _IN_A_SENTENCE:,} more" * (len(names) > _IN_A_SENTENCE)
    return f"group{'s' * (len(names) > 1)} {', '.join(map(naming.quoted, names[:_IN_A_SENTENCE]))}{more}"


class Crowding:
    """A group that fires with others has no alert of its own, unless it outlasts the alert that stands for them."""

    def __init__(self, name: str, stored: StoredGroupWindows) -> None:
        self.announced: set[str] = set()  # the groups that do have one
        self.alert, self.age = stored.crowd, stored.crowd_age  # for a crowd that the monitor's own rule does not see
        self.covered = stored.covered  # whether the monitor's own rule fires for what one group has paged for
        self.paged = stored.paged  # or has paged itself
        self._name = name

    def sift(self, own: Closing, groups: Mapping[str, Closing], alerts: Sequence[Alert]) -> list[Alert]:
        """From one window's alerts, the monitor's and its groups', to those that are published."""
        assert own.latest
        automatic = [each for each in alerts if each.group is not None and each.rule == AUTO_RULE]
        fresh = {str(each.group): each for each in automatic if each.state == "firing"}
        ended = [each for each in automatic if each.state == "resolved" and each.group in self.announced]
        firing = {name for name, each in groups.items() if _fires(each)}
        self.announced &= firing
        unannounced = firing - self.announced - fresh.keys()
        breaching = {name for name in unannounced if _unusual(groups[name]) > 1}

        found = [each for each in alerts if each.group is not None and each.rule != AUTO_RULE] + ended
        self.age += 1
        if self.alert and len(unannounced | fresh.keys()) < 2:
            text = f"{self._name}: Those groups are no longer unusual together."
            found.append(replace(self.alert, state="resolved", window=own.latest.window, message=text, groups=[]))
            self.alert = None
        of_monitor = [each for each in alerts if each.group is None]
        anew = any(each.rule == AUTO_RULE and each.state == "firing" for each in of_monitor)
        own_pages = _fires(own) and (anew or not self.covered)
        if not (own_pages or self.alert):
            fresh |= {name: groups[name].alerting.restated(own.latest.window) for name in breaching}
        ranked = sorted(fresh.keys() | breaching, key=lambda name: (-_unusual(groups[name]), name))

        if own_pages or (self.alert and self.age <= _ONSET):
            kinds = {groups[name].alerting.falling for name in breaching}
            together = len(fresh) > 1 or not own.latest.updates
            fresh = {n: each for n, each in fresh.items() if not (together or groups[n].alerting.falling in kinds)}
        if len(fresh) >= _CROWD:
            found.append(self._crowd([fresh[name] for name in ranked if name in fresh], ranked, own.latest))
        else:
            found += [fresh[name] for name in sorted(fresh)]
            self.announced |= fresh.keys()
        if self.covered and _fires(own) and not (anew or own.alerting.calming or firing):
            of_monitor.append(own.alerting.restated(own.latest.window))  # it has outlasted that group's
        return found + [self._own(own, each, groups, ranked) for each in of_monitor]

    def _own(self, own: Closing, alert: Alert, groups: Mapping[str, Closing], ranked: Sequence[str]) -> Alert:
        if alert.rule != AUTO_RULE:
            return alert
        if alert.state == "resolved":
            alert, self.covered, self.paged = replace(alert, covered=self.covered), False, False
            return alert
        causes = [name for name in sorted(self.announced) if _explains(groups[name], own, alert, name in ranked)]
        self.covered = bool(causes) and {*ranked} <= {*causes} and not self.paged  # else its resolution must page too
        self.paged = not (self.covered or alert.historical)
        if not (listed := list(dict.fromkeys([*ranked, *causes]))):
            return alert
        message = f"{alert.message.partition(_SHOWS)[0]}{_SHOWS}{_listed(listed)}."
        own.alerting.reword(message)
        return replace(alert, message=message, groups=listed[:_LISTED], covered=self.covered)

    def _crowd(self, fresh: Sequence[Alert], ranked: Sequence[str], report: Report) -> Alert:
        worst = fresh[0].message.removeprefix(f"{self._name}, ")
        self.age, self.alert = (
            0,
            Alert(
                id=f"{self._name}/{GROUPS_RULE}",
                monitor=self._name,
                rule=GROUPS_RULE,
                state="firing",
                window=report.window,
                message=f"{self._name}: Traffic has changed in {_listed(ranked)}. The most unusual is {worst}",
                keys=fresh[0].keys,
                historical=all(each.historical for each in fresh),
                groups=list(ranked[:_LISTED]),
            ),
        )
        return self.alert


def _explains(group: Closing, own: Closing, alert: Alert, is_fresh: bool) -> bool:
    """The same key is behind both, or both fell together, or the monitor names no key and both began together."""
    if own.alerting.falling:
        return is_fresh and group.alerting.falling
    if not alert.keys:
        return not (group.alerting.falling or group.alerting.calming) and (is_fresh or group.alerting.lasted <= _ONSET)
    theirs = group.alerting.restated(None).keys
    return bool(theirs) and alert.keys[0].key == theirs[0].key

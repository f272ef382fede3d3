"""Makes one page of an incident that the automatic rule sees in many groups."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from agents.pipeline import naming
from agents.pipeline.closing import Closing
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.messages import Alert, Report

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

    def __init__(self, name: str, alert: Alert | None, age: int) -> None:
        self.announced: set[str] = set()  # the groups that do have one
        self.alert, self.age = alert, age  # for a crowd that the monitor's own rule does not see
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
        if not (_fires(own) or self.alert):
            fresh |= {name: groups[name].alerting.restated(own.latest.window) for name in breaching}
        ranked = sorted(fresh.keys() | breaching, key=lambda name: (-_unusual(groups[name]), name))

        if _fires(own) or (self.alert and self.age <= _ONSET):
            kinds = {groups[name].alerting.falling for name in breaching}
            together = len(fresh) > 1 or not own.latest.updates
            fresh = {n: each for n, each in fresh.items() if not (together or groups[n].alerting.falling in kinds)}
        if len(fresh) >= _CROWD:
            found.append(self._crowd([fresh[name] for name in ranked if name in fresh], ranked, own.latest))
        else:
            found += [fresh[name] for name in sorted(fresh)]
            self.announced |= fresh.keys()
        return found + [_with_groups(own, each, ranked) for each in alerts if each.group is None]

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


def _with_groups(own: Closing, alert: Alert, ranked: Sequence[str]) -> Alert:
    if not (ranked and alert.rule == AUTO_RULE and alert.state == "firing"):
        return alert
    message = f"{alert.message.partition(_SHOWS)[0]}{_SHOWS}{_listed(ranked)}."
    own.alerting.reword(message)
    return replace(alert, message=message, groups=list(ranked[:_LISTED]))

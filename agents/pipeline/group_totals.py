"""Each group's all-time report, and its rules on all time. Files and topics share this code."""

from collections.abc import Callable, Mapping

from msgspec.structs import replace

from agents.pipeline import reporting
from agents.pipeline.alerting import Alerting
from agents.pipeline.census import Census
from agents.pipeline.group_windows import GroupWindows
from agents.pipeline.problems import GROUP_NOT_WHOLE
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.messages import Alert, Report, ReportStatus
from schemas.state import StoredRule

StoredRules = Mapping[str, tuple[dict[str, StoredRule], bytes]]


class GroupTotals:
    def __init__(self, name: str, monitor: Monitor, windows: GroupWindows | None, stored: StoredRules) -> None:
        self._name, self._monitor, self._windows = name, monitor, windows
        self._rules = {group: Alerting(name, monitor, "all", *each, group) for group, each in stored.items()}
        self._made: dict[str, tuple[Summary | None, Report]] = {}

    def chosen(self, found: Census) -> list[str]:
        """At most `max_groups`: those whose windows are followed, and then the busiest."""
        followed = self._windows.followed if self._windows else {}
        ranked = sorted(found.updates, key=lambda name: (name not in followed, -found.updates[name], name))
        return sorted(ranked[: self._monitor.max_groups])

    def report(
        self, own: Report, found: Census, total_of: Callable[[str], Summary], learn: bool, now: int
    ) -> tuple[dict[str, Report], list[Alert]]:
        """They share the status of the monitor's `own` report. Only a group whose total has changed costs much."""
        reports, alerts = {}, list[Alert]()
        for name in self.chosen(found):
            status = "partial" if name in found.doubtful and own.status != "broken" else own.status
            total = total_of(name) if status == "ok" else None
            report = replace(
                self._report(name, status, total, now),
                updates=found.updates[name],
                partitions=own.partitions,
                generation=own.generation,
                as_of=own.as_of,
                lag=own.lag,
            )
            if name in found.doubtful:
                report = replace(report, problems=[GROUP_NOT_WHOLE])
            if total and (name in self._rules or self._monitor.rules("all", of_group=True)):
                if name not in self._rules:
                    self._rules[name] = Alerting(self._name, self._monitor, "all", {}, group=name)
                alerts += self._rules[name].check(report, total, learn, now)[1]
            reports[name] = report
        if own.status == "ok":
            for name in sorted(self._rules.keys() - reports.keys()):
                alerts += self._rules.pop(name).abandoned(None, "The group is no longer kept. Raise max_groups.")
        self._made = {name: self._made[name] for name in reports}
        return reports, alerts

    def _report(self, name: str, status: ReportStatus, total: Summary | None, now: int) -> Report:
        made = self._made.get(name)
        if made is None or made[0] is not total or made[1].status != status or self._monitor.period:
            summary = total or self._monitor.questions.layout.empty()
            made = total, reporting.report(self._name, self._monitor, summary, now, status, group=name, partitions=None)
        self._made[name] = made
        return made[1]

    def withheld(self, earlier: Report, own: Report, now: int) -> Report:
        """For a group that cannot be seen while the monitor is not whole."""
        empty = self._monitor.questions.layout.empty()
        report = reporting.report(self._name, self._monitor, empty, now, own.status, partitions=own.partitions)
        return replace(report, group=earlier.group, updates=earlier.updates, generation=own.generation)

    def with_rules(self, report: Report, historical: bool = False) -> Report:
        """With what fires in its group, and what that has learnt."""
        name, windows = str(report.group), self._windows
        firing = self._rules[name].firing() if name in self._rules else {}
        if windows and name in windows.followed:
            learnt = windows.followed[name].alerting.learning
            return replace(report, firing=windows.firing(name, historical) | firing, learnt=learnt)
        return replace(report, firing=firing)

    def state(self) -> StoredRules:
        return {name: (each.states, each.usual_keys.to_bytes()) for name, each in self._rules.items()}

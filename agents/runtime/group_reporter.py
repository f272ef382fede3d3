"""Which of a monitor's groups get an all-time report in each turn of the estimation agent."""

from collections.abc import Mapping

from msgspec.structs import replace

from agents.pipeline.group_totals import GroupTotals
from agents.pipeline.problems import too_many_groups
from agents.pipeline.snapshot_groups import SnapshotGroups
from agents.runtime.pace import Pace
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.messages import Alert, Problem, Report
from schemas.state import Checkpoint, Partition

_REPEATED = 20  # groups with nothing new that are published again in each turn


class GroupReporter:
    def __init__(self, kafka: Kafka, monitor: Monitor, totals: GroupTotals) -> None:
        self._monitor, self.totals, self._pace = monitor, totals, Pace()
        self._longest_rest = kafka.max_lag // 2
        self.snapshots = SnapshotGroups(monitor.questions)
        self.reports: dict[str, Report] = {}  # the latest of each
        self.left_out = 0
        self._published: dict[str, Report] = {}  # the longest ago first
        self._status = ""
        self._learn = False

    def sum(self, own: Report, snapshots: Mapping[Partition, Checkpoint], learn: bool, now: int) -> list[Alert]:
        """While that is costly, the reports stay as they were for some turns, with their own `as_of`."""
        self._learn |= learn
        if own.status == self._status and not self._pace.is_due(self._longest_rest):
            return []
        with self._pace.working():
            self.snapshots.follow(snapshots)
            found = self.snapshots.all_time()
            if not self.snapshots.complete and own.status != "broken":
                own = replace(own, status="partial")
            reports, alerts = self.totals.report(own, found, self.snapshots.total_of, self._learn, now)
        if own.status in ("partial", "broken"):  # what is missing may be all that a group has
            gone = self.reports.keys() - reports.keys()
            room = sorted(gone)[: self._monitor.max_groups - len(reports)]
            reports |= {name: self.totals.withheld(self.reports[name], own, now) for name in room}
        self.reports, self.left_out, self._status, self._learn = (
            reports,
            found.left_out(found.updates.keys() & reports),
            own.status,
            False,
        )
        self.snapshots.keep_only(reports)
        return alerts

    @property
    def problems(self) -> list[Problem]:
        return too_many_groups(self._monitor, self.left_out)

    def to_publish(self) -> list[Report]:
        """Those that say something new, and a few of the others."""
        self.reports = {name: self.totals.with_rules(each) for name, each in self.reports.items()}
        before = {name: each for name, each in self._published.items() if name in self.reports}
        new = [name for name, each in self.reports.items() if name not in before or _differ(each, before[name])]
        chosen = {name: self.reports[name] for name in (*new, *list(before)[:_REPEATED])}
        self._published = {name: each for name, each in before.items() if name not in chosen} | chosen
        return list(chosen.values())


def _differ(first: Report, second: Report) -> bool:
    return (first.updates, first.status, first.firing) != (second.updates, second.status, second.firing)

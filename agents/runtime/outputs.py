"""Where one monitor's reports and alerts go: their topics, the worker's status and its log."""

import asyncio
import logging
import math
from collections.abc import Sequence

from agents import clock
from agents.engine.estimation import Message
from agents.engine.naming import with_group
from agents.logs import log
from agents.runtime.run import Run
from agents.runtime.status import GroupFigures
from schemas.messages import Alert, Report, encode

_REPEATED_WITHIN = 150  # turns: a reader that starts near the topic's end soon learns of groups that say nothing new


class Outputs:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._name = run.origin.monitor
        self._status = run.context.status
        self._published: dict[str | None, Report] = {}  # of each group, the longest ago first
        self._logged = ""

    def close(self) -> None:
        for figures in (self._status.reports, self._status.windows, self._status.groups):
            figures.pop(self._name, None)

    async def send(self, messages: Sequence[Message]) -> None:
        """Returns once Kafka has them all."""
        producer = self._run.context.producer
        estimates, alerts = map(self._run.context.topics.name, ("estimates", "alerts"))
        sent = set()
        for message in messages:
            await self._run.until_may_publish()
            if isinstance(message, Alert):
                sent.add(await producer.send(alerts, encode(message), message.id.encode(), 0))
                if not (message.historical or message.covered):
                    log.warning("alert %s is %s. %s", message.id, message.state, message.message)
            else:
                sent.add(
                    await producer.send(estimates, encode(message), with_group(self._name, message.group).encode(), 0)
                )
        await asyncio.gather(*sent)

    async def publish(self, all_time: list[Report], windows: list[Report], left_out: int) -> None:
        """The monitor's own report is the last of all time, and the first of the latest windows."""
        *of_groups, own = all_time
        await self._run.until_may_publish()
        self._status.reports[self._name] = clock.now(), own
        if windows:
            self._status.windows[self._name] = windows[0]
        if of_groups or self._run.monitor.group_by:
            self._status.groups[self._name] = GroupFigures(of_groups, windows[1:], left_out)
        await self.send([*self._worth_sending(of_groups), own])
        self._log(own)

    def _worth_sending(self, of_groups: list[Report]) -> list[Report]:
        """Those that say something new, and a few of the others."""
        reports = {each.group: each for each in of_groups}
        unchanged = {
            name: old for name, old in self._published.items() if name in reports and _same(old, reports[name])
        }
        for name in list(unchanged)[: math.ceil(len(reports) / _REPEATED_WITHIN)]:
            del unchanged[name]
        chosen = {name: each for name, each in reports.items() if name not in unchanged}
        self._published = unchanged | chosen
        return list(chosen.values())

    def _log(self, report: Report) -> None:
        if report.status != self._logged:
            self._logged = report.status
            log.log(
                logging.ERROR if report.status == "broken" else logging.INFO,
                "monitor %s is %s: %d of %d partitions, %d updates. %s",
                *(self._name, report.status, report.partitions.covered, report.partitions.total, report.updates),
                " ".join(problem.message for problem in report.problems),
            )


def _same(first: Report, second: Report) -> bool:
    return all(getattr(first, name) == getattr(second, name) for name in ("updates", "status", "firing", "muted"))

"""Planned work. A muted series is still judged, but it learns nothing and pages nobody."""

from collections.abc import Collection, Iterable, Mapping

from msgspec.structs import replace

from agents.engine.judging.incidents import Finding
from agents.engine.series import MONITOR, of_group
from agents.engine.summing.reports import SeriesReport
from schemas.messages import Mute, Report, Window

_NOTICEABLE = 0.05  # of the monitor's updates


def during(mutes: Iterable[Mute], window: Window) -> list[Mute]:
    return [each for each in mutes if each.start < window.end and window.start < each.end]


def muted_series(mutes: Collection[Mute], series: Iterable[str]) -> frozenset[str]:
    if any(each.group is None for each in mutes):
        return frozenset([MONITOR, *series])
    return frozenset(of_group(str(each.group)) for each in mutes)


def unlearnt(readings: Mapping[str, SeriesReport], muted: Collection[str]) -> dict[str, SeriesReport]:
    """A muted group's updates are in the monitor's own figures too."""
    return {
        series: each._replace(is_muted=True, report=replace(each.report, muted=series in muted))
        if series in muted or series == MONITOR
        else each
        for series, each in readings.items()
    }


def may_sway_the_monitor(muted: Collection[str], reports: Mapping[str, Report], findings: Iterable[Finding]) -> bool:
    """A muted group is unusual, or is too new to be judged and is large."""
    if MONITOR not in reports:
        return False
    unjudged = sum(each.updates for series, each in reports.items() if series in muted and not each.watched)
    return unjudged > _NOTICEABLE * reports[MONITOR].updates or any(each.incident.series in muted for each in findings)

"""The windows of a monitor's fields."""

import dataclasses
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from agents.engine.series import of_field
from agents.engine.summing import reports
from agents.engine.summing.reports import SeriesReport
from agents.engine.summing.rolling import Panes
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.messages import MEASURES, UPDATES, Measure


class FieldWindows:
    """Every update has a value in every field. So a field's window is whole if it has as many as the monitor's.

    That is all it takes to add or remove one, even while some workers count it and others do not yet.
    """

    def __init__(self, monitor: Monitor, stored: Mapping[str, Sequence[bytes]]) -> None:
        assert monitor.windowing
        questions = monitor.questions
        self._monitor = monitor
        self._questions = dataclasses.replace(questions, rates=(), period=None, fits=(), live_keys=None)
        self._measures: Sequence[Measure] = MEASURES if monitor.has_increments else [UPDATES]
        series = [
            of_field(field.name, measure, is_ignored)
            for field in monitor.counted_fields
            for measure in self._measures
            for is_ignored in ([False, True] if monitor.ignore_keys else [False])
        ]
        settings = questions.layout, questions.fields_in_transit, monitor.windowing.panes
        self._panes = {name: Panes(*settings, stored.get(name, ())) for name in series}

    def stored(self) -> dict[str, list[bytes]]:
        return {name: each.stored() for name, each in self._panes.items()}

    def close(self, pane: Mapping[str, Summary], own: SeriesReport) -> SeriesReport:
        """Gives the monitor's window with its fields."""
        if not self._panes:
            return own
        empty = self._monitor.questions.layout.empty()
        for series, panes in self._panes.items():
            panes.add(pane.get(series, empty))
        whole = {}
        figures = {}
        for field in self._monitor.counted_fields:
            judged = {each: self._panes[of_field(field.name, each, False)].sum() for each in self._measures}
            reported = judged[self._measures[-1]]
            if ignored := self._panes.get(of_field(field.name, self._measures[-1], True)):
                reported += ignored.sum()
            if own.report.status == "ok" and reported.updates == own.report.updates:
                whole[field.name] = judged
            if not field.choice:
                figures[field.name] = reports.of_field(self._questions, reported if field.name in whole else None)
        return own._replace(report=replace(own.report, fields=figures), fields=whole)

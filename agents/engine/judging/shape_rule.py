"""The automatic rule of one series: which of its signals have departed from their usual, and which are back."""

import math
from collections.abc import Iterator

from agents.engine.judging import incidents, news, sentences, tuning
from agents.engine.judging.baselines import COUNTS, SHAPES, Baselines
from agents.engine.judging.explaining import Explainer
from agents.engine.judging.history import ACCEPTED, MUTED, OPEN, PAGED, USUAL
from agents.engine.judging.news import Breach
from agents.engine.judging.seen import Seen
from agents.engine.judging.signals import kind_of
from agents.engine.series import MONITOR
from schemas.config.monitor import Monitor
from schemas.incidents import Departure, Evidence, Incident


class ShapeRule:
    def __init__(self, monitor: Monitor, incident: Incident, baselines: Baselines) -> None:
        assert monitor.windowing
        self.incident = incident
        self._monitor = monitor
        self._baselines = baselines
        self._step = monitor.windowing.slide

    def may_fire(self, seen: Seen) -> bool:
        return self._baselines.counts.windows >= seen.peers.least_learnt

    def judge(self, seen: Seen, explainer: Explainer) -> Evidence | None:
        """Move the incident on by the window that the baselines have scored, and return any news."""
        incident = self.incident
        were = list(incident.departures)
        for departure in were:
            self._follow(departure, seen)
        if were and not incident.departures:
            if were[0].source not in self._baselines:
                return Evidence("The field is no longer watched.")
            figures = news.figures(self._baselines, [(each.source, each.label) for each in were], 1)
            figures = [each for each in figures if each[1]]
            return Evidence("Traffic is back to usual" + sentences.of_figures(explainer.words, figures))
        breaches = list(self._breaches())
        if not (breaches and self.may_fire(seen)):
            return None
        has_lulled = incident.is_calm
        was_accepted = incident.accepted and incident.quiet * self._step < tuning.DAY
        if not (fresh := list(filter(self._depart, breaches))):
            return None
        told = news.describe(self._baselines, seen, fresh, explainer, incident.evidence.causes * bool(were))
        if were:
            return told if news.is_another(told, incident.evidence, has_lulled, self._monitor.window or 0) else None
        if was_accepted and news.is_its_end(told, incident.evidence):
            self.accept()
            incidents.accept(incident)
        return told

    def accept(self) -> bool:
        """Make what has departed the usual."""
        for departure in self.incident.departures:
            self._mark(departure, [OPEN, MUTED], ACCEPTED)
        return True

    def _mark(self, departure: Departure, old: list[int], new: int) -> None:
        if baseline := self._baselines.get(departure.source):
            baseline.history.mark(departure.label, departure.since, old, new)
            for label in baseline.history.labels * (new == ACCEPTED):  # with whatever moved beside it
                baseline.history.mark(label, departure.since, [PAGED], new)

    def _follow(self, departure: Departure, seen: Seen) -> None:
        """End a departure that is back, or has lasted long enough to be accepted. One that is back is a precedent."""
        baseline = self._baselines.get(departure.source)
        if baseline is None:
            self.incident.departures.remove(departure)
            return
        is_back = departure.source == SHAPES  # a window that is too small to have a shape has no strange one
        is_silent = True
        if signal := baseline.signals.get(departure.label):
            error = math.copysign(min(abs(departure.depth) / 2, tuning.BACK), departure.depth)
            score = baseline.scores[departure.label]
            has_relapsed = signal.amount > score.high if error > 0 else signal.amount < score.low
            # In its first day, what seems a relapse may be a habit that it cannot learn until the incident ends.
            has_relapsed &= abs(score.score) > 1 and baseline.windows * self._step > tuning.DAY
            surplus = departure.surplus + baseline.surplus(departure.label, error)
            departure.surplus = surplus if surplus > 0 and not has_relapsed else 0
            is_back = departure.surplus > tuning.CHANCE * (error < 0)  # a stray record does not end an outage
            is_own_count = (self.incident.series, departure.source) == (MONITOR, COUNTS)
            is_silent = is_own_count and signal.amount <= tuning.COMMON * score.usual
        # Silence is never accepted. It counts only as part of a new rhythm, once some traffic has come.
        if not seen.reading.is_muted and (departure.lasted or not is_silent):
            departure.lasted += self._step
        accept_after = None if is_silent else self._monitor.accept_after
        accepted = incidents.follow(self.incident, departure, is_back, accept_after)
        if accepted is not None:
            self._mark(departure, [OPEN], ACCEPTED if accepted else PAGED)

    def _breaches(self) -> Iterator[Breach]:
        for source, baseline in self._baselines.items():
            for label, (score, error, *_) in baseline.scores.items():
                if abs(score) > 1 and self._is_wanted(source, label, score):
                    has_stopped = source == COUNTS and not baseline.signals[label].amount
                    yield Breach(source, label, "stopped" if has_stopped else kind_of(label).changes[error > 0], error)

    def _is_wanted(self, source: str, label: str, side: float) -> bool:
        """Where the volume has moved, shares and shapes are on its side. A new shape is otherwise a rise."""
        volume = next(iter(self._baselines.counts.scores.values())).score
        if source != COUNTS and abs(volume) >= tuning.SUSPECT:
            side = volume
        elif kind_of(label).grows:
            side = 1
        field = self._baselines.fields.get(source)
        return self._monitor.direction != ("fall" if side > 0 else "rise") and (not field or field.is_news(label))

    def _depart(self, breach: Breach) -> bool:
        """Add a breach to the incident, and return whether it is new, has changed sides or has got far worse."""
        source, label, change, error = breach
        departure = next((each for each in self.incident.departures if (each.source, each.label) == breach[:2]), None)
        if departure is None:
            windows = self._baselines[source].stretch(label).windows
            departure = Departure(source, label, math.ceil(self._baselines.number) + 1 - windows)
            incidents.depart(self.incident, departure, 1 if change == "stopped" else windows, self._step)
            self._mark(departure, [USUAL], OPEN)
        elif error * departure.depth > 0 and abs(error) <= abs(departure.depth) + tuning.WORSE:
            return False
        departure.depth = error
        departure.surplus = departure.calm = departure.lasted = 0
        return True

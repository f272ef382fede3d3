"""A field's values as signals: the share of each that is followed, and that of the heaviest that is not."""

import math
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from agents.engine.judging import tuning
from agents.engine.judging.baseline import Baseline, Turn
from agents.engine.judging.causes import Suspect, strength
from agents.engine.judging.culprits import tidy
from agents.engine.judging.history import SERIES_SIZE
from agents.engine.judging.signals import VALUES, Signal
from agents.engine.judging.tracks import RING
from cc_core.keys.table import Table
from cc_core.keys.totals import Totals
from cc_core.sketching.amounts import UNIT
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.messages import UPDATES, Cause, FieldValue, Measure
from schemas.state import StoredHistory

_LEADING, _MOST = 16, 64  # values that are followed however rare they are, and in all
_OTHER = 0  # stands for the hash of the heaviest value that is not followed


def label_of(measure: str, value: int) -> str:
    return f"{VALUES[measure]}({value})"


class Values(Baseline):
    def __init__(self, monitor: Monitor, stored: StoredHistory) -> None:
        super().__init__(monitor, stored, SERIES_SIZE)
        self.history.names = {value: name * bool(monitor.top_keys) for value, name in stored.names.items()}
        self._main = monitor.main_measure
        self._keys: dict[str, Totals] = {}  # of the latest window

    def take(self, turn: Turn, window: Mapping[Measure, Summary]) -> None:
        """Score a window, which is empty if the field is not whole."""
        self._keys = {
            measure: each.keys
            for measure, each in window.items()
            if each.keys is not None
            and each.total > 0
            and self._main in (measure, UPDATES)
            and not each.keys.most_negative()
        }
        if self._main not in self._keys:
            self._keys = {}
            return self.score(turn, 0, {})
        if self.is_due(turn) and not turn.away:
            self._follow(self._keys[self._main])
        followed = self.history.names
        signals = {}
        for measure, keys in self._keys.items():
            amounts = keys.leading_sizes(_MOST + 1)
            if not (isinstance(keys, Table) and len(keys) == len(amounts)):
                amounts |= {each: max(keys.lookup(each, 0.95).value, 0) for each in followed if each not in amounts}
            amounts[_OTHER] = next((amount for value, amount in amounts.items() if value not in followed), 0)
            for value in (_OTHER, *followed):
                signals[label_of(measure, value)] = Signal(measure, amounts.get(value, 0) * UNIT / keys.total, value)
        # A field has the allowance of one series for every four values, since their shares move together.
        series = len(self._monitor.fields) * (1 + len(followed) // 4)
        self.score(turn._replace(series=series), self._keys[self._main].total / UNIT, signals)

    def _follow(self, keys: Totals) -> None:
        """Follow the common values of a calm window. One that is far above the others of late is news first."""
        history = self.history
        with warnings.catch_warnings(action="ignore"):
            means = np.nanmean(history.amounts[: history.length][-RING:, 1:], axis=0)
        by_label = dict(zip(history.labels, means.tolist(), strict=True))
        shares = {value: by_label.get(label_of(self._main, value), math.nan) for value in (_OTHER, *history.names)}
        whole = keys.total / UNIT
        most = 2 * whole * shares[_OTHER] + tuning.CHANCE
        names = dict(sorted(history.names.items(), key=lambda each: -np.nan_to_num(shares[each[0]])))
        new: dict[int, str] = {}
        for value, name, total in keys.leading(_MOST):
            least = max(tuning.COMMON * whole, self._monitor.min_updates / 2) if len(names | new) >= _LEADING else 2
            if total.lower >= least and (value in names or not total.value > most):
                new[value] = str(name or names.get(value, ""))
        history.names = dict(list((new | names | new).items())[:_MOST])
        kept = {label_of(measure, value) for measure in VALUES for value in (_OTHER, *history.names)}
        history.choose([label for label in history.labels if label in kept])

    def is_news(self, label: str) -> bool:
        """Return whether a breach matters: the value is not rare, and values do not routinely come and go."""
        measure, _, value, *_ = self.signals[label]
        own = self.stretch(label)
        if max(own.amount, own.usual) < tuning.COMMON or max(own.events, own.usual_events) < 3 * tuning.CHANCE:
            return False
        if measure != self._main and own.usual_events < tuning.CHANCE * own.windows:
            return False  # a few records have no usual total
        return (value != _OTHER or own.amount > own.usual) and not self._has_turned_over()

    def _has_turned_over(self) -> bool:
        """Return whether several values of a week ago have gone, and others have their place, as with pods' names."""
        history = self.history
        week = tuning.WEEK // self._window + 1
        hours = history.hours[max(len(history.hours) + (history.length - week) // history.per_hour, 0) :]
        rows = np.concatenate([hours, history.amounts[: history.length][-week:]])
        columns = [history.labels.index(label_of(self._main, each)) + 1 for each in history.names]
        shares = np.nan_to_num(rows[rows[:, 0] > 0][:, columns])
        tenth = len(shares) // 10 + 1
        then = shares[:tenth].mean(axis=0)
        now = shares[-tenth:].mean(axis=0)
        return bool((now[then >= tuning.COMMON] == 0).sum() > 1 and now[then > 0].sum() < then.sum() - tuning.NOTABLE)

    def suspects(self, field: str, counts: Baseline) -> Iterator[Suspect]:
        """Yield each value of the latest window. `counts` tell what the volume would have been."""
        names = self.history.names
        told: set[float | None] = set()  # values that their updates show, which say more than a total
        for label, (measure, amount, value, *_) in self.signals.items():
            if measure not in counts.signals or value in told:
                continue
            own = self.stretch(label)
            whole = counts.stretch(measure, own.windows)
            name = names.get(int(value or _OTHER))
            share = own.usual if self.scores[label].high + whole.usual >= 0 else None
            if name is None:  # all that is known of its past is that it had no more than the heaviest of the others
                others = (each for each in self._keys[measure].leading(_MOST + 1) if each.hash not in names)
                name = next((str(each.name or "") for each in others), "")
                share = 0 if own.usual_events < own.windows else None
            found = 0.0
            if abs(self.scores[label].score) >= tuning.SUSPECT and whole.events and (value or amount > own.usual):
                growth = whole.usual_events / whole.events
                found = strength(own.events, own.usual_events * growth, whole.events, whole.usual_events)
            told |= {value} if found else set()
            cause = Cause(
                field, name, measure, tidy(amount * whole.amount), share and tidy(float(f"{share * whole.usual:.3g}"))
            )
            yield Suspect(cause, found, own.windows, (amount, share))

    def figures(self, counts: Baseline) -> list[FieldValue]:
        """Return the `top_keys` values that have most, or usually do. What is usual is so at the usual volume."""
        if not (self.signals and self._main in counts.signals):
            return []
        whole = counts.signals[self._main].amount
        usual = counts.scores[self._main].usual
        labels = {label_of(self._main, value): name for value, name in self.history.names.items()}
        ranked = sorted(labels, key=lambda each: -max(self.signals[each].amount, self.scores[each].usual))
        found = []
        for label in ranked[: self._monitor.top_keys]:
            score = self.scores[label]
            amounts = [self.signals[label].amount * whole]
            if score.high + usual >= 0:
                amounts += score.usual * usual, score.low * min(whole, usual), score.high * max(whole, usual)
            found.append(FieldValue(labels[label], self._main, *map(tidy, amounts)))
        return found

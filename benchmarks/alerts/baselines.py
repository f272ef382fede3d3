"""Two other detectors, given the same exact statistics. Each scores a window after those before it."""

from collections.abc import Mapping, Sequence

import numpy as np
from krcf import RandomCutForest

from cc_core.detection.signals import observe, squash
from cc_core.summaries.statistics import Answer
from schemas.messages import Report

Planted = Mapping[int, Sequence[np.ndarray]]  # by the first window: for each incident, its windows' features
Scores = tuple[np.ndarray, dict[int, list[float]]]  # of each untouched window, and the highest of each incident

_LABELS = "distinct", "entropy", "moment(0.5)", "moment(0.95)", "moment(2)"


def features(report: Report) -> list[float]:
    answers = [Answer(each.name, each.parameters, each.estimate, "ok") for each in report.statistics]
    shape = observe(report.updates, None, answers, None, signed=False).shape
    share = report.top_keys[0].value / (report.statistics[0].value or 1) if report.top_keys else 0
    return [squash(report.updates), share, *(shape[each].estimate.value if each in shape else 0 for each in _LABELS)]


def forest(rows: np.ndarray, planted: Planted, shingle: int) -> Scores:
    model = RandomCutForest({"dimensions": shingle * rows.shape[1], "shingle_size": 1, "random_seed": 0})
    scores, found = np.zeros(len(rows)), {}
    for at in range(shingle, len(rows)):
        if at in planted:
            runs = [np.vstack([rows[at - shingle + 1 : at], each]) for each in planted[at]]
            found[at] = [max(model.score(run[i : i + shingle].ravel().tolist()) for i in (0, 1)) for run in runs]
        point = rows[at - shingle + 1 : at + 1].ravel().tolist()
        scores[at] = model.score(point)
        model.update(point)
    return scores, found


def seasonal_median(rows: np.ndarray, planted: Planted, week: int, hour: int) -> Scores:
    """Deviations from the same time of the last six weeks, with an hour's slack, in median absolute deviations."""

    def score(at: int, row: np.ndarray) -> float:
        places = (at - week * np.arange(1, 7)[:, None] + np.arange(-hour, hour + 1)).ravel()
        if not len(peers := rows[places[places >= 0]]):
            return 0
        median = np.median(peers, axis=0)
        return float((np.abs(row - median) / np.maximum(np.median(np.abs(peers - median), axis=0), 0.05)).max())

    found = {at: [max(score(at + i, each[i]) for i in (0, 1)) for each in runs] for at, runs in planted.items()}
    return np.array([score(at, row) for at, row in enumerate(rows)]), found


def share_caught(scores: Scores, counts: np.ndarray, alarms: int) -> float:
    """At the lowest threshold that gives no more false alarms, chosen with hindsight. Nearby ones count as one."""
    untouched, found = scores
    places = np.flatnonzero(counts)
    threshold = 0.0
    for threshold in np.sort(untouched[places])[::-1]:
        if 1 + (np.diff(places[untouched[places] >= threshold]) > 3).sum() > alarms:
            break
    return float(np.mean([score > threshold for each in found.values() for score in each]))

"""Real counts by the minute: labelled incidents, planted drops and other pages, beside two other detectors.

Each file has the columns time, count and label, which is 1 in an incident and 2 where the count was filled in.
"""

import argparse
import lzma
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from krcf import RandomCutForest

from benchmarks.alerts.planted import Run
from benchmarks.alerts.streams import Stream
from benchmarks.tables import show
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor

_DAY = 1440
_WEEK = 7 * _DAY
_APART = 30  # minutes between two incidents, or two alerts of another detector
_DROPS = 0.3, 0.5
_DROP_LASTS = 15
_SHINGLE = 4
_MONITOR = Monitor.model_validate({"key": [], "delta": "count", "window": "1m"})

Planted = dict[int, list[np.ndarray]]  # by its first minute: the counts with each of the drops


class Detection(NamedTuple):
    alerts: np.ndarray  # the minutes in which they begin
    caught: dict[int, list[bool]]  # each planted drop


class Outcome(NamedTuple):
    delays: list[float]  # of each labelled incident in minutes, where 0 is its first. NaN for a miss
    drops: list[list[bool]]
    other_pages: int
    weeks: float


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    minutes = np.flatnonzero(mask)
    return [(run[0], run[-1]) for run in np.split(minutes, np.flatnonzero(np.diff(minutes) >= _APART) + 1) if len(run)]


def _outcome(found: Detection, labels: np.ndarray, span: range) -> Outcome:
    delays = []
    for first, last in _runs(labels == 1):
        if first in span:
            near = found.alerts[(found.alerts >= first - 10) & (found.alerts <= last + 5)]
            delays.append(float(near[0] - first) if len(near) else np.nan)
    is_other = np.zeros(len(labels), bool)
    is_other[span.start : span.stop] = True
    for first, last in _runs(labels > 0):
        is_other[max(first - 10, 0) : last + 31] = False
    drops = [each for at, each in found.caught.items() if at in span]
    return Outcome(delays, drops, int(is_other[found.alerts].sum()), len(span) / _WEEK)


def _plant(counts: np.ndarray, labels: np.ndarray, number: int) -> Planted:
    """In minutes with no label, and none of an incident within half an hour."""
    random = np.random.default_rng(0)
    planted: Planted = {}
    for at in random.permutation(np.arange(_WEEK, len(counts) - _DROP_LASTS)).tolist():
        end = at + _DROP_LASTS
        if not (len(planted) == number or labels[at:end].any() or (labels[at - _APART : end + _APART] == 1).any()):
            planted[at] = [random.binomial(counts[at:end], 1 - drop) for drop in _DROPS]
    return planted


def _ours(first: int, counts: np.ndarray, planted: Planted) -> Detection:
    """Each drop branches off the untouched stream."""
    stream = Stream("", _MONITOR, first, [], [], np.zeros(0))

    def fires(run: Run, at: int, count: int) -> bool:
        return run.close(at, Batch.of(["all"], [count], 0))[1] is not None

    run = Run(stream)
    alerts = []
    caught: dict[int, list[bool]] = {}
    for at, count in enumerate(counts.tolist()):
        for drop in planted.get(at, ()):
            branch = Run(stream, run.state())
            found = any(fires(branch, at + step, each) for step, each in enumerate(drop.tolist()))
            caught.setdefault(at, []).append(found)
        if fires(run, at, count):
            alerts.append(at)
    return Detection(np.array(alerts, int), caught)


Scores = tuple[np.ndarray, dict[int, list[float]]]  # of each minute, and the highest of each drop


def _forest(counts: np.ndarray, planted: Planted) -> Scores:
    model = RandomCutForest({"dimensions": _SHINGLE, "shingle_size": 1, "random_seed": 0})
    logarithms = np.log1p(counts)
    scores = np.zeros(len(counts))
    highest: dict[int, list[float]] = {}
    for at in range(_SHINGLE, len(counts)):
        for drop in planted.get(at, ()):
            run = np.append(logarithms[at + 1 - _SHINGLE : at], np.log1p(drop)).tolist()
            highest.setdefault(at, []).append(max(model.score(run[i : i + _SHINGLE]) for i in range(len(drop))))
        point = logarithms[at + 1 - _SHINGLE : at + 1].tolist()
        scores[at] = model.score(point)
        model.update(point)
    return scores, highest


def _seasonal_median(counts: np.ndarray, planted: Planted) -> Scores:
    """The distance from this minute of the last seven days, in their median absolute deviations."""
    logarithms = np.log1p(counts)
    days = np.stack([np.roll(logarithms, back * _DAY) for back in range(1, 8)])
    median = np.median(days, axis=0)
    spread = np.maximum(np.median(np.abs(days - median), axis=0), 0.05)

    def scores(at: int, own: np.ndarray) -> np.ndarray:
        return np.abs(np.log1p(own) - median[at : at + len(own)]) / spread[at : at + len(own)]

    return scores(0, counts), {at: [scores(at, drop).max() for drop in drops] for at, drops in planted.items()}


def _with_as_many_pages(scores: Scores, labels: np.ndarray, span: range, most: int) -> Outcome:
    """At the lowest threshold that, with hindsight, gives no more other pages."""
    untouched, highest = scores

    def at(threshold: float) -> Outcome:
        alerts = np.array([first for first, _ in _runs(untouched > threshold)], int)
        caught = {minute: [each > threshold for each in drops] for minute, drops in highest.items()}
        return _outcome(Detection(alerts, caught), labels, span)

    best = at(np.inf)
    for threshold in np.unique(np.sort(untouched[span.start : span.stop])[-1000:])[::-1]:
        if (outcome := at(threshold)).other_pages > most:
            break
        best = outcome
    return best


_OTHERS: dict[str, Callable[[np.ndarray, Planted], Scores]] = {
    "Random Cut Forest": _forest,
    "seasonal median": _seasonal_median,
}


def _measure(args: argparse.Namespace, file: Path) -> dict[tuple[str, str], Outcome]:
    """By detector and by weeks."""
    with lzma.open(file, "rt") as text:
        times, counts, labels = np.loadtxt(text, delimiter=",", skiprows=1).astype(int).T
    is_labelled = labels.any()
    planted = _plant(counts, labels, args.drops if is_labelled else 0)
    split = (6 if is_labelled else 5) * _WEEK
    spans = {"tuning": range(_WEEK, split), "later": range(split, len(counts))}
    ours = _ours(int(times[0]) // 60, counts, planted)
    found = {("ccount", weeks): _outcome(ours, labels, span) for weeks, span in spans.items()}
    for name, detector in _OTHERS.items() if is_labelled and not args.brief else ():
        most = found["ccount", "later"].other_pages
        found[name, "later"] = _with_as_many_pages(detector(counts, planted), labels, spans["later"], most)
    return found


def _cells(outcomes: Iterable[Outcome]) -> list[str]:
    delays, drops, pages, weeks = zip(*outcomes, strict=True)
    caught = [delay for each in delays for delay in each if not np.isnan(delay)]
    planted = [drop for each in drops for drop in each]
    return [
        f"{len(caught)} of {sum(map(len, delays))}",
        f"{np.median(caught):.0f}" if caught else "",
        *(f"{np.mean([each[at] for each in planted]):.0%}" if planted else "" for at in range(len(_DROPS))),
        f"{sum(pages) / sum(weeks):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alerts.minutes", description=__doc__)
    parser.add_argument("folder", type=Path, help="with a .csv.xz file for each stream")
    parser.add_argument("--drops", type=int, default=200, help="of each size in a labelled stream (default: 200)")
    parser.add_argument("--brief", action="store_true", help="leave out the other detectors")
    args = parser.parse_args()
    files = sorted(args.folder.glob("*.csv.xz"))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(files, pool.map(partial(_measure, args), files), strict=True))
    labelled = [each for each in found.values() if each["ccount", "later"].drops]
    rows = [[file.name.partition(".")[0], *way, *_cells([each])] for file in files for way, each in found[file].items()]
    rows += [["all labelled", *way, *_cells(each[way] for each in labelled)] for way in labelled[0]]
    drops = [f"drops of {each:.0%}" for each in _DROPS]
    show(["stream", "detector", "weeks", "labelled incidents", "median delay", *drops, "other pages a week"], rows)


if __name__ == "__main__":
    main()

"""Real counts by the minute: labelled incidents, planted drops and other pages.

Each file has the columns time, count and label, which is 1 in an incident and 2 where the count was filled in.
"""

import lzma
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.alerts.tally import COUNT, RATE, SHARE, Job, Setting, Tally
from schemas.messages import Alert
from tests.counts import Counts

_WEEK = 7 * 1440
_TUNED = 6 * _WEEK
_APART = 30  # minutes between two incidents
_DROPS = 0.3, 0.5
_DROP_LASTS = 15
_PLANTED = 200  # of each size in each service


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    minutes = np.flatnonzero(mask)
    return [(run[0], run[-1]) for run in np.split(minutes, np.flatnonzero(np.diff(minutes) >= _APART) + 1) if len(run)]


def _calm_minutes(labels: np.ndarray, random: np.random.Generator) -> list[int]:
    """Return starts of spans with no label, and with none of an incident within half an hour."""
    starts = random.permutation(np.arange(_WEEK, len(labels) - _DROP_LASTS))[: 2 * _PLANTED].tolist()
    calm = [at for at in starts if not labels[at : at + _DROP_LASTS].any()]
    return sorted([at for at in calm if 1 not in labels[at - _APART : at + _DROP_LASTS + _APART]][:_PLANTED])


def _measure(setting: Setting, file: Path) -> Tally:
    with lzma.open(file, "rt") as text:
        times, counts, labels = np.loadtxt(text, delimiter=",", skiprows=1).astype(int).T
    is_service = file.name.startswith("service")
    name = "web services" if is_service else file.name.partition(".")[0]
    end = len(counts) if setting.held_out else _TUNED
    random = np.random.default_rng(0)
    planted = [at for at in _calm_minutes(labels, random) if at < end and is_service]
    tally = Tally()
    stream = Counts(at=int(times[0]) // 60)
    alerts: dict[int, Alert] = {}
    for start, stop in zip([0, *planted], [*planted, end], strict=True):
        for drop in _DROPS if start else ():
            is_caught = stream.branch().pages(random.binomial(counts[start : start + _DROP_LASTS], 1 - drop))
            tally.add(f"{name}: drops of {drop:.0%}", SHARE, start >= _TUNED, bool(is_caught))
        alerts |= {start + at: each for at, each in stream.feed(counts[start:stop]) if each.state == "firing"}
    for first, last in _runs(labels[:end] == 1):
        if first >= _WEEK:
            is_caught = [at for at in alerts if first - 10 <= at <= last + 5]
            tally.add(f"{name}: labelled incidents", COUNT, first >= _TUNED, bool(is_caught))
    for first, last in _runs(labels > 0):
        alerts = {at: each for at, each in alerts.items() if not first - 10 <= at <= last + _APART}
    for span in (range(_WEEK, _TUNED), range(_TUNED, end)):
        others = [each.message for at, each in alerts.items() if at in span]
        tally.add(f"{name}: other pages a week", RATE, span.start == _TUNED, len(others), len(span) / _WEEK)
        if setting.verbose:
            print(file.name, *others, sep="\n    ")
    return tally


def jobs(setting: Setting) -> list[Job]:
    return [partial(_measure, setting, file) for file in sorted((setting.folder / "minutes").glob("*.csv.xz"))]

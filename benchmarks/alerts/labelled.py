"""Series with labels of their own, from the Numenta Anomaly Benchmark (NAB) and from Microsoft's cloud services.

`labelled.zip` has a CSV of times and values for each, and `index.json` with their kinds, steps and incidents. The rule
was tuned on every other series of each kind.
"""

import json
import math
import zipfile
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from benchmarks.alerts.tally import COUNT, RATE, SCORE, Job, Setting, Tally
from tests.counts import Counts

_WEEK = 604_800
_FALSE_POSITIVE = 0.11  # its cost in NAB's standard profile, where a miss costs 1


def _sigmoid(place: float) -> float:
    """Return NAB's worth of a detection, where a labelled window runs from -1 to 0."""
    return math.tanh(-2.5 * place) if place <= 3 else -1


def _measure(setting: Setting, series: dict[str, Any], is_held_out: bool) -> Tally:
    with zipfile.ZipFile(setting.folder / "labelled.zip").open(series["name"] + ".csv") as file:
        times, values = np.loadtxt(file, delimiter=",", skiprows=1).T
    step = series["step"]
    is_nab = series["kind"] == "nab"
    windows = (times // step).astype(int)
    alerts = Counts(f"{step}s", int(windows[0]) + 1).feed(np.bincount(windows - windows[0], values)[1:])
    first = min(int(0.15 * len(times)), 750 if is_nab else 1440)
    rows = {int(np.searchsorted(windows, windows[0] + 1 + at, "right")) - 1: each for at, each in alerts}
    pages = [row for row, each in rows.items() if row >= first and each.state == "firing"]
    early, late = (0, 0) if is_nab else (2 * step, (5 if step == 60 else 2) * step)
    spans = [
        range(times.searchsorted(a - early), times.searchsorted(b + late, "right")) for a, b in series["incidents"]
    ]

    tally = Tally()
    name = "NAB" if is_nab else f"Microsoft's {series['kind']}"
    points = []
    for span in (each for each in spans if each.stop > first):
        hits = [row for row in pages if row in span]
        tally.add(f"{name}: incidents", COUNT, is_held_out, bool(hits))
        points.append(_sigmoid((hits[0] - span.stop) / len(span)) / _sigmoid(-1) if hits else -1)
    others = [row for row in pages if not any(row in span for span in spans)]
    tally.add(f"{name}: other pages a week", RATE, is_held_out, len(others), (times[-1] - times[first]) / _WEEK)
    cost = 0.0
    for row in others:
        before = [(row - span[-1]) / max(len(span) - 1, 1) for span in spans if span and span[-1] < row]
        cost -= _FALSE_POSITIVE * _sigmoid(before[-1] if before else math.inf)
    if is_nab:
        tally.add("NAB: score", SCORE, is_held_out, 50 * (sum(points) - cost + len(points)), len(points))
    if setting.verbose:
        print(series["name"], np.round(points, 2), *(f"{row} {rows[row].message}" for row in others), sep="\n    ")
    return tally


def jobs(setting: Setting) -> list[Job]:
    seen = Counter[str]()
    found: list[Job] = []
    for series in json.loads(zipfile.ZipFile(setting.folder / "labelled.zip").read("index.json")):
        is_held_out = bool(seen[series["kind"]] % 2)
        seen[series["kind"]] += 1
        if setting.held_out or not is_held_out:
            found.append(partial(_measure, setting, series, is_held_out))
    return found

"""What fields catch and name: in generated edge traffic, in flights and purchases, and in a video service's stalls."""

import csv
import json
import lzma
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.alerts.streams import LEARNING, PUBLIC, WEEK, on_real_days
from benchmarks.alerts.tally import COUNT, RATE, SHARE, Job, Setting, Tally
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.inputs.parsed import Parsed
from schemas.inputs.updates import Extractor
from schemas.messages import Alert, to_milliseconds
from tests import edge
from tests.deployment import messages

_DAY = 1440  # minutes
_HOUR = 3_600_000
_LASTS = 10  # minutes of an incident in the edge traffic, which must give one page with the right first cause
_EVERY = 290  # minutes between its tries
_EDGE_DAYS = 9
_STOP = 4 * _HOUR
_LARGE_AIRLINES = 5

_STREAMS: dict[str, dict[str, Any]] = {
    "flights.csv.xz": {"key": "plane", "fields": ["origin", "carrier", "destination", "plane"]},
    "grocery.csv.xz": {"key": "household", "delta": "cents", "fields": ["store", "product", "household", "cents"]},
}


def _monitor(**settings: Any) -> Monitor:
    return Monitor(**settings)


def _start(alert: Alert) -> int:
    assert alert.window
    return to_milliseconds(alert.window.start)


def _tell(setting: Setting, what: str, pages: Sequence[Alert]) -> None:
    if setting.verbose:
        print(what, *(each.message for each in pages), sep="\n    ")


def _columns(file: Path) -> dict[str, np.ndarray]:
    with lzma.open(file, "rt", newline="") as text:
        names, *rows = csv.reader(text)
    return {name: np.array(column, object) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def _edge_traffic(setting: Setting, rate: int, is_held_out: bool) -> Tally:
    """Try each incident at many times, on a branch of one calm run. It follows a real service's curve."""
    service = "service-d" if is_held_out else "service-a"
    curve = _columns(setting.folder / "minutes" / f"{service}.csv.xz")["count"].astype(float)
    random = np.random.default_rng(3 * is_held_out)
    traffic = edge.Edge(random.poisson(curve * rate / curve.mean()), 3 * is_held_out)
    watch = edge.Watch()
    tally = Tally()
    for start in range(0, _EDGE_DAYS * _DAY, _EVERY):
        calm = traffic.between(start, start + _EVERY)
        for plant in edge.INCIDENTS if start else ():
            requests, cause = plant(calm.between(start, start + _LASTS), random)
            pages = watch.copy().pages(requests)
            is_right = len(pages) == 1 and edge.first_cause(pages[0]) == cause
            tally.add(f"edge, {rate} a minute: {plant.__name__.replace('_', ' ')}", COUNT, is_held_out, is_right)
            if not is_right:
                _tell(setting, f"{plant.__name__} at {start}, {len(requests.size) // _LASTS} a minute", pages)
        if pages := watch.pages(calm):
            _tell(setting, "other pages", pages)
        tally.add(f"edge, {rate} a minute: other pages a week", RATE, is_held_out, len(pages), _EVERY / _DAY / 7)
    return tally


class _File:
    def __init__(self, path: Path) -> None:
        columns = _columns(path)
        order = np.argsort(columns["time"].astype(np.int64), kind="stable")
        self.columns = {name: column[order] for name, column in columns.items()}
        self.times = 1000 * self.columns["time"].astype(np.int64)
        self.first = int(self.times[0]) // _HOUR * _HOUR

    def between(self, start: int, stop: int) -> np.ndarray:
        return np.arange(*np.searchsorted(self.times, [start, stop]))

    def decoded(self, monitor: Monitor, rows: np.ndarray) -> Decoded:
        parsed = Parsed(len(rows), {path: self.columns[path][rows].tolist() for path in monitor.paths})
        return Extractor(monitor).extract(parsed, self.times[rows])

    def pages(self, watch: edge.Watch, start: int, stop: int) -> Iterator[Alert]:
        for since in range(start, stop, WEEK):
            yield from watch.pages(self.decoded(watch.monitor, self.between(since, min(since + WEEK, stop))))


def _other_pages(setting: Setting, name: str) -> Tally:
    """Count them with four fields. Holidays and days of mass cancellations are left out."""
    file = _File(setting.folder / name)
    edges = file.first + LEARNING * WEEK, file.first + PUBLIC[name][1] * WEEK, int(file.times[-1])
    watch = edge.Watch(_monitor(**_STREAMS[name], window="1h"))
    pages = list(file.pages(watch, file.first, edges[1 + setting.held_out]))
    pages = [each for each in pages if not on_real_days(name, np.array([_start(each)]))[0]]
    _tell(setting, name, pages)
    tally = Tally()
    for is_held_out in {False, setting.held_out}:
        start, stop = edges[is_held_out : is_held_out + 2]
        count = sum(start <= _start(each) < stop for each in pages)
        tally.add(
            f"{name.partition('.')[0]} with fields: other pages a week", RATE, is_held_out, count, (stop - start) / WEEK
        )
    return tally


def _stops(setting: Setting) -> Tally:
    """Plant four hours with no departure of one airport, or of a large airline, from 7 to 21 local time."""
    file = _File(setting.folder / "flights.csv.xz")
    monitor = _monitor(key="plane", fields=["origin", "carrier"], window="1h")
    suspects = {"origin": sorted(set(file.columns["origin"]))}
    suspects["carrier"] = [name for name, _ in Counter(file.columns["carrier"]).most_common(_LARGE_AIRLINES)]
    random = np.random.default_rng(0)
    days = np.arange(file.first // (24 * _HOUR) + 7 * LEARNING + 1, file.times[-1] // (24 * _HOUR) - 1)
    starts = (24 * days + random.integers(12, 22, len(days))) * _HOUR
    tuned = file.first + PUBLIC["flights.csv.xz"][1] * WEEK
    watch = edge.Watch(monitor)
    reached = file.first
    tally = Tally()
    for start in starts[~on_real_days("flights.csv.xz", starts) & (setting.held_out | (starts < tuned))].tolist():
        list(file.pages(watch, reached, start))
        reached = start
        for field, values in suspects.items():
            value = str(random.choice(values))
            rows = file.between(start, start + _STOP)
            pages = watch.copy().pages(file.decoded(monitor, rows[file.columns[field][rows] != value]))
            is_named = bool(pages) and edge.first_cause(pages[0]) == (field, value)
            tally.add(f"flights: one {field} stops, and is named", SHARE, start >= tuned, is_named)
            if not is_named:
                _tell(setting, f"{value} at {datetime.fromtimestamp(start / 1000, UTC)}", pages)
    return tally


def _stalls(setting: Setting) -> Tally:
    """Go through `ccount compare`. A first cause is right if it is part of one that the operators labelled."""
    tally = Tally()
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(setting.folder / "stalls.zip").extractall(folder)
        for at, case in enumerate(json.loads(Path(folder, "cases.json").read_text())):
            if setting.held_out or at % 2 == 0:
                files = [f"{folder}/{case['case']}-{side}.csv" for side in ("before", "during")]
                flags = [
                    "--delta=stalled",
                    "--time=time",
                    "--window=1m",
                    *(f"--field={each}" for each in case["fields"]),
                ]
                causes = messages("compare", *files, *flags)[0]["causes"]
                labelled = {(field, str(value)) for cause in case["cause"] for field, value in cause.items()}
                is_right = bool(causes) and (causes[0]["field"], causes[0]["value"]) in labelled
                tally.add("video stalls: the first cause is a labelled one", COUNT, bool(at % 2), is_right)
    return tally


def jobs(setting: Setting) -> list[Job]:
    found: list[Job] = [
        partial(_edge_traffic, setting, rate, each) for rate in (3000, 300) for each in {False, setting.held_out}
    ]
    found += [partial(_other_pages, setting, name) for name in _STREAMS]
    return [*found, partial(_stops, setting), partial(_stalls, setting)]

"""A real file as windows, and the public streams with their real events."""

from argparse import Namespace
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from agents.cli.options import chosen_monitor
from agents.cli.parser import build_parser
from agents.cli.reading import decode_files, opened, progress_bars, read_options
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.inputs.files import read_chunks
from schemas.messages import to_milliseconds

DAY, WEEK = 86_400_000, 7 * 86_400_000
LEARNING = 3  # weeks

# By file: its keys, the weeks that the rule was tuned on, and the local days whose alerts are not false.
# Those are US public holidays, Easter, the blizzard, and days when about a fifth of flights were cancelled.
PUBLIC = {
    "grocery.csv.xz": (["product", "household", "store"], 14, "2017: 01-02 01-16 02-20 04-16 05-29"),
    "flights.csv.xz": (
        ["plane", "destination"],
        14,
        "2013: 01-21 02-08 02-09 02-18 03-06 03-08 03-31 05-23 05-27 07-04",
    ),
    "darpa.csv.xz": (["source"], 4, "1998:"),
}


@dataclass
class Stream:
    title: str
    monitor: Monitor
    first: int  # the number of the first window since 1970
    windows: list[Batch]
    labels: list[np.ndarray]  # of each row: its incident's name, or ""
    real: np.ndarray  # whether each window has a real event
    tuned: int = 0  # the windows before those that were held out

    @cached_property
    def length(self) -> int:
        assert self.monitor.window
        return self.monitor.window

    @cached_property
    def start(self) -> int:
        """The first window that counts."""
        return LEARNING * WEEK // self.length

    def usual(self, values: list[int]) -> np.ndarray:
        """For each window, the median at its time of the week."""
        period = WEEK // self.length
        medians = np.array([np.median(values[slot::period]) for slot in range(min(period, len(values)))])
        return medians[np.arange(len(values)) % period]


def load(args: Namespace, label: str | None = None, normal: str = "") -> Stream:
    monitor = chosen_monitor(args)[1]
    assert monitor.window
    batches = [decoded.batch for decoded in decode_files([args.file], monitor, args)]
    rows = Batch.joined(batches)
    assert rows.times is not None
    times, labels = rows.times, np.full(rows.updates, "", object)
    if label:
        with progress_bars() as progress, opened(args.file, progress) as file:
            chunks = read_chunks(file, read_options(args, [label], []))
            found = ["" if each == normal else each for chunk in chunks for each in chunk.parsed().columns[label]]
        labels[:] = found
    order = np.argsort(times // monitor.window, kind="stable")
    numbers = times[order] // monitor.window
    parts = np.split(order, np.searchsorted(numbers, np.arange(numbers[0] + 1, numbers[-1] + 1)))
    labelled = np.array([any(labels[part]) for part in parts])
    real = labelled | np.roll(labelled, 1)  # an alert may come in the window after
    title = f"{Path(args.file).name.partition('.')[0]} by {', '.join(monitor.key)}"
    return Stream(title, monitor, int(numbers[0]), list(map(rows.rows, parts)), [labels[p] for p in parts], real)


def on_real_days(file: str, starts: np.ndarray) -> np.ndarray:
    """Whether each window has one of a public file's real events."""
    year, _, days = PUBLIC[file][2].partition(":") if file in PUBLIC else ("", "", "")
    found = np.zeros(len(starts), bool)
    for day in days.split():
        since = starts - to_milliseconds(datetime.fromisoformat(f"{year}-{day}T00:00-05:00"))
        found |= (since >= 0) & (since < DAY)
    return found


def arguments(file: Path, *flags: str) -> Namespace:
    """Return those of `ccount estimate`, with one-hour windows."""
    flags = "estimate", str(file), "--time", "time", "--window", "1h", *flags
    return build_parser().parse_args(flags, Namespace(file=str(file)))


def public(folder: Path, file: str, key: str) -> Stream:
    stream = load(arguments(folder / file, "--key", key), "label" if file.startswith("darpa") else None, "0")
    stream.real |= on_real_days(file, (stream.first + np.arange(len(stream.windows))) * stream.length)
    stream.tuned = PUBLIC[file][1] * WEEK // stream.length
    return stream

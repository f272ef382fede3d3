"""The automatic rule's false alarms and detections: on a labelled file if one is given, else on generated traffic."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from agents.cli.options import chosen_monitor
from agents.cli.parser import add_file_monitor
from agents.cli.reading import decode_file, opened, progress_bars, read_options
from agents.pipeline.backtest import Backtest
from benchmarks.tables import show
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.errors import UserError
from schemas.inputs.files import read_chunks
from schemas.inputs.updates import Decoded
from schemas.messages import Alert, to_milliseconds
from schemas.scalars.times import read_time

KEYS = 100_000
_MINUTE = 60_000
_BEFORE = 30  # steady windows before each change

Change = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # of one window's keys


def _flood(keys: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return np.where(random.random(len(keys)) < 0.2, KEYS, keys)


def _twice_the_keys(keys: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As many new keys again, with one update each."""
    return np.append(keys, KEYS + np.arange(len(np.unique(keys))))


CHANGES: dict[str, Change] = {
    "one key takes 20%": _flood,
    "the live keys double": _twice_the_keys,
    "traffic stops": lambda keys, _: keys[:0],
}


def zipf_windows(count: int, volume: int, seed: int, change: Change | None = None) -> Iterator[Decoded]:
    """One-minute windows of Zipf(1.1) keys, whose volume varies by ±20%. The last two have the change."""
    random = np.random.default_rng(seed)
    popularity = np.cumsum(np.arange(1, KEYS + 1) ** -1.1)
    for window in range(count + 1):  # the one after the last shows that time has passed
        keys = np.searchsorted(popularity, random.random(int(volume * random.uniform(0.8, 1.2))) * popularity[-1])
        if change and count - 2 <= window < count:
            keys = change(keys, random)
        yield Decoded(replace(Batch.of(keys, None, seed), times=np.full(len(keys), window * _MINUTE)), {})


def _alerts(monitor: Monitor, updates: Iterable[Decoded]) -> list[Alert]:
    return [message for message in Backtest("m", monitor).run(updates) if isinstance(message, Alert)]


def firings(windows: Iterable[Decoded], seed: int) -> list[int]:
    """The numbers of the windows that raise an alert, at default settings."""
    alerts = _alerts(Monitor.model_validate({"key": "k", "window": "1m", "seed": seed}), windows)
    return [to_milliseconds(a.window.start) // _MINUTE for a in alerts if a.state == "firing" and a.window]


def delay(change: Change, volume: int, seed: int) -> int | None:
    """1 if the first changed window raises an alert, 2 if the second does."""
    found = firings(zipf_windows(_BEFORE + 2, volume, seed, change), seed)
    return next((at - _BEFORE + 1 for at in found if _BEFORE <= at < _BEFORE + 2), None)


def generated(seeds: int) -> None:
    rows = []
    for volume in (2_000, 20_000):
        alarms = [len(firings(zipf_windows(1000, volume, seed), seed)) for seed in range(3)]
        delays = [[delay(change, volume, seed) for seed in range(seeds)] for change in CHANGES.values()]
        caught = [f"{sum(map(bool, found))} of {seeds} ({found.count(1)} in the first)" for found in delays]
        rows.append([f"{volume:,}", ", ".join(map(str, alarms)), *caught])
    show(["updates a window", "alerts in 1,000 steady windows, 3 seeds", *CHANGES], rows)


def _incidents(args: argparse.Namespace, monitor: Monitor) -> dict[str, set[int]]:
    """The windows that hold a row of each label."""
    assert monitor.time and monitor.window
    windows: dict[str, set[int]] = {}
    with progress_bars() as progress, opened(args.file, progress) as stream:
        for chunk in read_chunks(stream, read_options(args, [monitor.time, args.label], [monitor.time])):
            columns = chunk.fields().columns
            for time, label in zip(columns[monitor.time], columns[args.label], strict=True):
                if label != args.normal:
                    window = read_time(time, monitor.time, monitor.time_format) // monitor.window
                    windows.setdefault(label, set()).add(window)
    return windows


def of_file(args: argparse.Namespace) -> None:
    """An incident is a run of windows with one label. It is hit if an alert starts in it, or in the window after."""
    monitor = chosen_monitor(args)[1]
    if not (args.label and monitor.window and monitor.time) or monitor.slide:
        raise UserError("give --label, --time and --window, and no --slide")
    with progress_bars() as progress, opened(args.file, progress) as stream:
        alerts = _alerts(monitor, decode_file(args.file, stream, monitor, args))
    starts = {to_milliseconds(a.window.start) // monitor.window for a in alerts if a.state == "firing" and a.window}
    rows, labelled = [], set()
    for label, windows in sorted(_incidents(args, monitor).items()):
        ordered = np.array(sorted(windows))
        runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
        hits = sum(bool(starts & {*run, run[-1] + 1}) for run in runs)
        rows.append([label, str(len(runs)), str(hits), str(len(runs) - hits)])
        labelled |= {*ordered, *(ordered + 1)}
    show(["label", "incidents", "hit", "missed"], rows)
    print(f"{len(starts)} alerts, of which {len(starts - labelled)} are false alarms; {len(labelled)} windows count")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", metavar="FILE")
    parser.add_argument("--label", metavar="COLUMN", help="the column that names each row's incident")
    parser.add_argument("--normal", default="Normal", help="its value where there is none (default: Normal)")
    parser.add_argument("--seeds", type=int, default=20, help="for each generated change (default: 20)")
    add_file_monitor(parser)
    args = parser.parse_args()
    try:
        of_file(args) if args.file else generated(args.seeds)
    except UserError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()

"""Alerts beside a file's own labels."""

import numpy as np

from benchmarks.alerts.planted import Run
from benchmarks.alerts.streams import DAY, WEEK, Stream
from benchmarks.tables import show
from cc_core.sketching.names import name_of
from schemas.messages import Alert

_BURST = 1000  # labelled rows in a minute


def _runs(numbers: list[int]) -> list[np.ndarray]:
    return np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1) if numbers else []


def measure(stream: Stream) -> None:
    """An incident is a run of windows with one label. It is hit if an alert starts in it, or in the window after."""
    run = Run(stream)
    alerts = {at: alert for at, window in enumerate(stream.windows) if (alert := run.close(at, window)[1])}
    present, rows = [set(labels) - {""} for labels in stream.labels], []
    for label in sorted(set().union(*present)):
        runs = _runs([at for at, labels in enumerate(present) if label in labels])
        hits = sum(bool(alerts.keys() & {*each, each[-1] + 1}) for each in runs)
        rows.append([label, str(len(runs)), str(hits), str(len(runs) - hits)])
    show(["label", "incidents", "hit", "missed"], rows)
    print(f"{len(alerts)} alerts, of which {sum(not stream.real[at] for at in alerts)} are false alarms")
    if len(stream.windows) * stream.length > 2 * WEEK:
        _bursts(stream, alerts, 2 * WEEK // stream.length)


def _bursts(stream: Stream, alerts: dict[int, Alert], start: int) -> None:
    attacks = [
        window.rows(np.flatnonzero(labels)) for window, labels in zip(stream.windows, stream.labels, strict=True)
    ]
    times = np.concatenate([each.times for each in attacks[start:] if each.times is not None])
    minutes, counts = np.unique(times // 60_000, return_counts=True)
    bursts, paged, named = _runs(minutes[counts >= _BURST].tolist()), 0, 0
    for burst in bursts:
        first, last = burst[[0, -1]] * 60_000 // stream.length - stream.first
        names = [each.names for each in attacks[first - 1 : last + 1] if each.names is not None]
        attackers = set(map(name_of, np.concatenate(names)))
        found = [alerts[at] for at in range(first - 1, last + 2) if at in alerts]
        paged += bool(found)
        named += any(each.key in attackers for alert in found for each in alert.keys[:1])
    days = (len(stream.windows) - start) * stream.length / DAY
    false = sum(at >= start and not any(stream.labels[at]) for at in alerts)
    print(f"From the third week: {len(bursts)} bursts, {paged} paged, {named} with an attacker named first")
    print(f"{false / days:.2f} alerts a day in windows with no labelled row")

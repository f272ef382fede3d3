"""Real streams by group: their other pages, and incidents planted in one of their busiest groups."""

from collections import Counter
from functools import partial

import numpy as np

from agents.cli.options import chosen_monitor
from agents.cli.reading import decode_files
from agents.engine.series import MONITOR, of_group
from benchmarks.alerts.incidents import Incident, Scene, flood, outage, with_keys
from benchmarks.alerts.streams import LEARNING, arguments, on_real_days
from benchmarks.alerts.tally import RATE, SHARE, Job, Setting, Tally
from cc_core.sketching.batch import Batch, grouped
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.messages import Alert
from tests.edge import Watch

_HOUR = 3_600_000
_WEEK = 168  # windows
_TUNED = 14 * _WEEK
_BUSIEST = 5  # groups
_STREAMS = [("grocery.csv.xz", key, "store") for key in ("product", "household")]
_STREAMS += [("flights.csv.xz", "destination", group_by) for group_by in ("origin", "carrier")]
_PLANTED = {"grocery.csv.xz": 40, "flights.csv.xz": 100}  # of each kind
_INCIDENTS = {
    "flood, doubling": flood(1),
    "flood of 100 a window": Incident(lambda scene: with_keys(scene, ["flooder"] * 100)),
    "outage": outage(1),
    "outage of 48 windows": Incident(outage(1).plant, 48),
}

Window = dict[str, Batch]  # by group


def _by_window(monitor: Monitor, decoded: list[Decoded]) -> dict[int, Window]:
    rows = Batch.joined([each.batch for each in decoded])
    names = np.array([name or "" for each in decoded for name in each.groups or ()], object)
    assert rows.times is not None and monitor.window
    return {
        pane: {name: rows.rows(own[names[own] == name]) for name in set(names[own])}
        for pane, own in grouped(rows.times // monitor.window)
    }


def _measure(setting: Setting, file: str, key: str, group_by: str) -> Tally:
    args = arguments(setting.folder / file, "--key", key, "--group-by", group_by)
    monitor = chosen_monitor(args)[1]
    windows = _by_window(monitor, list(decode_files([args.file], monitor, args)))
    first = min(windows)
    panes = np.arange(first, max(windows) + 1)
    real = on_real_days(file, panes * _HOUR)
    sizes = Counter[str]()
    for window in windows.values():
        sizes.update({name: each.updates for name, each in window.items() if name})
    places = []
    for name, _ in sizes.most_common(_BUSIEST):
        counts = np.array([each[name].updates if name in (each := windows.get(p, {})) else 0 for p in panes.tolist()])
        usual = np.array([np.median(counts[at::_WEEK]) for at in range(_WEEK)])[np.arange(len(panes)) % _WEEK]
        busy = (usual >= np.median(usual[usual > 0])) & (counts > 0) & ~real
        places += [(first + at, name) for at in range(LEARNING * _WEEK, len(panes) - 48) if busy[at] and busy[at + 1]]
    random = np.random.default_rng(0)
    chosen = dict(places[at] for at in random.permutation(len(places))[: _PLANTED[file]])
    layout = monitor.questions.layout

    def pages(watch: Watch, pane: int, window: Window) -> list[Alert]:
        summaries = {of_group(name): layout.summarise([each]) for name, each in window.items() if name}
        return watch.close(pane, summaries | {MONITOR: layout.summarise(list(window.values()))} if window else {})

    def is_named(branch: Watch, start: int, group: str, incident: Incident) -> bool:
        for step in range(incident.windows):
            window = dict(windows.get(start + step, {}))
            if group in window:
                window[group] = incident.plant(Scene(window[group], step, 0, "", monitor.seed, random))
            if any(group in (each.group, *each.groups) for each in pages(branch, start + step, window)):
                return True
        return False

    tally = Tally()
    title = f"{key} by {group_by}"
    watch = Watch(monitor)
    for at, pane in enumerate(panes[: None if setting.held_out else _TUNED].tolist()):
        for kind, incident in _INCIDENTS.items() if pane in chosen else ():
            tally.add(f"{title}: {kind}", SHARE, at >= _TUNED, is_named(watch.copy(), pane, chosen[pane], incident))
        others = [each for each in pages(watch, pane, windows.get(pane, {})) if not (real[at] or each.covered)]
        if at >= LEARNING * _WEEK:
            tally.add(f"{title}: other pages a week", RATE, at >= _TUNED, len(others), 1 / _WEEK)
            if setting.verbose and others:
                print(title, others[0].message)
    return tally


def jobs(setting: Setting) -> list[Job]:
    return [partial(_measure, setting, *each) for each in _STREAMS]

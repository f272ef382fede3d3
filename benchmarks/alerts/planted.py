"""Floods, scans and outages, planted one at a time in real streams with one-hour windows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from agents.engine.series import MONITOR
from benchmarks.alerts.incidents import FLOODER, MAIN, OTHERS, Incident, Scene
from benchmarks.alerts.streams import DAY, PUBLIC, WEEK, Stream, public
from benchmarks.alerts.tally import COUNT, RATE, SHARE, Job, Setting, Tally
from cc_core.sketching.batch import Batch
from cc_core.sketching.names import name_of
from tests.edge import Watch

_PLANTED = 100  # of each main kind, and a quarter as many of each other


def _places(stream: Stream) -> list[int]:
    """Return the windows that are usually as busy as the median, with no real event beyond a few rows."""
    attacks = np.array([np.count_nonzero(labels) for labels in stream.labels])
    updates = np.array([window.updates for window in stream.windows])
    usual = stream.usual((updates - attacks).tolist())
    calm = (attacks < 0.1 * updates) & ~(stream.real & (attacks + np.roll(attacks, 1) == 0))
    fit = (usual >= np.median(usual[usual > 0])) & calm
    return [at for at in range(stream.start, len(fit) - 24) if fit[at] and fit[at + 1]]


def _measure(setting: Setting, file: str, key: str) -> Tally:
    stream = public(setting.folder, file, key)
    random = np.random.default_rng(0)
    usual_keys = stream.usual([len(np.unique(window.hashes)) for window in stream.windows])
    chosen = random.permutation(_places(stream))[:_PLANTED].tolist()
    layout = stream.monitor.questions.layout

    def planted(at: int, incident: Incident) -> Iterator[tuple[int, Batch]]:
        earlier = next(each for each in stream.windows[at - DAY // stream.length :: -1] if each.updates)
        known = str(name_of(random.choice(earlier.names)))  # type: ignore[arg-type]
        for step in range(incident.windows):
            scene = Scene(stream.windows[at + step], step, usual_keys[at + step], known, stream.monitor.seed, random)
            yield stream.first + at + step, incident.plant(scene)

    tally = Tally()
    watch = Watch(stream.monitor)
    for at, window in enumerate(stream.windows[: None if setting.held_out else stream.tuned]):
        is_held_out = at >= stream.tuned
        kinds = {} if at not in chosen else MAIN | OTHERS if chosen.index(at) < _PLANTED // 4 else MAIN
        for kind, incident in kinds.items():
            branch = watch.copy()
            panes = ((pane, {MONITOR: layout.summarise([each])}) for pane, each in planted(at, incident))
            page = next((page for pane in panes for page in branch.close(*pane)), None)
            tally.add(f"{stream.title}: {kind}", SHARE, is_held_out, bool(page))
            if kind == "flood" and page:
                tally.add(
                    "hourly: the flooder is named first",
                    COUNT,
                    is_held_out,
                    [each.key for each in page.keys[:1]] == [FLOODER],
                )
        pages = watch.close(stream.first + at, {MONITOR: layout.summarise([window])})
        if at >= stream.start:
            others = [] if stream.real[at] else pages
            tally.add(f"{stream.title}: other pages a week", RATE, is_held_out, len(others), stream.length / WEEK)
            if setting.verbose and others:
                print(stream.title, others[0].message)
    return tally


def jobs(setting: Setting) -> list[Job]:
    return [partial(_measure, setting, file, key) for file, (keys, *_) in PUBLIC.items() for key in keys]

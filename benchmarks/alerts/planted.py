"""Incidents planted in a real stream, through the windows and rules that workers use."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agents.engine.estimation import Estimation
from agents.engine.series import MONITOR
from agents.engine.summing.spool import Spool
from benchmarks.alerts import baselines
from benchmarks.alerts.incidents import FLOODER, MAIN, OTHERS, SIZES, Incident, Scene
from benchmarks.alerts.streams import DAY, WEEK, Stream
from benchmarks.tables import show
from cc_core.sketching.batch import Batch
from cc_core.sketching.names import name_of
from schemas.errors import UserError
from schemas.messages import Alert, Report
from schemas.state import EstimationState


class Run:
    """A monitor's windows, which can be taken over at any point as in a failover."""

    def __init__(self, stream: Stream, stored: bytes | None = None) -> None:
        self._stream = stream
        state = EstimationState.from_bytes(stored) if stored else EstimationState(generation=0)
        self._estimation = Estimation("m", stream.monitor, Spool(), state)

    def state(self) -> bytes:
        return self._estimation.stored().to_bytes()

    def close(self, at: int, window: Batch) -> tuple[Report, Alert | None]:
        """With the alert that starts firing, if one does."""
        assert self._estimation.windows
        pane = {MONITOR: self._stream.monitor.questions.layout.summarise([window])}
        closed = self._estimation.windows.close_pane(self._stream.first + at, pane, 1)
        report, *alerts = self._estimation.check_window(closed, 0)
        assert isinstance(report, Report)
        return report, next((each for each in alerts if isinstance(each, Alert) and each.state == "firing"), None)


@dataclass
class Outcome:
    """Delays are in windows, from 1, and 0 for a miss."""

    stream: Stream
    alarms: list[int] = field(default_factory=list)
    delays: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    named: list[bool] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    planted_rows: dict[int, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    def caught(self, kind: str, span: range | None = None) -> float:
        return float(np.mean([delay > 0 for at, delay in self.delays[kind].items() if span is None or at in span]))


class _Planter:
    def __init__(self, stream: Stream, seed: int) -> None:
        self.stream, self.random = stream, np.random.default_rng(seed)
        self._keys = stream.usual([len(np.unique(window.hashes)) for window in stream.windows])
        attacks = np.array([np.count_nonzero(labels) for labels in stream.labels])
        updates = np.array([window.updates for window in stream.windows])
        usual = stream.usual((updates - attacks).tolist())
        # Usually at least as busy as the median time of the week, and with no real event beyond a few rows.
        calm = (attacks < 0.1 * updates) & ~(stream.real & (attacks + np.roll(attacks, 1) == 0))
        fit = (usual >= np.median(usual[usual > 0])) & calm
        self.places = [at for at in range(stream.start, len(fit) - 24) if fit[at] and fit[at + 1]]
        if not self.places:
            raise UserError("the file has no busy windows after the three weeks that are left for learning")

    def windows(self, at: int, incident: Incident) -> Iterator[Batch]:
        stream = self.stream
        earlier = next(each for each in stream.windows[at - DAY // stream.length :: -1] if each.updates)
        known = str(name_of(self.random.choice(earlier.names)))  # type: ignore[arg-type]
        for step in range(incident.windows):
            window, keys = stream.windows[at + step], self._keys[at + step]
            yield incident.plant(Scene(window, step, keys, known, stream.monitor.seed, self.random))


def each_alone(stream: Stream, kinds: Mapping[str, Incident], count: int, seed: int) -> Outcome:
    """Each incident branches off the untouched stream."""
    planter, outcome, run = _Planter(stream, seed), Outcome(stream), Run(stream)
    chosen = planter.random.permutation(planter.places)[:count].tolist()
    for at, window in enumerate(stream.windows):
        if at in chosen:
            state = run.state()
            for kind, incident in kinds.items():
                if kind not in MAIN and chosen.index(at) >= count // 4:
                    continue
                branch, found = Run(stream, state), []
                for step, planted in enumerate(planter.windows(at, incident)):
                    found.append(branch.close(at + step, planted))
                    if found[-1][1] and step:
                        break
                delay, alert = next(((step + 1, alert) for step, (_, alert) in enumerate(found) if alert), (0, None))
                outcome.delays[kind][at] = delay
                if kind == "flood" and alert:
                    outcome.named.append([each.key for each in alert.keys[:1]] == [FLOODER])
                if kind in MAIN:
                    outcome.planted_rows[at].append(np.array([baselines.features(report) for report, _ in found]))
        report, alert = run.close(at, window)
        outcome.rows.append(baselines.features(report))
        if alert and at >= stream.start and not stream.real[at]:
            outcome.alarms.append(at)
    return outcome


def in_one_run(stream: Stream, seed: int) -> float:
    """The share caught when they follow each other, about one a day, so that each could spoil what is learnt."""
    planter, windows, starts = _Planter(stream, seed), list(stream.windows), list[int]()
    for at in planter.random.permutation(planter.places).tolist():
        if all(abs(at - other) * stream.length > 0.75 * DAY for other in starts):
            windows[at : at + 2] = planter.windows(at, list(MAIN.values())[len(starts) % len(MAIN)])
            starts.append(at)
    run = Run(stream)
    fired = {at for at, window in enumerate(windows) if run.close(at, window)[1]}
    return float(np.mean([bool(fired & {at, at + 1}) for at in starts]))


def _others(outcome: Outcome) -> list[str]:
    """Those of the baselines, with the better of two shingle sizes for the forest."""
    stream, rows, planted = outcome.stream, np.array(outcome.rows), outcome.planted_rows
    counts, alarms = ~stream.real & (np.arange(len(rows)) >= stream.start), len(outcome.alarms)
    forest = max(baselines.share_caught(baselines.forest(rows, planted, size), counts, alarms) for size in (1, 4))
    seasonal = baselines.seasonal_median(rows, planted, WEEK // stream.length, 3_600_000 // stream.length)
    return [f"{forest:.0%}", f"{baselines.share_caught(seasonal, counts, alarms):.0%}"]


def measure(streams: Iterator[Stream], count: int, seed: int, brief: bool, figure: Path | None) -> None:
    sized = {f"{make.__name__} {size}": make(size) for make, sizes in SIZES.items() for size in sizes} if figure else {}
    main, beside, outcomes = [], [], []
    for stream in streams:
        outcomes.append(outcome := each_alone(stream, MAIN | OTHERS | sized, count, seed))
        spans = {"all": range(stream.start, len(stream.windows))}
        if stream.tuned:
            spans = {"tuning": range(stream.start, stream.tuned), "held out": range(stream.tuned, len(stream.windows))}
        for name, span in spans.items():
            delays = [delay for kind in MAIN for at, delay in outcome.delays[kind].items() if delay and at in span]
            alarms = sum(at in span for at in outcome.alarms) / (len(span) * stream.length / WEEK)
            caught = [f"{outcome.caught(kind, span):.0%}" for kind in MAIN]
            main.append([stream.title, name, *caught, f"{np.mean(delays):.2f}", f"{alarms:.2f}"])
        row = [stream.title, f"{np.mean(outcome.named):.0%}", *(f"{outcome.caught(kind):.0%}" for kind in OTHERS)]
        overall = f"{np.mean([outcome.caught(kind) for kind in MAIN]):.0%}"
        beside.append(row if brief else [*row, f"{in_one_run(stream, seed):.0%}", overall, *_others(outcome)])
    show(["stream", "weeks", *MAIN, "mean delay, windows", "false alarms a week"], main)
    compared = [] if brief else ["all in one run", "ours", "Random Cut Forest", "seasonal median"]
    show(["stream", "flooder named first", *OTHERS, *compared], beside)
    if figure:
        _draw(outcomes, figure)


def _draw(outcomes: list[Outcome], path: Path) -> None:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    labels = "flood: one key's updates ÷ the rest", "scan: new keys ÷ the usual keys", "outage: share of updates lost"
    for axes, (make, sizes), label in zip(figure.subplots(1, 3, sharey=True), SIZES.items(), labels, strict=True):
        for outcome in outcomes:
            caught = [100 * outcome.caught(f"{make.__name__} {size}") for size in sizes]
            axes.plot(sizes, caught, "o-", markersize=3, label=outcome.stream.title)
        axes.set(xlabel=label, ylim=(-3, 103))
    figure.axes[0].set(ylabel="caught in two windows, %")
    figure.axes[-1].legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=100)

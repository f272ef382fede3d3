"""Generated streams, each of an ordinary kind of topic. The rule was tuned on the first of their seeds."""

from functools import partial

from benchmarks.alerts.tally import COUNT, Job, Setting, Tally
from tests import topics

_SEEDS = 6


def _measure(setting: Setting, kind: str, seed: int) -> Tally:
    faults = topics.faults(kind, seed)
    tally = Tally()
    tally.add("ordinary topics: all is right", COUNT, seed >= _SEEDS // 2, not faults)
    if setting.verbose and faults:
        print(kind, seed, faults)
    return tally


def jobs(setting: Setting) -> list[Job]:
    seeds = range(_SEEDS if setting.held_out else _SEEDS // 2)
    return [partial(_measure, setting, kind, seed) for kind in topics.KINDS for seed in seeds]

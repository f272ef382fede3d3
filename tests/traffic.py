"""Steady generated traffic, a window at a time, and a backtest of it."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from agents.engine.backtest import Backtest
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.messages import Alert

MINUTE = 60_000


class Window(NamedTuple):
    start: int
    keys: np.ndarray
    amounts: np.ndarray | None = None
    groups: np.ndarray | None = None


def clients(seed, windows, mean):
    random = np.random.default_rng(seed)
    for at in range(windows):
        yield Window(at * MINUTE, random.zipf(1.2, random.poisson(mean)) % 5000)


def sized(seed, windows, tail, mean=300):
    random = np.random.default_rng([seed, 1])
    for window in clients(seed, windows, mean):
        count = len(window.keys)
        sizes = random.lognormal(8, 1.5, count) if tail == "lognormal" else 1000 * (1 + random.pareto(1.2, count))
        yield window._replace(amounts=sizes.astype(np.int64) + 1)


def statuses(seed, windows, length, mean=600, paths=20):
    """A few paths are busy, and most have some dozens of requests."""
    random = np.random.default_rng(seed)
    popularity = 1 / np.arange(1, paths + 1)
    names = np.array([f"/{at}" for at in range(paths)])
    for at in range(windows):
        count = random.poisson(mean)
        keys = random.choice([200, 304, 404, 500], count, p=[0.93, 0.05, 0.018, 0.002])
        yield Window(at * length, keys, None, random.choice(names, count, p=popularity / popularity.sum()))


def _decoded(windows):
    """Many at a time, as a file gives them."""
    windows = iter(windows)
    while some := list(islice(windows, 60)):
        batches = [Batch.of(each.keys, each.amounts, 0) for each in some]
        times = np.concatenate([np.full(len(each.keys), each.start) for each in some])
        groups = None if some[0].groups is None else np.concatenate([each.groups for each in some]).tolist()
        yield Decoded(replace(Batch.joined(batches), times=times), {}, groups=groups)


def alerts(windows, **settings):
    monitor = Monitor(**{"key": "client.ip", "window": "1m"} | settings)
    return [each for each in Backtest("m", monitor).run(_decoded(windows)) if isinstance(each, Alert)]

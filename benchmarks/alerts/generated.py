"""Steady generated traffic, and plain changes in it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from agents.engine.backtest import Backtest
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.messages import Alert, to_milliseconds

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


def alerts_of(monitor: Monitor, updates: Iterable[Decoded]) -> list[Alert]:
    return [message for message in Backtest("m", monitor).run(updates) if isinstance(message, Alert)]


def firings(windows: Iterable[Decoded], seed: int) -> list[int]:
    """The numbers of the windows that raise an alert, at default settings."""
    alerts = alerts_of(Monitor.model_validate({"key": "k", "window": "1m", "seed": seed}), windows)
    return [to_milliseconds(a.window.start) // _MINUTE for a in alerts if a.state == "firing" and a.window]


def delay(change: Change, volume: int, seed: int) -> int | None:
    """1 if the first changed window raises an alert, 2 if the second does."""
    found = firings(zipf_windows(_BEFORE + 2, volume, seed, change), seed)
    return next((at - _BEFORE + 1 for at in found if _BEFORE <= at < _BEFORE + 2), None)

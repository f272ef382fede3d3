"""What is planted in a window."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cc_core.sketching.amounts import side_by_side
from cc_core.sketching.batch import Batch, hash_keys
from cc_core.sketching.names import as_names

FLOODER = "flooder"


class Scene(NamedTuple):
    window: Batch
    step: int  # of the incident, from 0
    usual_keys: float
    known: str  # a key from a day or so before
    seed: int  # the monitor's
    random: np.random.Generator


class Incident(NamedTuple):
    plant: Callable[[Scene], Batch]
    windows: int = 2


def with_keys(scene: Scene, keys: list[str]) -> Batch:
    """Their increments are drawn from the window's own."""
    window = scene.window
    if not (keys and window.updates):
        return window
    assert window.names is not None
    digits = side_by_side([window.digits, window.digits[:, scene.random.integers(0, window.updates, len(keys))]])
    hashes = np.concatenate([window.hashes, hash_keys(keys, scene.seed)])
    return Batch(hashes, digits, len(hashes), None, np.concatenate([window.names, as_names(keys)]))


def flood(size: float) -> Incident:
    """One new key adds so many times the volume."""
    return Incident(lambda scene: with_keys(scene, [FLOODER] * round(size * scene.window.updates)))


def scan(size: float) -> Incident:
    """So many times the usual number of keys appear, once each."""
    return Incident(lambda s: with_keys(s, [f"scan-{s.step}-{at}" for at in range(round(size * s.usual_keys))]))


def outage(size: float) -> Incident:
    """This share of the updates is lost."""
    return Incident(lambda s: s.window.rows(np.flatnonzero(s.random.random(s.window.updates) >= size)))


MAIN = {"flood": flood(1), "scan": scan(4), "outage": outage(1)}
OTHERS = {
    "flood from a known key": Incident(lambda scene: with_keys(scene, [scene.known] * scene.window.updates)),
    "ramp to a flood in 24 windows": Incident(lambda scene: flood((scene.step + 1) / 24).plant(scene), 24),
    "half outage": outage(0.5),
}

"""The most that each heavy key has had in a calm window, and the surge: by how much of a window one beats that."""

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property

from cc_core.detection.signals import LASTING_SURGE, SURGE, Observation

_KEPT = 128
_DAILY_FADE = 0.98  # so that a record halves in about a month


@dataclass
class StoredRecords:
    """Keys are hashes."""

    standing: dict[int, float] = field(default_factory=dict)
    fresh: dict[int, float] = field(default_factory=dict)
    since_yesterday: list[int] = field(default_factory=list)  # of the fresh ones
    mass: float = 0.0  # the record of all keys together
    fresh_mass: float = 0.0
    excesses: dict[int, float] = field(default_factory=dict)  # in the latest window


class KeyRecords:
    """A fresh record counts once its key no longer leads, or after a whole day. So a ramp cannot push its own along."""

    def __init__(self, stored: StoredRecords) -> None:
        self._state = deepcopy(stored)

    def stored(self) -> StoredRecords:
        return deepcopy(self._state)

    @cached_property
    def _unknown(self) -> float:
        """The record of a key that has none: where keys come and go, any may reach it."""
        records = sorted(self._state.standing.values())
        return records[len(records) // 4] if len(records) >= _KEPT // 4 else 0

    def excess(self, key: int, share: float, mass: float) -> float:
        """As a share of the window. Past the busiest window so far, a record grows with the whole stream."""
        return max(share - self._state.standing.get(key, self._unknown) / min(mass, self._state.mass or mass), 0)

    def surges(self, seen: Observation, tiles: bool) -> dict[str, float]:
        """The largest excess, and the largest that one key had in the window before too.

        Each is given as the logarithm of the factor by which it swells the window.
        """
        state = self._state
        if not (seen.mass and state.standing):
            state.excesses = {}
            return {}
        excesses = {key: self.excess(key, share, seen.mass) for key, share in seen.shares.items()}
        found = {SURGE: max(excesses.values(), default=0)}
        if tiles:
            lasting = (min(now, state.excesses.get(key, 0)) for key, now in excesses.items())
            found[LASTING_SURGE] = max(lasting, default=0)
            state.excesses = excesses
        return {label: -math.log(max(1 - excess, 1 / seen.updates)) for label, excess in found.items()}

    def learn(self, seen: Observation) -> None:
        state = self._state
        state.fresh_mass = max(state.fresh_mass, seen.mass)
        for key, share in seen.shares.items():
            state.fresh[key] = max(share * seen.mass, state.fresh.get(key, 0))
        self._confirm(state.fresh.keys() - seen.shares.keys())

    def confirm_all(self) -> None:
        self._confirm(list(self._state.fresh))
        self._state.mass = self._state.fresh_mass

    def begin_day(self) -> None:
        state = self._state
        state.standing = {key: size * _DAILY_FADE for key, size in state.standing.items()}
        vars(self).pop("_unknown", None)
        self._confirm(state.fresh.keys() & state.since_yesterday)
        if state.since_yesterday:  # so that it keeps step with the records of keys that always lead
            state.mass = state.fresh_mass
        state.fresh_mass *= _DAILY_FADE
        state.since_yesterday = sorted(state.fresh)

    def _confirm(self, keys: Iterable[int]) -> None:
        state = self._state
        for key in sorted(keys):
            size = state.fresh.pop(key)
            if size > state.standing.get(key, 0):
                state.standing[key] = size
                vars(self).pop("_unknown", None)
        if len(state.standing) > 1.5 * _KEPT:
            state.standing = dict(sorted(state.standing.items(), key=lambda item: (-item[1], item[0]))[:_KEPT])

"""What the automatic rule watches in a window, on scales where variation is about even."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import helper
from cc_core.estimate import Estimate
from cc_core.keys.totals import Totals
from cc_core.sketching.amounts import UNIT
from cc_core.summaries.statistics import Answer

_HEAVIEST = 5


class Signal(NamedTuple):
    """The logarithm of an effective number of keys. For signed totals, that of a norm for each update."""

    name: str
    alpha: float | None
    estimate: Estimate
    natural: Callable[[float], float]  # back to the statistic's own unit


class Observation(NamedTuple):
    updates: int
    shape: dict[str, Signal]  # by label, without those that are withheld
    shares: dict[int, float]  # of the heaviest keys, by hash
    mass: float  # what those are shares of


class Band(NamedTuple):
    """What is expected of a signal. Past `low` or `high` it is a breach."""

    low: float
    usual_low: float
    usual_high: float
    high: float
    centre_low: float  # from where a departure each way is measured
    centre_high: float

    def scores(self, value: float) -> tuple[float, float]:
        """Downward and upward: 1 at the edge of the band."""
        down = (self.centre_low - value) / (self.centre_low - self.low)
        return max(down, 0), max((value - self.centre_high) / (self.high - self.centre_high), 0)

    def widened(self, down: float, up: float) -> "Band":
        low = self.centre_low - down * (self.centre_low - self.low)
        return Band(low, self[1], self[2], self.centre_high + up * (self.high - self.centre_high), self[4], self[5])


def squash(value: float) -> float:
    """A logarithm that takes 0 and negative numbers."""
    return math.copysign(math.log1p(abs(value)), value)


def unsquash(value: float) -> float:
    return math.copysign(math.expm1(abs(value)), value)


def _moment(alpha: float, estimate: Estimate, volume: float, signed: bool) -> Signal:
    """Rényi's entropy in nats, so that volume alone does not move it."""
    scale, offset = alpha if signed else 1 - alpha, alpha * math.log(volume)
    scaled = estimate.map(lambda moment: (math.log(moment) - offset) / scale)
    return Signal("moment", alpha, scaled, lambda value: math.exp(min(value * scale + offset, 700)))


def mass_of(keys: Totals, leading: dict[int, float]) -> float:
    """What a key has a share of. Signed totals may cancel, so it is at least the sizes of the leading keys."""
    return max(abs(keys.total) / UNIT, sum(leading.values()))


def observe(updates: int, answers: Sequence[Answer], keys: Totals | None, signed: bool) -> Observation:
    """With no `answers`, it has no shape."""
    shape = _shape(updates, answers, signed) if answers else {}
    if keys is None:
        return Observation(updates, shape, {}, 0)
    sizes = keys.leading_sizes(_HEAVIEST)
    mass = mass_of(keys, sizes)
    return Observation(updates, shape, {key: size / mass for key, size in sizes.items()}, mass)


def _shape(updates: int, answers: Sequence[Answer], signed: bool) -> dict[str, Signal]:
    found = {(each.name, each.labels.get("alpha", 0)): each.estimate for each in answers}
    total = found["total", 0]
    shape = {}
    volume = updates if signed else total.value if total and found["log_norm", 0] else 0  # 0 with negative totals
    for (name, alpha), estimate in found.items():
        if estimate and name == "distinct":
            shape[name] = Signal(name, None, estimate.map(squash), lambda value: max(unsquash(value), 0))
        elif estimate and volume and name == "entropy":
            nats = estimate.map(lambda bits: bits * math.log(2))
            shape[name] = Signal(name, None, nats, lambda value: max(value / math.log(2), 0))
        elif estimate and volume and name == "moment" and estimate.lower > 0 and (signed or alpha != 1):
            shape[f"moment({alpha:.12g})"] = _moment(alpha, estimate, volume, signed)
    return shape


@helper
def insert(ascending: NDArray[np.float64], count: int, value: float) -> None:
    """Among its first `count`. For a few values: Numba takes seconds to compile a sort."""
    while count and ascending[count - 1] > value:
        ascending[count] = ascending[count - 1]
        count -= 1
    ascending[count] = value

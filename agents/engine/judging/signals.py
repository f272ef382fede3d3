"""The kinds of signal. A record of `KINDS` is all that sets one apart from another."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import MappingProxyType
from typing import Literal, NamedTuple

from agents.engine.judging import tuning
from cc_core.estimate import Estimate
from schemas.incidents import Change
from schemas.messages import TOTAL, UPDATES, label

Estimates = Mapping[tuple[str, float | None], Estimate | None]  # by name and parameter

MEAN, SURGE = "mean_increment", "key_surge"
VALUES = {UPDATES: "value", TOTAL: "value_total"}  # the kinds of a field's signals, by measure


class Sample(NamedTuple):
    """One window of a series, without the keys that rules ignore."""

    updates: int
    total: float | None  # None if it only counts the updates, or may cancel
    is_ready_made: bool = False  # its rows are counts themselves
    statistics: Estimates = MappingProxyType({})
    signed: bool = False
    surge: float | None = None  # the share by which one key has beaten its own record, in this window and the last


class Signal(NamedTuple):
    """One number of a window, as an amount that is never negative."""

    name: str
    amount: float
    alpha: float | None = None
    doubt: float = 0  # the error that a sketch may have made
    natural: Callable[[float], float] = float  # turns such an amount into the statistic's own unit


def _updates(sample: Sample) -> Iterator[Signal]:
    if sample.total is None or not sample.is_ready_made:
        yield Signal(UPDATES, sample.updates)


def _total(sample: Sample) -> Iterator[Signal]:
    if sample.total is not None:
        yield Signal(TOTAL, sample.total)


def _mean(sample: Sample) -> Iterator[Signal]:
    if sample.total:
        yield Signal(MEAN, sample.total / sample.updates)


def _surge(sample: Sample) -> Iterator[Signal]:
    if sample.surge is not None:
        yield Signal(SURGE, 1 + 2 * sample.surge, natural=lambda amount: min(max(amount - 1, 0) / 2, 1))


def _distinct(sample: Sample) -> Iterator[Signal]:
    if (keys := sample.statistics.get(("distinct", None))) and keys.value:
        yield Signal("distinct", keys.value, doubt=(keys.upper - keys.lower) / keys.value)


def _entropy(sample: Sample) -> Iterator[Signal]:
    if bits := sample.statistics.get(("entropy", None)):
        doubt = (bits.upper - bits.lower) * math.log(2)
        yield Signal("entropy", 2**bits.value, None, doubt, lambda amount: math.log2(max(amount, 1)))


def _moments(sample: Sample) -> Iterator[Signal]:
    """Each is read as an effective number of keys or, for signed totals, as a norm for each update."""
    total = sample.statistics.get(("total", None))
    volume = sample.updates if sample.signed else total.value if total else 0
    for (name, alpha), moment in sample.statistics.items():
        power = alpha and (alpha if sample.signed else 1 - alpha)
        if name == "moment" and alpha and power and moment and volume > 0 < moment.lower:
            logarithm = (math.log(moment.value) - alpha * math.log(volume)) / power
            doubt = abs(math.log(moment.upper / moment.lower) / power)
            yield Signal(name, math.exp(min(logarithm, 80)), alpha, doubt, partial(_moment, power, volume**alpha))


def _moment(power: float, whole: float, amount: float) -> float:
    return float(max(amount, 0.01) ** power * whole)


class Kind(NamedTuple):
    """How a signal is read, forecast, limited and told of."""

    # A count is forecast by the time, a share by the time and the volume, and a shape by how it goes with the volume.
    basis: Literal["count", "share", "shape"]
    read: Callable[[Sample], Iterator[Signal]] | None  # None for a field's values, which `values` chooses and reads
    least: tuple[float, float]  # the error that is too small to page for, as a fall and as a rise
    changes: tuple[Change, Change]  # what those two are called
    figure: str = "{label} is {value}"
    is_weighed: bool = False  # one record with a large increment can move it
    grows: bool = False  # it may grow in step with the volume
    sure: float = math.inf  # the error that is news whatever its precedent


_OF_COUNT = tuning.LEAST_OF_COUNT
_OF_SHARE = tuning.LEAST_OF_SHARE
_OF_SHAPE = tuning.LEAST_OF_SHAPE, tuning.LEAST_OF_SHAPE
_KEYS: tuple[Change, Change] = "concentrated", "spread"

# Of the signals that stray together, the earliest here names the change.
KINDS = {
    SURGE: Kind(
        "shape",
        _surge,
        (2, 2 * tuning.LEAST_OF_SHAPE),
        ("spread", "concentrated"),
        "",
        is_weighed=True,
        sure=tuning.SURE_SURGE,
    ),
    "distinct": Kind("shape", _distinct, _OF_SHAPE, _KEYS, "{value} different {keys}", grows=True),
    "entropy": Kind("shape", _entropy, _OF_SHAPE, _KEYS, "entropy is {value} bits", is_weighed=True, grows=True),
    UPDATES: Kind("count", _updates, _OF_COUNT, ("fallen", "risen"), "{value} {records} {per_window}"),
    MEAN: Kind("shape", _mean, _OF_SHAPE, ("smaller", "larger"), "{value} a record", is_weighed=True),
    TOTAL: Kind("count", _total, _OF_COUNT, ("fallen", "risen"), "{amount} is {value} {per_window}", is_weighed=True),
    "moment": Kind("shape", _moments, _OF_SHAPE, _KEYS, is_weighed=True, grows=True),
    VALUES[UPDATES]: Kind("share", None, _OF_SHARE, ("shifted", "shifted"), ""),
    VALUES[TOTAL]: Kind("share", None, _OF_SHARE, ("shifted", "shifted"), "", is_weighed=True),
}


def kind_of(signal: str) -> Kind:
    return KINDS[signal.partition("(")[0]]


def read(sample: Sample, basis: str) -> dict[str, Signal]:
    """Return the window's counts, or its shapes, by label."""
    readers = [kind.read for kind in KINDS.values() if kind.basis == basis and kind.read]
    return {label(signal.name, signal.alpha): signal for each in readers for signal in each(sample)}

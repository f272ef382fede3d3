"""A value with its interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Estimate:
    """The truth lies between `lower` and `upper` with the confidence that was asked for."""

    value: float
    lower: float
    upper: float

    @classmethod
    def exact(cls, value: float) -> Self:
        """Every small window has several, and a frozen class is slow to set its fields one by one."""
        estimate = object.__new__(cls)
        vars(estimate).update(value=value, lower=value, upper=value)
        return estimate

    def map(self, monotonic: Callable[[float], float]) -> Self:
        """The estimate of a monotonic function of the truth."""
        if self.lower == self.value == self.upper:
            return self.exact(monotonic(self.value))
        lower, upper = sorted([monotonic(self.lower), monotonic(self.upper)])
        return type(self)(monotonic(self.value), lower, upper)


def tail_probability(confidence: float) -> float:
    """The chance that an interval leaves out on each side."""
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")
    return (1 - confidence) / 2


def propagate(function: Callable[..., float], *inputs: Estimate) -> Estimate:
    """A function of independent estimates. On each side, the shifts that their bounds cause add in quadrature."""
    values = [estimate.value for estimate in inputs]
    centre = function(*values)
    shifts = [
        sorted(function(*values[:at], bound, *values[at + 1 :]) - centre for bound in (estimate.lower, estimate.upper))
        for at, estimate in enumerate(inputs)
    ]
    down, up = math.hypot(*(min(low, 0) for low, _ in shifts)), math.hypot(*(max(high, 0) for _, high in shifts))
    return Estimate(centre, centre - down, centre + up)

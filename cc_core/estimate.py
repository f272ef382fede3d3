"""A value with its interval."""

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
        return cls(value, value, value)

    def map(self, monotonic: Callable[[float], float]) -> Self:
        """The estimate of a monotonic function of the truth."""
        lower, upper = sorted([monotonic(self.lower), monotonic(self.upper)])
        return type(self)(monotonic(self.value), lower, upper)


def tail_probability(confidence: float) -> float:
    """The chance that an interval leaves out on each side."""
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")
    return (1 - confidence) / 2

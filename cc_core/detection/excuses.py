"""Breaches that are no news: a job that comes at this hour, and the end of a change that was taken as usual."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from cc_core.detection.signals import Departure

_DAY = 24  # hours
_WEEK = 7 * _DAY
_MOST_NOTED = 200
_LEEWAY = 0.7  # as a logarithm: a job may be twice as large as before
_OVERSHOOT = 1.5  # times the change, that a return may be

Breaches = Mapping[Departure, float]  # each with the size of its error


class Noted(NamedTuple):
    hour: int
    departure: Departure
    size: float


@dataclass
class Excuses:
    """It is stored as it is."""

    first_hour: int | None = None
    breaches: list[Noted] = field(default_factory=list)  # the largest of each hour
    returns: list[Noted] = field(default_factory=list)  # each awaited until its hour

    def note(self, hour: int, breaches: Breaches) -> None:
        sizes = {(each.hour, each.departure): each.size for each in self.breaches if each.hour >= hour - 3 * _WEEK}
        for departure, size in breaches.items():
            sizes[hour, departure] = max(size, sizes.get((hour, departure), 0))
        self.breaches = [Noted(*when, size) for when, size in sizes.items()][-_MOST_NOTED:]

    def recurs(self, hour: int, breaches: Breaches) -> bool:
        """Whether they came at this hour on five of the last seven days, or in each of three weeks.

        Twice is enough if that is every time since the rule began. A job may show in more signals than before.
        """
        age = hour - (self.first_hour or 0)
        for period, reach, enough in ((_DAY, _WEEK, 5), (_WEEK, 3 * _WEEK, 3)):
            hours = range(hour - reach, hour, period)
            alike = [each for each in self.breaches if each.hour in hours and each.departure in breaches]
            if len({each.hour for each in alike}) < min(max(age // period, 2), enough):
                continue
            largest = {each.departure: each.size for each in sorted(alike, key=lambda each: each.size)}
            if all(breaches[departure] <= size + _LEEWAY for departure, size in largest.items()):
                return True
        return False

    def await_return(self, hour: int, departure: Departure, size: float, has_lasted: bool) -> None:
        """For a day if the change has lasted, and otherwise to the end of the next hour."""
        self.returned([departure])
        self.returns.append(Noted(hour + (_DAY if has_lasted else 2), departure, size))

    def awaited(self, hour: int) -> dict[Departure, float]:
        return {each.departure: each.size for each in self.returns if hour < each.hour}

    def is_return(self, hour: int, breaches: Breaches) -> bool:
        awaited = self.awaited(hour)
        return all(size <= _OVERSHOOT * awaited.get(departure, 0) for departure, size in breaches.items())

    def returned(self, departures: Collection[Departure]) -> None:
        self.returns = [each for each in self.returns if each.departure not in departures]

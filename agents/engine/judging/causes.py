"""The one ranking of causes, for the values of fields, for keys and for groups.

The measure is the Poisson deviance of a value's amount from its usual. One that has only moved in step with the others
explains nothing, however large it is.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from agents.engine.judging import tuning
from schemas.config.monitor import Monitor
from schemas.messages import TOTAL, UPDATES, Cause, Measure

_FEWEST = 0.5  # events, that stand for none


class Suspect(NamedTuple):
    cause: Cause
    strength: float  # 0 if it explains nothing
    windows: int = 1  # for which it has shown
    shares: tuple[float, float | None] | None = None  # of a field's value: now, and usually

    @property
    def change(self) -> float:
        return self.cause.amount - (self.cause.usual or 0)


def deviance(amount: float, usual: float) -> float:
    """Return half the square of the distance between them, in deviations of random arrivals.

    >>> deviance(0, 30), round(deviance(412, 16))
    (30, 942)
    """
    usual = max(usual, _FEWEST)
    return amount * math.log(amount / usual) - amount + usual if amount > 0 else usual


def strength(amount: float, usual: float, whole: float, usual_whole: float, clump: float = 1) -> float:
    """Return how well one value explains a change in all together, or 0 if it is no cause.

    All are counted in events, of which a `clump` may come at once.
    """
    if not (whole > 0 and usual_whole > 0 and abs(amount - usual) > 0):
        return 0
    others = max(whole - amount, 0)
    usual_others = max(usual_whole - usual, 0)
    in_step = usual * (others + _FEWEST) / (usual_others + _FEWEST)
    apart = abs(math.log((amount + _FEWEST) / (in_step + _FEWEST)))
    if (amount - in_step) / (amount - usual) < 1 / 2 or apart < tuning.LEAST_APART:
        return 0
    growth = whole / usual_whole
    of_share = deviance(amount, growth * usual) + deviance(others, growth * usual_others)
    own = deviance(amount, usual)
    return own if 2 * min(own, of_share) >= clump * tuning.CHANCE**2 else 0


def ranked(suspects: Iterable[Suspect], measure: str) -> list[Suspect]:
    """Return each value once, the most telling first. A measure other than the stream's main one counts half."""
    weighed = [each._replace(strength=each.strength / (1 + (each.cause.measure != measure))) for each in suspects]
    weighed.sort(key=lambda each: -each.strength)
    return once_each(each for each in weighed if each.strength > tuning.TELLING * weighed[0].strength)


def once_each(suspects: Iterable[Suspect]) -> list[Suspect]:
    found: dict[tuple[str, str], Suspect] = {}
    for each in suspects:
        found.setdefault((each.cause.field, each.cause.value), each)
    return list(found.values())


def key_field(monitor: Monitor) -> str:
    """An app's function has no path."""
    return ", ".join(monitor.key) or "key"


def key_measure(monitor: Monitor) -> Measure:
    return TOTAL if monitor.has_increments else UPDATES


def value_text(key: str | Iterable[str] | None) -> str:
    return key if isinstance(key, str) else ", ".join(key or ())

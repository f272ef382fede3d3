"""A monitor's own words for what it counts, and numbers as a person would say them."""

import math
from decimal import Decimal
from typing import NamedTuple

from schemas.config.monitor import Monitor
from schemas.errors import printable

_SCALES = (10**12, " trillion"), (10**9, " billion"), (10**6, " million"), (1, "")
_LARGEST = 10**15
_SPANS = (86_400_000, "a", "day"), (3_600_000, "an", "hour"), (60_000, "a", "minute"), (1000, "a", "second")


class Words(NamedTuple):
    monitor: str
    key: str = "key"  # such as client.ip
    keys: str = "keys"
    amount: str = ""  # such as bytes. An app's function does not say
    per_window: str = "a window"
    timezone: str = "UTC"


def words_of(name: str, monitor: Monitor) -> Words:
    words = Words(name, per_window=_per(monitor.window or 0), timezone=monitor.timezone)
    if monitor.key:
        key = printable(" and ".join(monitor.key))
        words = words._replace(key=key, keys=f"values of {key}", amount="records")
    amount = " × ".join(filter(None, [monitor.delta, monitor.scale_by]))
    return words._replace(amount=printable(amount)) if amount else words


def _per(window: int) -> str:
    for length, article, unit in _SPANS:
        if window == length:
            return f"{article} {unit}"
        if window and window % length == 0:
            return f"in {window // length} {unit}s"
    return "a window"


def rounded(value: float, digits: int | None = None) -> str:
    """To three digits, or two below 100.

    >>> [rounded(each) for each in (0.88889, 7, 54.3, 727.4, 79_448, 2.2396e10, -1234.5)]
    ['0.89', '7', '54', '727', '79,400', '22.4 billion', '-1,230']
    """
    if not value:
        return "0"
    digits = digits or (2 if abs(value) < 100 else 3)
    if not (math.isfinite(value) and 1e-6 <= abs(value) < _LARGEST):
        return f"{value:.{digits}g}".replace("e+", "e")
    short = Decimal(f"{value:.{digits}g}")
    scale, word = next((each for each in _SCALES if abs(short) >= each[0]), _SCALES[-1])
    return f"{(short / scale).normalize():,f}{word}"


def percent(share: float) -> str:
    """
    >>> [percent(each) for each in (0.0512, 0.002, 0.3, 0.9987, 1e-7)]
    ['5.1%', '0.2%', '30%', '99.9%', '0%']
    """
    return f"{rounded(round(100 * share, 3), 3 if share > 0.99 else 2)}%"


def apart(value: float, other: float, exactly: bool) -> tuple[str, str]:
    """With as many digits as it takes to tell them apart. A limit is given `exactly`.

    >>> apart(1000.4, 1000, exactly=True)
    ('1,000.4', '1,000')
    """
    for digits in (None, *range(3, 16)):
        if rounded(value, digits) != rounded(other, digits):
            break
    return rounded(value, digits), rounded(other, 15 if exactly else digits)

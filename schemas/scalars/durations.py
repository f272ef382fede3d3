"""Durations as people write them: "500ms", "10s", "1m", "1h30m", "7d"."""

import re
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

_UNITS = {
    "y": 365 * 86_400_000,
    "w": 604_800_000,
    "d": 86_400_000,
    "h": 3_600_000,
    "m": 60_000,
    "s": 1000,
    "ms": 1,
}
_PART = r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(ms|[smhdwy])"


def parse_duration(text: object) -> int:
    """Milliseconds."""
    if not isinstance(text, str) or not re.fullmatch(f"(?:{_PART})+", text):
        raise ValueError('must be a duration with its unit, such as "500ms", "10s", "1m", "1h" or "7d"')
    total = sum(Decimal(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    if total % 1 or total > 100 * _UNITS["y"]:
        raise ValueError("must be a whole number of milliseconds, and at most 100 years")
    return int(total)


def format_duration(milliseconds: int) -> str:
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if milliseconds % _UNITS[unit] == 0)
    return f"{milliseconds // _UNITS[unit]}{unit}" if milliseconds else "0s"


Milliseconds = Annotated[
    int, BeforeValidator(parse_duration), WithJsonSchema({"type": "string", "pattern": f"^(?:{_PART})+$"})
]

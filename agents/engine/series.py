"""The names of series, as they are stored. A series is a run of summaries: the monitor's, a group's or a field's."""

from schemas.messages import Measure

MONITOR = ""

_GROUP = "g:"
_FIELD = "f:"


def of_group(group: str) -> str:
    return _GROUP + group


def group_of(series: str) -> str | None:
    return None if series == MONITOR else series.removeprefix(_GROUP)


def of_field(field: str, measure: Measure, is_ignored: bool) -> str:
    """The updates of keys that rules ignore have series of their own."""
    return f"{_FIELD}{measure}:{int(is_ignored)}:{field}"


def has_all_time(series: str) -> bool:
    """Fields are counted in windows only."""
    return not series.startswith(_FIELD)

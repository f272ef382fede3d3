"""The names of series, as they are stored. A series is a run of summaries: the monitor's own, or a group's."""

MONITOR = ""

_GROUP = "g:"


def of_group(group: str) -> str:
    return _GROUP + group


def group_of(series: str) -> str | None:
    return None if series == MONITOR else series.removeprefix(_GROUP)

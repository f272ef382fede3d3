"""A backtest as one HTML page that needs nothing else."""

import base64
import hashlib
import re
from collections import deque
from pathlib import Path
from string import Template

from schemas.config.monitor import Monitor
from schemas.messages import Alert, Report, encode, to_milliseconds

START = b"<!doctype html>"

_STATIC = Path(__file__).with_name("static")
_MOST_WINDOWS, _MOST_ALERTS = 60_000, 5000
_FIELDS = "value", "lower", "upper", "low", "high"

_Point = tuple[float | None, ...]


def _short(value: float | None) -> float | None:
    return value if value is None or isinstance(value, int) else float(f"{value:.5g}")


def _points(report: Report) -> dict[str, _Point]:
    """By label. A watched value is shown as the rule saw it."""
    found: dict[str, _Point] = {"updates": (report.updates, None, None)}
    for each in report.statistics:
        found[each.label] = (
            (each.value, None, None) if each.lower == each.upper else (each.value, each.lower, each.upper)
        )
    for seen in report.watched:
        interval = found.get(seen.label, (None,) * 3)[1:3]
        found[seen.label] = seen.value, *interval, seen.expected_lower, seen.expected_upper
    return {label: (*map(_short, point), None, None)[:5] for label, point in found.items()}


class BacktestPage:
    def __init__(self, title: str, monitor: Monitor) -> None:
        self._title, self._monitor, self._count = title, monitor, 0
        self._windows: deque[tuple[int, dict[str, _Point]]] = deque(maxlen=_MOST_WINDOWS)
        self._alerts: deque[Alert] = deque(maxlen=_MOST_ALERTS)
        self._overall: Report | None = None

    def add(self, message: Report | Alert) -> None:
        if isinstance(message, Alert):
            self._alerts.append(message)
        elif message.window:
            self._windows.append((to_milliseconds(message.window.start), _points(message)))
            self._count += 1
        else:
            self._overall = message

    def _series(self) -> dict[str, dict[str, list[float | None]]]:
        series = {}
        for label in dict.fromkeys(label for _, points in self._windows for label in points):
            columns = zip(*(points.get(label, (None,) * 5) for _, points in self._windows), strict=True)
            series[label] = {
                name: list(column) for name, column in zip(_FIELDS, columns, strict=True) if {*column} != {None}
            }
        return dict(sorted(series.items(), key=lambda item: ("low" not in item[1], item[0].startswith("moment"))))

    def html(self) -> bytes:
        overall = self._overall
        assert overall
        facts = {"Updates": overall.updates, "Windows": self._count, "Late": overall.late}
        facts |= {"Rejected": sum(overall.rejected.values()), "Alerts": sum(a.state == "firing" for a in self._alerts)}
        notices = [problem.message for problem in overall.problems]
        notices += [f"Only the last {_MOST_WINDOWS:,} windows are drawn."] * (self._count > _MOST_WINDOWS)
        notices += [f"Only the last {_MOST_ALERTS:,} alerts are listed."] * (len(self._alerts) == _MOST_ALERTS)
        data = {
            "title": self._title.encode(errors="backslashreplace").decode(),
            "timezone": self._monitor.timezone,
            "window": self._monitor.window,
            "facts": {name: f"{value:,}" for name, value in facts.items()},
            "notices": notices,
            "times": [time for time, _ in self._windows],
            "series": self._series(),
            "alerts": list(self._alerts),
        }
        script = re.sub(r"(?m)^export ", "", _read("chart.js")) + _read("backtest.js")
        return (
            Template(_read("backtest.html"))
            .substitute(
                style=_read("page.css"),
                script=script,
                digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
                data=encode(data).decode().replace("<", "\\u003c"),  # so that no key can end the element
            )
            .encode()
        )


def _read(name: str) -> str:
    return (_STATIC / name).read_text("utf-8")

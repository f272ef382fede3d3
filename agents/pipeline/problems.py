"""What is said when stored state cannot be used."""

import json

from schemas.config.function import FunctionMonitor
from schemas.config.monitor import Monitor
from schemas.messages import Problem
from schemas.state import Origin


def way_out(name: str, monitor: Monitor) -> str:
    source = "-A MODULE:APP" if isinstance(monitor, FunctionMonitor) else "-c FILE"
    return f"Run `ccount reset {source} {name}` to rebuild it from the records that Kafka still has."


def changed_settings(origin: Origin, monitor: Monitor) -> Problem | None:
    """The problem, if stored state was built with other settings than these."""
    stored, ours = origin.identity, monitor.identity()

    def show(value: object) -> str:
        return "the default" if value is None else json.dumps(value)

    differences = [
        f"{name} was {show(stored.get(name))} and is now {show(ours.get(name))}"
        for name in sorted(stored.keys() | ours.keys())
        if stored.get(name) != ours.get(name)
    ]
    if not differences:
        return None
    message = f"The settings do not match the stored state: {'; '.join(differences)}. Change them back. Or: "
    return Problem("settings_changed", message + way_out(origin.monitor, monitor))

"""The framework. The names exported here are its public surface, and the modules below are internal."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents.app import App, Replay
    from schemas.errors import UserError
    from schemas.inputs.function import Record, Update
    from schemas.messages import Alert, Rejection, Report, Statistic
else:
    _HOMES = dict.fromkeys(["Alert", "Rejection", "Report", "Statistic"], "schemas.messages")
    _HOMES |= dict.fromkeys(["Record", "Update"], "schemas.inputs.function")
    _HOMES |= {"App": "agents.app", "Replay": "agents.app", "UserError": "schemas.errors"}

    def __getattr__(name: str) -> object:
        """Imported on first use, so that the command line starts quickly."""
        if name not in _HOMES:
            raise AttributeError(f"module 'agents' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


__all__ = ["Alert", "App", "Record", "Rejection", "Replay", "Report", "Statistic", "Update", "UserError"]

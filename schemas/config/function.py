"""The settings of a monitor whose records are read by a Python function."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, TypedDict

from pydantic import Field, StrictInt, model_validator

from cc_core.estimation.estimators import Method
from cc_core.summaries.questions import Entropy, Fit, LogMethod
from schemas.config.monitor import DECODING, Monitor
from schemas.config.section import OneOrMore, Path


class FunctionMonitor(Monitor):
    key: OneOrMore[Path] = ()
    function: Annotated[Callable[..., Any], Field(exclude=True)]
    version: StrictInt | str = 1

    @model_validator(mode="before")
    @classmethod
    def _without_decoding(cls, settings: dict[str, Any]) -> dict[str, Any]:
        if given := sorted(name for name in DECODING & settings.keys() if (name, settings[name]) != ("upsert", False)):
            raise ValueError(f"its function reads the records, so it takes no {' and no '.join(given)}")
        return settings

    @property
    def grouped(self) -> bool:
        return True

    @property
    def has_increments(self) -> bool:
        return True

    @property
    def field_paths(self) -> list[str]:
        """Its function gives the others."""
        return list(filter(self.is_outside_value, super().field_paths))

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"version": str(self.version)}


class MonitorSettings(TypedDict, total=False):
    """The same settings as keyword arguments, for type checkers and editors. `Monitor` describes each."""

    topic: str | Sequence[str]
    start: Literal["earliest", "latest"] | str | datetime
    upsert: Literal[False]
    alphas: float | Sequence[float]
    rates: float | Sequence[float]
    period: str
    entropies: Entropy | Sequence[Entropy]
    distances: float | Sequence[float]
    fits: Fit | Sequence[Fit]
    log_method: LogMethod
    log_alpha: float
    live_keys: int
    max_groups: int
    fields: str | Sequence[str]
    top_keys: int
    exact_keys: int
    window: str
    slide: str
    grace: str
    auto_alert: bool
    sensitivity: float
    direction: Literal["both", "rise", "fall"]
    accept_after: str
    min_updates: int
    timezone: str
    ignore_keys: Sequence[str | int | Sequence[str | int]]
    alerts: Sequence[Mapping[str, object]]
    error: float
    k: int
    buckets: bool
    seed: int
    signed: bool
    method: Method
    confidence: float

"""An app: monitors that read records with Python functions, and callbacks for their alerts and reports."""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, TypeVar, Unpack

from agents import clock
from agents.engine.backtest import Backtest
from agents.engine.counting.rejections import rejection_of
from agents.runtime.callbacks.calling import Callback
from agents.worker import Worker
from schemas.config.function import MonitorSettings
from schemas.config.loading import load_config, load_monitor, read_settings
from schemas.config.section import NAME
from schemas.config.worker import Config
from schemas.errors import UserError, excerpt
from schemas.inputs.decoded import Decoded
from schemas.inputs.function import Function, Record, decoder_for
from schemas.inputs.records import RecordDecoder
from schemas.messages import Alert, Rejection, Report
from schemas.state import Partition

ReadsRecords = TypeVar("ReadsRecords", bound=Function)
TakesAlerts = TypeVar("TakesAlerts", bound=Callable[[Alert], object])
TakesReports = TypeVar("TakesReports", bound=Callable[[Report], object])


@dataclass(frozen=True)
class Replay:
    """What workers would publish for some records."""

    reports: list[Report]
    """Each window's, and then that of all time."""
    alerts: list[Alert]
    rejections: list[Rejection]


class App:
    """`config` is a TOML file, which may have monitors of its own. CCOUNT_… variables override everything.

    A mistake in an app raises UserError.
    """

    def __init__(self, config: str | os.PathLike[str] | None = None) -> None:
        self._path = None if config is None else os.fspath(config)
        self._monitors: dict[str, dict[str, Any]] = {}
        self._callbacks: list[Callback] = []

    def monitor(
        self, name: str, *, version: int | str = 1, **settings: Unpack[MonitorSettings]
    ) -> Callable[[ReadsRecords], ReadsRecords]:
        """Declare a monitor whose function takes a record and yields its updates.

        The function may see a record twice, and must give the same updates each time. Change `version`
        whenever it would give other updates than before: stored totals then need a reset.
        """
        if callable(name):
            raise UserError('give the monitor a name and a topic: @app.monitor("NAME", topic="TOPIC")')
        if not (isinstance(name, str) and re.fullmatch(NAME, name)):
            raise UserError(f"{excerpt(name)} cannot name a monitor: use up to 100 letters, digits, - and _")

        def declare(function: ReadsRecords) -> ReadsRecords:
            if name in self._monitors:
                raise UserError(f"there are two monitors called {name}: rename one")
            if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
                raise UserError(f"monitors.{name}: its function must be a plain def, not async")
            _require_one_argument(function, f"monitors.{name}: its function", "record")
            declared = {name: {**settings, "version": version, "function": function}}
            load_monitor(name, declared[name], declared)
            self._monitors |= declared
            return function

        return declare

    def on_alert(self, function: TakesAlerts) -> TakesAlerts:
        """Call it with every alert that is not historical or covered, at least once, on one worker at a time."""
        self._add("on_alert", function)
        return function

    def on_report(self, function: TakesReports) -> TakesReports:
        """The same for every report, of windows and of all time."""
        self._add("on_report", function)
        return function

    async def run(self) -> None:
        """Be a worker in the caller's event loop, until cancelled. It then checkpoints and leaves the group."""
        await Worker(self._config(), self._callbacks).run()

    def replay(self, monitor: str, records: Iterable[Record | bytes]) -> Replay:
        """Count records with no broker, and call no callback. They may be in any order. Bare values are stamped now."""
        monitors = read_settings(self._path, os.environ, self._monitors).get("monitors", {})
        if monitor not in monitors:
            raise UserError(f"there is no monitor {excerpt(monitor)}: the app has {', '.join(monitors) or 'none'}")
        settings = load_monitor(monitor, monitors[monitor], self._monitors)
        if settings.format == "registry":
            raise UserError(f"monitors.{monitor}: its records need a Schema Registry, which a replay does not ask")
        decoder, source = decoder_for(settings), Partition(next(iter(settings.topic), ""), 0)
        backtest = Backtest(monitor, settings, in_order=False)
        if isinstance(decoder, RecordDecoder):
            decoder.extractor.memory = backtest.shard.memory
        rejections: list[Rejection] = []

        def decoded() -> Iterator[Decoded]:
            offset, stamped = 0, (_stamped(each) for each in records)
            while chunk := list(islice(stamped, 4096)):
                for run, found in decoder.runs(chunk, source=source):
                    for row, error in sorted(found.rejected.items()):
                        at = run.start + int(found.events.records[row])
                        rejections.append(
                            rejection_of(monitor, source, chunk[at], offset + at, found, row, error.detail)
                        )
                    yield found
                offset += len(chunk)

        messages = list(backtest.run(decoded()))
        reports = [each for each in messages if isinstance(each, Report)]
        return Replay(reports, [each for each in messages if isinstance(each, Alert)], rejections)

    def _add(self, kind: Literal["on_alert", "on_report"], function: Callable[[Any], object]) -> None:
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise UserError(f"{kind}: {function.__name__} yields, so a call would not run it")
        _require_one_argument(function, f"{kind}: its function", kind.removeprefix("on_"))
        name = re.sub(r"[<>]", "", getattr(function, "__name__", type(function).__name__))
        if any((each.kind, each.name) == (kind, name) for each in self._callbacks):
            raise UserError(f"there are two {kind} functions called {name}: rename one, since each keeps its place")
        self._callbacks.append(Callback(kind, name, function))

    def _config(self, path: str | None = None) -> Config:
        return load_config(path or self._path, os.environ, self._monitors)


def _require_one_argument(function: Any, subject: str, argument: str) -> None:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        raise UserError(f"{subject} must take one argument, the {argument}") from None
    except ValueError:
        pass  # a built-in that does not tell


def _stamped(record: Record | bytes) -> Record:
    if not isinstance(record, Record | bytes):
        raise UserError(f"a record must be bytes or a Record, not {type(record).__name__}")
    return Record(record, timestamp=clock.now()) if isinstance(record, bytes) else record

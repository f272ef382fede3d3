"""Logging: one line for each event, with users' text escaped and repeats held back."""

import logging
import os
import time
import traceback

from schemas.errors import UserError, lack_of_room, printable

log = logging.getLogger("ccount")

_QUIET_SECONDS = 60
_last_said: dict[object, float] = {}


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def configure(verbose: bool) -> None:
    """Faust and aiokafka log every retry, with tracebacks, so they are heard only when `verbose`."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.INFO if verbose else logging.CRITICAL + 1, force=True)
    log.setLevel(logging.INFO)


def sparingly(subject: object, level: int, message: str) -> None:
    """Log at most one line a minute about a subject. Subjects must come from a bounded set."""
    now = time.monotonic()
    if now - _last_said.get(subject, -_QUIET_SECONDS) >= _QUIET_SECONDS:
        _last_said[subject] = now
        log.log(level, "%s", message)


def first_error(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def describe(error: BaseException) -> str:
    error = first_error(error)
    if said := lack_of_room(error):
        return said
    name, text = type(error).__name__, str(error)
    return text if isinstance(error, UserError) or name in text else f"{name}: {text}".removesuffix(": ")


def place_of(error: BaseException) -> str:
    """The first line of a user's own code that an error passed through, to end a message with."""
    ours = os.path.dirname(__file__) + os.sep, os.path.dirname(logging.__path__[0]) + os.sep, "<frozen"
    for frame, line in traceback.walk_tb(error.__traceback__):
        if not (file := frame.f_code.co_filename).startswith(ours):
            return f" ({os.path.basename(file)}, line {line})"
    return ""

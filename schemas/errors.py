"""Errors that are shown to the user as a message, with no traceback."""

import errno
import os
import sqlite3

# The last is what Python raises when it can write in no temporary folder.
_NO_ROOM = os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), os.strerror(errno.EFBIG), "No usable temporary"
_OF_A_TEMPORARY_DATABASE = "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN"


class UserError(Exception):
    """Says what was wrong, where, and what to do."""


def is_of_the_machine(error: BaseException) -> bool:
    """Return whether the operating system or a temporary database has failed, which is no fault of any input."""
    return isinstance(error, sqlite3.OperationalError) or (isinstance(error, OSError) and error.errno is not None)


def lack_of_room(error: BaseException) -> str | None:
    """Return what to tell the user, if the error comes of a full disk."""
    is_full = isinstance(error, OSError) and str(error.strerror).startswith(_NO_ROOM)
    if not (is_full or getattr(error, "sqlite_errorname", "").startswith(_OF_A_TEMPORARY_DATABASE)):
        return None
    folder = os.environ.get("TMPDIR", "not set, so /var/tmp or /tmp")
    return f"a disk is full or cannot be written ({error}). Temporary files go to TMPDIR ({folder}): make room there"


def printable(text: str) -> str:
    """Text with its control characters escaped, so that it is safe in a terminal or a log line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def excerpt(value: object, limit: int = 60) -> str:
    """The start of a user's value, quoted if it is text."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = repr(value[: limit + 1]) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= limit else text[:limit] + "…"

"""Finds the records that make a reader raise, so that each is rejected alone and none can stop a worker."""

from collections.abc import Callable

import numpy as np

from schemas.errors import is_of_the_machine
from schemas.inputs.parsed import Rows
from schemas.rejections import RejectedError


def culprits_of(error: Exception, attempt: Callable[[Rows], object], rows: Rows) -> dict[int, RejectedError]:
    """Return the rows that make `attempt` raise by themselves, each with its rejection.

    `error` is what all the rows raised together. It is raised again if no row is to blame.
    """
    found = {} if is_of_the_machine(error) else _bisect(error, attempt, rows)
    if not found:
        raise error
    return found


def _bisect(error: Exception, attempt: Callable[[Rows], object], rows: Rows) -> dict[int, RejectedError]:
    if len(rows) <= 1:
        if not isinstance(error, RejectedError):  # its text may quote the record
            error = RejectedError("unreadable", f"reading it raised {type(error).__name__}")
        return dict.fromkeys(rows.tolist(), error.with_traceback(None))
    found: dict[int, RejectedError] = {}
    for half in np.array_split(rows, 2):
        try:
            attempt(half)
        except Exception as own:
            if is_of_the_machine(own):
                raise
            found |= _bisect(own.with_traceback(None), attempt, half)
    return found

"""Errors that are shown to the user as a message, with no traceback."""


class UserError(Exception):
    """Says what was wrong, where, and what to do."""


def printable(text: str) -> str:
    """Text with its control characters escaped, so that it is safe in a terminal or a log line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def excerpt(value: object, limit: int = 60) -> str:
    """The start of a user's value, quoted if it is text."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = repr(value[: limit + 1]) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= limit else text[:limit] + "…"

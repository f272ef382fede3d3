"""The errors that the library raises, beside ValueError and TypeError for bad arguments."""


class MismatchError(ValueError):
    """Two sketches or summaries were built with different settings and cannot be combined."""


class DamagedError(ValueError):
    """Bytes are not a whole, unaltered value in a format that this release can read."""


class NegativeTotalsError(ValueError):
    """Some key's total is below zero, so the statistic asked for does not exist."""


def require_same(**pairs: tuple[object, object]) -> None:
    """Raise a MismatchError that names every pair whose halves differ."""
    differences = [
        f"{name} is {ours} in one and {theirs} in the other" for name, (ours, theirs) in pairs.items() if ours != theirs
    ]
    if differences:
        raise MismatchError("cannot combine them: " + "; ".join(differences))

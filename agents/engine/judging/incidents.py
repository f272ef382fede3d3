"""The one state machine of incidents, for the automatic rule and for users' rules.

An incident opens with its first departure, and is over when the last has ended. A departure ends when its signal has
been back for some values in a row, or when it is accepted as the usual.
"""

from typing import NamedTuple

from agents.engine.judging.tuning import FLAPPING, PATIENCE
from schemas.incidents import Departure, Evidence, Incident


class Finding(NamedTuple):
    """What a rule that fires in a series, or has just ceased to, hands to paging."""

    incident: Incident
    news: Evidence | None  # None while it only goes on
    unusual: float = 0  # how far the automatic rule found the window to stray, where over 1 is a breach


def depart(incident: Incident, departure: Departure, patience: int, step: int) -> None:
    """Open an incident with a departure, or widen it. `step` is the time between values."""
    if not incident.departures:
        if incident.quiet * step < FLAPPING and not incident.accepted:
            patience = max(4 * incident.patience, patience)
        incident.patience = max(min(patience, FLAPPING // 3 // step), PATIENCE)
        incident.accepted = False
        incident.age = incident.quiet = 0
    incident.departures.append(departure)


def follow(incident: Incident, departure: Departure, is_back: bool, accept_after: int | None) -> bool | None:
    """Take a departure through one more value. Once it has ended, return whether it was accepted."""
    is_accepted = not departure.calm and accept_after is not None and departure.lasted >= accept_after
    departure.calm = departure.calm + 1 if is_back else 0
    if not (is_accepted or departure.calm >= incident.patience):
        return None
    incident.departures.remove(departure)
    incident.accepted |= is_accepted
    return is_accepted


def accept(incident: Incident) -> None:
    """End an incident at once, with all of its departures taken as usual."""
    incident.departures.clear()
    incident.accepted = True

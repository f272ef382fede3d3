"""Incidents as data, which is how they are stored."""

from enum import Enum
from typing import Literal

from msgspec import Struct, field

from schemas.messages import AlertKey, Cause

Change = Literal["stopped", "fallen", "risen", "concentrated", "spread", "larger", "smaller", "shifted", "changed"]


class Evidence(Struct, frozen=True):
    """What an alert says. Its text is for people, and is never read back."""

    text: str = ""
    keys: list[AlertKey] = []
    causes: list[Cause] = []  # the most telling first. A value whose name was not kept is ""
    change: Change = "changed"
    since: int = 0  # the start of the first window that shows it
    is_fall: bool = False  # it is a lack of updates


class Departure(Struct):
    """One signal's time away from its usual."""

    source: str = ""  # the baseline that has the signal. A user's rule has none
    label: str = ""
    since: int = 0  # the number of its first window
    depth: float = 0  # its worst error, which is below 0 for a fall
    surplus: float = 0  # the events by which it has lately been back
    calm: int = 0  # values in a row that were back
    lasted: int = 0  # milliseconds, towards being accepted


class State(Enum):
    NONE = "none"  # nothing is wrong
    HELD = "held"  # a group's, while another alert stands for it
    ANNOUNCED = "announced"
    COVERED = "covered"  # announced without a page, since the monitor's or a group's has paged for the same


class Incident(Struct):
    """One rule's latest incident in one series. It is open while it has departures."""

    series: str
    rule: str
    settings: str = ""  # of the rule
    departures: list[Departure] = field(default_factory=list)
    evidence: Evidence = Evidence()  # of its latest news
    patience: int = 0  # the calm values that end a departure
    quiet: int = 0  # values since it ended
    accepted: bool = False  # some departure has ended by being taken as usual
    state: State = State.NONE
    historical: bool = False  # its windows are long past, so it pages nobody
    paged: bool = False  # it did before its latest news
    age: int = 0  # windows since it opened
    groups: list[str] = []  # those that it stands for, the most unusual first

    @property
    def is_calm(self) -> bool:
        return all(each.calm for each in self.departures)

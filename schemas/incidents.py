"""Incidents as data, which is how they are stored. An alert's sentence is made from one, and is never read back."""

from enum import Enum
from typing import Literal

from msgspec import Struct

from cc_core.detection.change import Kind

Number = int | float
Outcome = Literal["firing", "resolved", "accepted"]  # accepted: resolved because the change has lasted
ShapeChange = Literal["stopped", "fallen", "concentrated", "spread", "risen", "larger", "smaller", "changed"]


class KeyEvidence(Struct, frozen=True):
    name: str | list[str] | None  # None if it was not kept
    value: Number
    usual: Number | None


class _Evidence(Struct, frozen=True, kw_only=True, tag_field="of"):
    keys: list[KeyEvidence] | None = None  # those behind it, or None where keys are not spoken of


class RuleEvidence(_Evidence, frozen=True, kw_only=True, tag="rule"):
    """From a user's own rule."""

    outcome: Outcome
    label: str
    condition: Kind
    value: Number | None = None
    expected: Number = 0


class Figure(Struct, frozen=True):
    """Of one signal, in the latest window."""

    label: str
    value: Number
    usual: Number | None


class ShapeEvidence(_Evidence, frozen=True, kw_only=True, tag="shape"):
    """From the automatic rule. What did not stray is left out."""

    outcome: Outcome
    change: ShapeChange
    since: int  # the start of the first window that shows it
    figures: list[Figure] = []
    total: float = 0  # that the keys have shares of


class Note(_Evidence, frozen=True, kw_only=True, tag="note"):
    """Why an incident ends that no rule resolved. Also all that is known of one from an earlier release."""

    text: str


class CrowdEvidence(_Evidence, frozen=True, kw_only=True, tag="crowd"):
    """Of many groups at once."""

    worst_group: str
    worst: "Evidence"


Evidence = RuleEvidence | ShapeEvidence | Note | CrowdEvidence


class State(Enum):
    HELD = "held"  # a group's, while another alert stands for it
    ANNOUNCED = "announced"
    COVERED = "covered"  # announced without a page, since the monitor's or a group's has paged for the same


class Course(Struct, frozen=True):
    """How an incident stood in its latest window."""

    calm: bool = False
    falling: bool = False  # it is a lack of updates
    windows: int = 0  # that it has lasted


class Incident(Struct):
    """One rule's firing in one series, from its start to its end."""

    series: str
    rule: str
    evidence: Evidence
    state: State = State.HELD
    historical: bool = False  # its windows are long past, so it pages nobody
    paged: bool = False  # it did before its latest news
    course: Course = Course()
    groups: list[str] = []  # those that it stands for, the most unusual first

"""The updates that a run of records gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cc_core.sketching.batch import Batch
from schemas.inputs.columns.texts import taken
from schemas.inputs.field_values import FieldValues
from schemas.inputs.parsed import Parsed, Rows
from schemas.rejections import RejectedError


@dataclass
class Decoded:
    """A record is one event, unless it holds a batch."""

    batch: Batch  # one row for each update
    rejected: dict[int, RejectedError]  # by the event's index
    filtered: int = 0  # rows that `where` left out
    records: Rows = field(default_factory=lambda: np.zeros(0, np.int64))  # the event that each update came from
    groups: Sequence[str | None] | None = None  # of each update, if any may have one
    fields: Mapping[str, FieldValues] = field(default_factory=dict)  # by name
    events: Parsed = field(default_factory=lambda: Parsed(0, {}))
    rejected_at: Sequence[int] = ()  # the time of each of `rejected` as far as that is known, if the monitor is timed
    written: tuple[int, int] = (0, 0)  # the timestamps of the first record and the last

    def rows(self, chosen: Rows) -> Self:
        """Some of its updates, in order."""
        return replace(
            self,
            batch=self.batch.rows(chosen),
            records=self.records[chosen],
            groups=self.groups and taken(self.groups, chosen),
            fields={name: each.rows(chosen) for name, each in self.fields.items()},
        )

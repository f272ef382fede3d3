"""Updates summed by the values of their fields. Each field is one more key for the same updates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agents.engine.series import of_field
from cc_core.keys.table import Table
from cc_core.sketching.amounts import Digits, carried, side_by_side, to_digits
from cc_core.sketching.batch import Batch, sum_by_hash
from cc_core.summaries.bundle import NO_PANE, Bundle, Integers, Labels
from schemas.config.monitor import Monitor
from schemas.inputs.field_values import FieldValues
from schemas.messages import TOTAL, UPDATES, Measure


class Unsummed(NamedTuple):
    batch: Batch
    panes: Integers  # of each update
    fields: Mapping[str, FieldValues]


def summed_by_value(monitor: Monitor, parts: Sequence[Unsummed]) -> Bundle:
    """Each field has a series that counts updates, and one of their totals if those can differ."""
    questions = monitor.questions
    panes = np.concatenate([each.panes for each in parts])
    hashes = np.concatenate([each.batch.hashes for each in parts])
    is_ignored = np.isin(hashes, np.array(questions.keeping.ignored, np.uint64)).astype(np.int64)
    amounts = np.ones((1, len(panes)), np.int64)
    if monitor.has_increments:
        amounts = np.concatenate([amounts, side_by_side([each.batch.digits for each in parts])])
    spans = 2 * _distinct(panes.view(np.uint64), amounts[:0])[2] + is_ignored

    bundles = []
    for field in monitor.counted_fields:
        values = _joined([each.fields[field.name] for each in parts])
        firsts, sums, _ = _distinct((spans * len(values.hashes) + values.places).view(np.uint64), amounts)
        measures: dict[Measure, Digits] = {UPDATES: to_digits(sums[0])}
        if monitor.has_increments:
            measures[TOTAL] = carried(sums[1:])
        places = values.places[firsts]
        labels = Labels(panes[firsts], is_ignored[firsts], sums[0])
        for measure, digits in measures.items():
            rows = Table(values.hashes[places], digits, values.names[places])
            names = [of_field(field.name, measure, each) for each in (False, True)]
            bundles.append(Bundle.of_rows(questions.layout, rows, names, labels))
    return Bundle.sum(questions.layout, bundles).between(NO_PANE + 1, -NO_PANE)


def _distinct(codes: np.ndarray, amounts: Digits) -> tuple[Integers, Digits, Integers]:
    """A row that has each code, the sums of those that do, and each row's place among them."""
    found, sums, places = sum_by_hash(codes, amounts)
    rows = np.empty(len(found), np.int64)
    rows[places] = np.arange(len(places))
    return rows, sums, places


def _joined(parts: Sequence[FieldValues]) -> FieldValues:
    starts = np.cumsum([0, *(len(each.hashes) for each in parts)])
    return FieldValues(
        np.concatenate([each.hashes for each in parts]),
        np.concatenate([each.names for each in parts]),
        np.concatenate([each.places + start for each, start in zip(parts, starts, strict=False)]),
    )

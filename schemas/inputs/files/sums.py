"""Finds the rows in which a spreadsheet has added up the others."""

import math
import re
from collections.abc import Sequence
from itertools import product

from schemas.inputs.files.dialect import Row
from schemas.inputs.files.numbers import number_in

SUM_LABEL = re.compile(r"(?i)\b((sub|grand)?total\w{0,2}|(zwischen)?summe?|gesamt\w*|somme|suma|all)\b|合[计計]|итого")

_ROUNDING = 0.001  # of the sum


def is_labelled(row: Row) -> bool:
    return any(map(SUM_LABEL.search, row[1] or ()))


def sum_lines(rows: Sequence[Row], are_all: bool) -> list[int]:
    """Return the lines of the last row and of any subtotals, if that is labelled as a sum and its numbers agree.

    Unless these `are_all` the rows of the table, a sum need only be at least theirs.
    """
    if not (rows and is_labelled(rows[-1])):
        return []
    with_subtotals = list(filter(is_labelled, rows))
    for sums in (rows[-1:], with_subtotals) if are_all else (rows[-1:],):
        lines = {line for line, _ in sums}
        others = [cells for line, cells in rows if cells and line not in lines]
        for (at, cell), mark in product(enumerate(rows[-1][1] or ()), ".,"):
            if stated := number_in(cell, mark):
                total = sum(number_in(cells[at], mark) for cells in others if at < len(cells))
                is_equal = len(others) > 1 and math.isclose(stated, total, rel_tol=_ROUNDING)
                if is_equal if are_all else 0 < total <= stated or not others:
                    return sorted(lines)
    return []

"""Numbers as spreadsheets write them: 1,234.5 or 1.234,5 or 1 234,5 or (12) or $12."""

import re
from collections.abc import Sequence
from typing import Any

from cc_core.sketching.batch import NO_TIME
from schemas.errors import UserError, excerpt
from schemas.inputs.columns.scanners import ODD
from schemas.inputs.columns.texts import Texts, listed
from schemas.inputs.files.options import ReadOptions

_NAMES = {".": "point", ",": "comma"}
_CURRENCY = re.compile(r"^([(+-]?)\s*[$€£¥₹]\s*|\s*[$€£¥₹]$")


def _style(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{other} '\u2019\u00a0\u202f\u2009])(?:[0-9]{{2,3}}(?P=gap))*[0-9]{{3}}"
    return re.compile(
        rf"(?=[+-]?[{mark}]?[0-9])(?P<sign>[+-]?)(?P<whole>[0-9]*|{grouped})"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?P<exponent>[eE][+-]?[0-9]+)?"
    )


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


def _readings(cell: str) -> dict[str, str]:
    """The plain number that a cell is, for each decimal mark under which it is one."""
    cell = _CURRENCY.sub(r"\1", cell.replace("\u2212", "-"))
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    readings = {}
    for mark, style in _STYLES.items():
        if match := style.fullmatch(cell):
            whole = match["whole"].replace(match["gap"], "") if match["gap"] else match["whole"]
            fraction = f".{match['fraction']}" if match["fraction"] else ""
            readings[mark] = f"{match['sign']}{whole or 0}{fraction}{match['exponent'] or ''}"
    return readings


def is_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_readings(cell.strip()))


def number_in(cell: str, mark: str) -> float:
    """Return a cell's number if it is written with this decimal mark, and otherwise 0."""
    return float(_readings(cell.strip()).get(mark, 0)) if len(cell) < 100 else 0


class NumberColumn:
    """Rewrites a column's numbers plainly. The column has one decimal mark, which its cells reveal."""

    def __init__(self, name: str, delimiter: str, options: ReadOptions) -> None:
        self._name, self._delimiter, self._note = name, delimiter, options.note
        self._mark = options.decimal
        self._reason: str | None = None  # why that mark, unless a flag gave it

    def plain(self, cells: Sequence[str], lines: Sequence[int]) -> Sequence[Any]:
        """What is not a number is left as it is, for the monitor to refuse. A blank cell has no value."""
        texts = Texts.of(cells)
        found = self._plain(cells, texts, lines)
        return [cell or None for cell in found] if (texts.starts == texts.ends).any() else found

    def _plain(self, cells: Sequence[str], texts: Texts, lines: Sequence[int]) -> Sequence[str]:
        if (texts.times != NO_TIME).all():
            return cells
        known = (texts.numbers[2] != ODD) | (texts.starts == texts.ends)
        if known.all() and (self._mark == "." or b"." not in texts.cells()):
            return cells
        cells = listed(cells)
        readings = [_readings(cell) if len(cell) < 100 and ":" not in cell else {} for cell in cells]
        for cell, line, found in zip(cells, lines, readings, strict=True):
            if len(found) == 1 and self._mark not in found:
                self._learn(next(iter(found)), f"line {line} has {excerpt(cell)}")
        if self._mark is None:
            for cell, line, found in zip(cells, lines, readings, strict=True):
                if len(set(found.values())) > 1:
                    self._assume(cell, line, found)
                    break
        return [found.get(self._mark or ".", cell) for cell, found in zip(cells, readings, strict=True)]

    def _learn(self, mark: str, evidence: str) -> None:
        if self._mark is None:
            self._mark, self._reason = mark, evidence
        elif self._reason:
            raise UserError(
                f"column {self._name!r} seems to have a decimal {_NAMES[self._mark]} ({self._reason}), "
                f"but {evidence}: choose with --decimal point or --decimal comma"
            )

    def _assume(self, cell: str, line: int, found: dict[str, str]) -> None:
        doubt = f"line {line} has {excerpt(cell)} in column {self._name!r}"
        if self._delimiter == ";" or ("," in cell and self._delimiter != ","):
            raise UserError(
                f"{doubt}, which is {found['.']} with --decimal point and {found[',']} with --decimal comma"
            )
        if "," in cell:
            self._note(f"{doubt}, read as {found['.']}; --decimal comma would read {found[',']}")
        self._mark, self._reason = ".", f"line {line} has {excerpt(cell)}"

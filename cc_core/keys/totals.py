"""Totals in either form, and when a table gives way to cells."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cc_core.keys.cells import Cells
from cc_core.keys.few import FEW, FewKeys
from cc_core.keys.table import Table
from cc_core.sketching import wire

Totals = Table | Cells

_FORMS: tuple[type[Table], type[Cells]] = Table, Cells  # by their stored numbers


class Keeping(NamedTuple):
    """It may change from one run to the next: stored state does not depend on it."""

    exact_keys: int
    named: bool = True
    ignored: tuple[int, ...] = ()  # hashes

    def fits(self, totals: Totals | None) -> bool:
        return isinstance(totals, Table) and len(totals) <= self.exact_keys

    def at_least(self, rows: int) -> "Keeping":
        """The same, but a table of so many rows is always kept."""
        return self._replace(exact_keys=max(self.exact_keys, rows))


def net(plus: Sequence[Totals], minus: Sequence[Totals] = ()) -> Totals:
    """A table, of any size, if all are tables."""
    everyone: list[Any] = [*plus, *minus]
    if set(map(type, everyone)) == {FewKeys} and sum(map(len, everyone)) <= 2 * FEW:
        return FewKeys.net_of_few(everyone[: len(plus)], everyone[len(plus) :])
    table = Table.net(*([each for each in side if isinstance(each, Table)] for side in (plus, minus)))
    added, taken = ([each for each in side if isinstance(each, Cells)] for side in (plus, minus))
    return Cells.net([*added, *([Cells.of(table)] if len(table) else [])], taken) if added or taken else table


def kept(totals: Totals, keeping: Keeping) -> Totals:
    if isinstance(totals, Table) and not keeping.fits(totals):
        totals = Cells.of(totals)
    return totals if keeping.named else totals.nameless()


def write(totals: Totals) -> bytes:
    return bytes([isinstance(totals, Cells)]) + totals.stored


def read(reader: wire.Reader) -> Totals:
    (form,) = reader.unpack("<B")
    if form >= len(_FORMS):
        raise ValueError("its totals are neither a table nor cells")
    return _FORMS[form].read(reader)

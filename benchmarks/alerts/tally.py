"""The figures of a benchmark, each for the half of its data that the rule was tuned on and for the other."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple


class Setting(NamedTuple):
    folder: Path  # with the public data
    held_out: bool  # whether to look at the other half too
    verbose: bool = False  # whether to print each needless page and each miss


class Tally:
    def __init__(self) -> None:
        self.sums: dict[tuple[str, str], list[float]] = defaultdict(list)  # by figure and by its format

    def add(self, figure: str, form: str, is_held_out: bool, part: float, whole: float = 1) -> None:
        """`form` is a format of `part`, `whole` and their `ratio`, once each is summed."""
        sums = self.sums[figure, form] = self.sums[figure, form] or [0.0] * 4
        sums[2 * is_held_out] += part
        sums[2 * is_held_out + 1] += whole

    def merge(self, other: "Tally") -> None:
        for name, sums in other.sums.items():
            self.add(*name, False, *sums[:2])
            self.add(*name, True, *sums[2:])

    def rows(self) -> Iterable[list[str]]:
        for (figure, form), (part, whole, later_part, later_whole) in self.sums.items():
            pairs = (part, whole), (later_part, later_whole), (part + later_part, whole + later_whole)
            yield [figure, *(form.format(part=a, whole=b, ratio=a / b) if b else "" for a, b in pairs)]


SHARE, COUNT, RATE, SCORE = "{ratio:.0%}", "{part:.0f} of {whole:.0f}", "{ratio:.2f}", "{ratio:.1f}"

Job = Callable[[], Tally]

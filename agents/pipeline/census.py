"""Which groups a span has over all its parts, and which of them are whole."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cc_core.summaries.groups import Refused

Part = tuple[Mapping[str, tuple[int, bool]], Refused]  # by group, its updates and whether they are all that came


@dataclass(frozen=True)
class Census:
    updates: Counter[str]
    doubtful: set[str]
    refused: int  # updates

    def left_out(self, reported: Iterable[str]) -> int:
        """The updates that have a group, and are in no report of these."""
        return self.refused + self.updates.total() - sum(self.updates[name] for name in reported)


def census(parts: Iterable[Part], known: Iterable[str] = ()) -> Census:
    """A group is whole only if no part may have turned it away. `known` ones are judged even if no part has them."""
    parts, updates, doubtful = list(parts), Counter[str](), set[str]()
    for shares, _ in parts:
        for name, (count, whole) in shares.items():
            updates[name] += count
            if not whole:
                doubtful.add(name)
    for shares, refused in parts:
        if refused.names:
            doubtful.update(refused.may_hold([name for name in {*updates, *known} if name not in shares]))
    return Census(+updates, doubtful, sum(refused.updates for _, refused in parts))

"""A sum of bundles that is cheap to add to."""

from cc_core.keys.totals import Keeping
from cc_core.summaries.bundle import Bundle
from cc_core.summaries.summary import Layout

_LEAST_WAITING = 2**14  # rows: for fewer, summing them costs more than holding them
_MOST_PARTS = 256


class Tally:
    """Real streams repeat keys, so the longer rows wait, the fewer times each key is projected.

    Parts are summed when they weigh as much as their sum so far. Only past `most_rows` is any of that projected.
    """

    def __init__(self, layout: Layout, keeping: Keeping, most_rows: int) -> None:
        self.parts: list[Bundle] = []
        self.weight = 0
        self._layout = layout
        self._keeping = keeping
        self._most_rows = most_rows
        self._summed_weight = 0

    def add(self, bundle: Bundle) -> None:
        if not len(bundle):
            return
        self.parts.append(bundle)
        self.weight += bundle.weight
        if self.weight >= 2 * self._summed_weight + _LEAST_WAITING or len(self.parts) >= _MOST_PARTS:
            total = Bundle.sum(self._layout, self.parts)
            self.replace([total.kept(self._keeping) if total.weight > self._most_rows else total])

    def replace(self, parts: list[Bundle]) -> None:
        self.parts = [part for part in parts if len(part)]
        self.weight = sum(part.weight for part in self.parts)
        self._summed_weight = self.weight

    def take(self) -> Bundle:
        """The sum, which it then forgets."""
        total = Bundle.sum(self._layout, self.parts)
        self.replace([])
        return total

    def kept(self) -> Bundle:
        """The sum, with each summary in its final form."""
        total = self.take().kept(self._keeping)
        self.replace([total])
        return total

"""The sum of one summary from each partition, kept up as they are replaced."""

import dataclasses
from collections.abc import Iterable, Mapping

from cc_core.keys.cells import Cells
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from schemas.state import Partition

_SMALL = 2**14  # bytes


class RunningSum:
    def __init__(self, questions: Questions) -> None:
        self._questions, self._total = questions, questions.layout.empty()
        self._stored: dict[Partition, bytes] = {}
        self._read: dict[Partition, Summary] = {}  # unless they are so small that reading them again is better

    def of(self, stored: Mapping[Partition, bytes]) -> Summary:
        """The work follows those that changed. If none did, the result is the same object."""
        if stored != self._stored:
            before, self._stored, known = self._stored, dict(stored), self._read
            changed = {each for each in before.keys() | stored.keys() if before.get(each) != stored.get(each)}
            read = {p: known[p] if p in known and p not in changed else Summary.from_bytes(stored[p]) for p in stored}
            old = (known.get(p) or Summary.from_bytes(before[p]) for p in sorted(changed & before.keys()))
            self._total = self._sum(list(read.values()), [read[p] for p in sorted(changed & read.keys())], old)
            self._read = read if sum(map(len, stored.values())) > _SMALL else {}
        return self._total

    def _sum(self, shards: list[Summary], new: list[Summary], old: Iterable[Summary]) -> Summary:
        questions = self._questions
        if all(shard.table is not None for shard in shards):  # deletions may have made the keys few again
            exact = questions.layout.empty().net(shards)
            if questions.keeping.fits(exact.keys):
                return exact.kept(questions.keeping)
        total = self._total.net(new, list(old)).projected()
        if isinstance(total.keys, Cells):
            candidates = [shard.keys for shard in shards if shard.keys is not None]
            total = dataclasses.replace(total, keys=total.keys.with_candidates(candidates))
        return total.kept(questions.keeping)

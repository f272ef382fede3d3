"""The sum of one summary from each partition, kept up as they are replaced."""

import dataclasses
from collections.abc import Mapping

from cc_core.keys.cells import Cells
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from schemas.state import Partition


class RunningSum:
    def __init__(self, questions: Questions) -> None:
        self._questions, self._total = questions, questions.layout.empty()
        self._summed: dict[Partition, tuple[bytes, Summary]] = {}

    def of(self, stored: Mapping[Partition, bytes]) -> Summary:
        """The work follows those that changed. If none did, the result is the same object."""
        summed = self._summed
        changed = {
            partition: (data, Summary.from_bytes(data))
            for partition, data in stored.items()
            if partition not in summed or summed[partition][0] != data
        }
        old = [
            summed.pop(partition)[1] for partition in list(summed) if partition in changed or partition not in stored
        ]
        if changed or old:
            summed |= changed
            self._total = self._sum([summary for _, summary in changed.values()], old)
        return self._total

    def _sum(self, new: list[Summary], old: list[Summary]) -> Summary:
        questions, shards = self._questions, [summary for _, summary in self._summed.values()]
        if all(shard.table is not None for shard in shards):  # deletions may have made the keys few again
            exact = questions.layout.empty().net(shards)
            if questions.keeping.fits(exact.keys):
                return exact.kept(questions.keeping)
        total = self._total.net(new, old).projected()
        if isinstance(total.keys, Cells):
            candidates = [shard.keys for shard in shards if shard.keys is not None]
            total = dataclasses.replace(total, keys=total.keys.with_candidates(candidates))
        return total.kept(questions.keeping)

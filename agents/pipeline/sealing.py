"""A shard's sealed panes, as messages for <app>.panes."""

from collections.abc import Iterator

from agents.pipeline.shard import Shard
from agents.pipeline.shard_groups import shares_of
from schemas.state import Partition, SealedPane, SealedShares, Share

SHARES = "/shares"  # ends the Kafka key of those
_SHARES_BYTES = 2**18  # in one message, unless it has only one


def take_sealed(shard: Shard, generation: int, source: Partition) -> Iterator[SealedShares | SealedPane]:
    """Each pane comes after its groups' shares."""
    topic, partition = source
    for pane, span in iter(shard.take_sealed, None):
        number, summary = shard.sealed - 1, span.flush()
        for shares in _in_messages(shares_of(span)):
            yield SealedShares(
                generation=generation, topic=topic, partition=partition, number=number, pane=pane, shares=shares
            )
        yield SealedPane(
            generation=generation,
            topic=topic,
            partition=partition,
            number=number,
            pane=pane,
            updates=summary.updates,
            summary=summary.to_bytes(),
            groups=len(span.groups.tallies),
            refused=span.refused,
        )


def _in_messages(shares: Iterator[tuple[str, Share]]) -> Iterator[dict[str, Share]]:
    message, size = dict[str, Share](), 0
    for name, share in shares:
        own = 4 * len(name) + len(share.summary) + 20
        if message and size + own > _SHARES_BYTES:
            yield message
            message, size = {}, 0
        message[name], size = share, size + own
    if message:
        yield message

"""Shows examples of the records that workers have rejected. Only their source holds them."""

from contextlib import closing, suppress

import msgspec

from agents.cli.deployment import say
from agents.kafka.cluster import LATEST, Cluster, partitions_of
from agents.kafka.fetcher import Fetcher, first_records
from agents.kafka.topics import Topics
from schemas.config.worker import Config
from schemas.errors import UserError, excerpt
from schemas.messages import Rejection
from schemas.state import Partition

_READ_BACK = 10_000  # rejections, of all monitors
_SHOWN = 300  # characters of a record


async def show_rejected(config: Config, cluster: Cluster, monitor: str) -> None:
    """Print the latest of each reason, to a user who may read the workers' topic."""
    with suppress(UserError):
        for each in await _latest(cluster, Topics(config.kafka).name("rejected"), monitor):
            source = Partition(each.topic, each.partition)
            exists = source in partitions_of(await cluster.describe([each.topic]))
            records = await first_records(cluster, source, each.offset) if exists else []
            event = "" if each.event is None else f", event {each.event}"
            say(f"  Workers rejected {source} offset {each.offset}{event} as {each.reason}. {each.detail}")
            if records and (records[0].offset, records[0].timestamp) == (each.offset, each.timestamp):
                say(f"    {excerpt(records[0].value, _SHOWN)}")


async def _latest(cluster: Cluster, topic: str, monitor: str) -> list[Rejection]:
    found = {}
    ends = await cluster.offsets(partitions_of(await cluster.describe([topic])), LATEST)
    with closing(Fetcher(cluster, min_bytes=0)) as fetcher:
        fetcher.positions = {partition: max(end - _READ_BACK, 0) for partition, end in ends.items()}
        async for fetched in fetcher.to_end():
            for record in fetched.records():
                with suppress(msgspec.MsgspecError):  # not ours
                    rejection = msgspec.json.decode(record.value or b"", type=Rejection)
                    if rejection.monitor == monitor:
                        found[rejection.reason] = rejection
    return list(found.values())

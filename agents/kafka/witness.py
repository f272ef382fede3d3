"""Tells a topic from a later one of its name, where the broker gives no topic ids: by a record that was read of it."""

from xxhash import xxh3_64_intdigest

from agents.kafka.cluster import Cluster
from agents.kafka.fetcher import first_records
from schemas.inputs.records import KafkaRecord
from schemas.state import Partition, Witness


def witness_of(record: KafkaRecord) -> Witness:
    content = b"%d/%b/%b" % (record.timestamp, record.key or b"", record.value or b"")
    return Witness(record.offset, xxh3_64_intdigest(content))


async def is_replaced(cluster: Cluster, partition: Partition, witness: Witness) -> bool:
    """Whether another record now has its offset. One that has expired or been compacted tells nothing."""
    records = await first_records(cluster, partition, witness.offset)
    return any(each.offset == witness.offset and witness_of(each) != witness for each in records[:1])

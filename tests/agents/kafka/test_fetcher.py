import asyncio
from contextlib import closing
from types import SimpleNamespace

from aiokafka.record.default_records import DefaultRecordBatchBuilder

from agents.kafka.cluster import TopicInfo
from agents.kafka.fetcher import Fetcher
from schemas.state import Partition


def batch_at(offset):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1024)
    builder.append(0, 0, None, b"value", [])
    return offset.to_bytes(8) + bytes(builder.build())[8:]


class TwoBrokers:
    """Broker 0 is slow, and gives one of its two records in each answer. Broker 1 is quick, and has none."""

    def __init__(self):
        self.client, self._offsets = self, [0, 1]

    async def describe(self, _):
        return {"t": TopicInfo(b"", {0: 0, 1: 1})}

    async def offsets_at(self, _, led, __):
        return [(partition, 0, 0) for partition in led]

    async def send(self, leader, _):
        end, data = 0, b""
        if leader == 0:
            await asyncio.sleep(0.01)
            end, data = 2, batch_at(self._offsets.pop(0)) if self._offsets else b""
        return SimpleNamespace(topics=[("t", [(leader, 0, end, end, [], data)])])


def test_reading_to_the_end_keeps_an_answer_that_came_while_another_was_handled():
    async def offsets():
        found = []
        with closing(Fetcher(TwoBrokers())) as fetcher:
            fetcher.positions = {Partition("t", 0): 0, Partition("t", 1): 0}
            async for fetched in fetcher.to_end():
                found += [record.offset for record in fetched.records()]
                await asyncio.sleep(0.05)
        return found

    assert asyncio.run(offsets()) == [0, 1]

"""One monitor's windows and alerts from any span that their topics still hold, in bounded memory."""

from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing, suppress

import msgspec

from agents.kafka.cluster import Cluster, connect
from agents.kafka.fetcher import Fetcher
from agents.kafka.history import as_shown
from agents.kafka.topics import Topics
from schemas.config.worker import Kafka
from schemas.inputs.records import KafkaRecord
from schemas.messages import Alert, Report, Window, to_milliseconds
from schemas.state import Partition

MOST_WINDOWS = 360
_MOST_ALERTS = 500
_ALERTS_AROUND = 86_400_000  # so that an incident at the edge has its start and its end
_CLOCKS_DIFFER = 60_000


class _Bounds(msgspec.Struct):
    value: float
    expected_lower: float
    expected_upper: float


class _Outline(msgspec.Struct):
    """As much of a report as says whether it is wanted."""

    window: Window | None
    watched: list[_Bounds] = []

    @property
    def oddity(self) -> float:
        """How far its values are from the middle of their usual ranges, in those ranges' widths."""
        return max(
            (
                abs(each.value - (each.expected_lower + each.expected_upper) / 2) / width
                for each in self.watched
                if (width := each.expected_upper - each.expected_lower) > 0
            ),
            default=0,
        )


async def read_past(kafka: Kafka, monitor: str, key: str, times: range) -> dict[str, object]:
    """`key` is the message key of the reports that are wanted: the monitor's, or a group's."""
    topics = Topics(kafka)
    async with connect(kafka) as cluster:
        windows, count = await _windows(cluster, Partition(topics.name("estimates"), 0), monitor, key, times)
        alerts = await _alerts(cluster, Partition(topics.name("alerts"), 0), monitor, times)
    return {"windows": windows, "is_thinned": count > len(windows), "alerts": alerts}


async def records_since(cluster: Cluster, partition: Partition, time: int) -> AsyncGenerator[KafkaRecord, None]:
    """Nothing is published before the time that it is about, though it may be long after."""
    start = (await cluster.offsets([partition], max(time - _CLOCKS_DIFFER, 0)))[partition]
    if start >= 0:
        with closing(Fetcher(cluster, min_bytes=0)) as fetcher:
            fetcher.positions[partition] = start
            async for fetched in fetcher.to_end():
                for record in fetched.records():
                    yield record


async def _windows(
    cluster: Cluster, partition: Partition, monitor: str, key: str, times: range
) -> tuple[list[Report], int]:
    """The most unusual of each stretch of the span, and how many there were in all."""
    own_key = monitor.encode()
    wanted_key = key.encode()
    outline_of = msgspec.json.Decoder(_Outline).decode
    kept: dict[int, tuple[float, bytes]] = {}  # by stretch
    latest = times.start - 1
    count = 0
    async with aclosing(records_since(cluster, partition, times.start)) as records:
        async for record in records:
            with suppress(msgspec.MsgspecError):  # not ours
                if record.key not in (own_key, wanted_key) or not (outline := outline_of(record.value or b"")).window:
                    continue
                start = to_milliseconds(outline.window.start)
                if start >= times.stop:
                    break
                if record.key == wanted_key and start > latest:
                    latest = start
                    count += 1
                    stretch = MOST_WINDOWS * (start - times.start) // len(times)
                    if stretch not in kept or outline.oddity > kept[stretch][0]:
                        kept[stretch] = outline.oddity, record.value or b""
    return [msgspec.json.decode(data, type=Report) for _, data in kept.values()], count


async def _alerts(cluster: Cluster, partition: Partition, monitor: str, times: range) -> list[dict[str, object]]:
    """Of too many, those that lead up to the span's end."""
    found: deque[dict[str, object]] = deque(maxlen=_MOST_ALERTS)
    async with aclosing(records_since(cluster, partition, times.start - _ALERTS_AROUND)) as records:
        async for record in records:
            with suppress(msgspec.MsgspecError):
                alert = msgspec.json.decode(record.value or b"", type=Alert)
                time = to_milliseconds(alert.window.start) if alert.window else record.timestamp
                stop = times.stop + _ALERTS_AROUND * (alert.state == "resolved" and len(found) < _MOST_ALERTS)
                if alert.monitor == monitor and times.start - _ALERTS_AROUND <= time < stop:
                    found.append(as_shown(alert, record.timestamp))
    return list(found)

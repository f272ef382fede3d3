"""Drives the engine from the changes that a topic's shards publish. It is told the time, and knows no broker."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from agents.engine.counting.watermark import Watermark
from agents.engine.estimation import LONG_PAST, Estimation, Message
from agents.engine.summing.chain import Chain, Link
from agents.engine.summing.coverage import Coverage
from agents.engine.summing.spool import Spool
from agents.engine.summing.stream_time import SETTLE, StreamTime
from agents.engine.summing.totals import Totals
from cc_core.sketching.batch import NO_TIME
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.messages import Alert, Problem, Report, to_datetime, to_milliseconds
from schemas.state import (
    Beginning,
    Change,
    ChangeHeader,
    Cursor,
    EstimationState,
    Heartbeat,
    Origin,
    Partition,
    Published,
    ShardState,
)

_PLAUSIBLE = 86_400_000  # how far ahead a wrong clock or a wrong zone can be. A later update is in no window
_LONGEST_BROKEN = 86_400_000


class TopicDriver:
    """Each turn is `sum_shards`, `close_windows` for as long as there is time, and `with_windows`."""

    def __init__(self, kafka: Kafka, monitor: Monitor, origin: Origin, state: EstimationState, said: Published) -> None:
        self._spool = Spool()
        is_cut = any(map(any, origin.starts.values()))
        beginning = origin.beginning or Beginning(has_expired=is_cut and monitor.start == "earliest")
        self.estimation = Estimation(origin.monitor, monitor, self._spool, state, beginning)
        self.coverage = Coverage(kafka, said.offsets)
        self.gaps: list[Partition] = []  # whose changes were gone before the windows had them, for the driver to tell
        self._kafka = kafka
        self._monitor = monitor
        self._origin = origin
        self._chains: dict[Partition, Chain] = defaultdict(lambda: Chain(self._spool))
        self._latest: dict[Partition, Change] = {}  # read for the totals, and kept for the windows
        self._cursors = dict(state.cursors)
        self._time = StreamTime(said.newest, said.newest_since)
        self._published_to = said.next_pane  # windows that close again after a failover are not published again
        self._most_updates = 0
        self._most_at = 0  # when a report first had so many
        self._late = said.late
        self._sound_at: int | None = None  # when it was last not broken
        self._is_closing = False
        self._is_first_start = said.is_first_start

    def close(self) -> None:
        self._spool.close()

    def take_change(self, data: bytes, position: int, now: int) -> None:
        """Or a snapshot. Raises DamagedError."""
        header = ChangeHeader.from_bytes(data)
        if header.generation == self._origin.generation:
            self._chains[header.partition].add(header, data, position, now)

    def take_heartbeat(self, heartbeat: Heartbeat) -> None:
        if heartbeat.generation == self._origin.generation:
            self.coverage.take(heartbeat)

    def take_reports(self, published: Iterable[tuple[int, Report]]) -> None:
        """Compaction can leave only what a deposed worker stored. The reports still tell how far it got."""
        for time, report in published:
            if report.generation == self._origin.generation:
                self._note_updates(report.updates, time)

    def _note_updates(self, updates: int, time: int) -> None:
        if updates > self._most_updates:
            self._most_updates = updates
            self._most_at = time

    def sum_shards(self, partitions: Sequence[Partition], now: int, faults: Sequence[Problem] = ()) -> Report:
        """The heading of the all-time report, given the partitions that the monitor's topics have now."""
        if not faults:
            self._advance_totals()
        covered = self.coverage.of(self.estimation.totals.marks, partitions, now)
        absent = [
            Problem("no_topic", f"Topic {topic} does not exist. Create it, or correct the monitor's topic.")
            for topic in self._monitor.topic
            if all(partition.topic != topic for partition in partitions)
        ]
        heading = self.estimation.heading(covered.partitions, [*faults, *covered.faults], absent + covered.pauses)
        self._note_updates(heading.updates, now)
        all_covered = covered.partitions.covered == covered.partitions.total
        # Records that were compacted before they were counted again give fewer updates, and still lack nothing.
        is_no_older = heading.updates == self._most_updates or (covered.as_of or 0) > self._most_at
        is_whole = all_covered and not absent and is_no_older
        as_of = covered.as_of if is_whole else None
        status = heading.status
        if status == "ok" and not is_whole:
            status = "partial"
        elif status == "ok" and (as_of is None or self._is_long_ago(as_of, now)):
            status = "catching_up"
        if status != "broken" or self._sound_at is None:
            self._sound_at = now
        when = None if as_of is None else to_datetime(as_of)
        return replace(heading, status=status, updates=self._most_updates, as_of=when, lag=covered.lag)

    def _is_long_ago(self, time: int, now: int) -> bool:
        return now - time > self._kafka.max_lag + self._kafka.publish_interval

    def _advance_totals(self) -> None:
        """By each shard's changes. After a fork or a gap, every shard is summed again from its snapshot."""
        held = self.estimation.totals.marks
        links: dict[Partition, list[Link]] = {}
        again = False
        for partition, target in self.coverage.furthest.items():
            chain = self._chains[partition]
            route = chain.route(held[partition], target) if partition in held else None
            if route and not route.undone:
                links[partition] = route.done
            elif history := chain.history(target):
                links[partition] = history
                again = again or partition in held
        if again:
            self.estimation.totals = Totals(self._monitor.questions)
            links = {each: self._chains[each].history(mark) or [] for each, mark in self.coverage.furthest.items()}
        for partition, own in links.items():
            for link in own:
                change = self._chains[partition].read(link)
                self.estimation.totals.add(change)
                self._latest[partition] = change

    def close_windows(self, heading: Report, now: int) -> Iterator[list[Message]]:
        """Those that every partition is done with, some at a time. The caller may stop at any yield.

        In a backlog one partition can be days ahead of another. Its changes then wait until their panes are near.
        """
        windows = self.estimation.windows
        windowing = self._monitor.windowing
        if not (windows and windowing and heading.status in ("ok", "catching_up")):
            return
        self._is_closing = True
        # At a first start, what was over before anyone watched is history, however lately it happened.
        self.estimation.long_past = self._kafka.max_lag if self._is_first_start else LONG_PAST
        self._read_the_time(now)
        states = self.estimation.totals.states
        watermarks = {each: Watermark(state.watermark) for each, state in states.items()}
        waiting = {each: self._way_on(each, state, now) for each, state in states.items()}
        while True:
            passed = {each: self._passed(each, not links, now) for each, links in waiting.items()}
            least = min(passed.values())
            if least > NO_TIME:
                self.estimation.follow_clocks(watermarks, {each: state.lately for each, state in states.items()})
            for messages in self.estimation.close_windows(windowing.first_open(min(least, now)), len(passed), now):
                yield list(filter(self._is_new, messages))
            behind = [each for each, links in waiting.items() if links and passed[each] <= least + windowing.slide]
            if not behind:
                break
            for partition in behind:
                self._add_to_windows(partition, waiting[partition].popleft(), now)
            yield []
        self._is_closing = False

    def _read_the_time(self, now: int) -> None:
        states = self.estimation.totals.states
        times = [time for each in states.values() for time in Watermark(each.watermark).latest_times]
        newest = max((time for time in times if NO_TIME < time <= now), default=self._time.newest)
        oldest = min((as_of for as_of in map(self.coverage.as_of, states) if as_of is not None), default=None)
        self._time.observe(newest, oldest, now, self._kafka.stale_after)

    def _way_on(self, partition: Partition, state: ShardState, now: int) -> deque[Link]:
        """The changes that the totals hold and the windows do not. Those of a branch that was left are taken out."""
        assert self.estimation.windows and self._monitor.windowing
        target = self.estimation.totals.marks[partition]
        cursor = self._cursors.setdefault(partition, Cursor(self._origin.start_of(partition)))
        route = self._chains[partition].route(cursor.mark, target)
        if route is None:
            watermark = Watermark(state.watermark)
            latest = max(watermark.lead, *(time for time in watermark.latest_times if time <= now + _PLAUSIBLE))
            self.estimation.windows.lost_before(latest // self._monitor.windowing.slide + 1)
            self._cursors[partition] = Cursor(target, state.updates, watermark.time)
            self.gaps.append(partition)
            return deque()
        for link in route.undone:
            self._add_to_windows(partition, link, now, undo=True)
        return deque(route.done)

    def _add_to_windows(self, partition: Partition, link: Link, now: int, undo: bool = False) -> None:
        assert self.estimation.windows and self._monitor.windowing and link.after
        change = self._latest.pop(partition, None)
        if change is None or (change.after, change.mark) != (link.after, link.mark):
            change = self._chains[partition].read(link)
        self.estimation.windows.add(change, (now + _PLAUSIBLE) // self._monitor.windowing.slide, undo)
        if undo:
            self._cursors[partition] = Cursor(link.after, change.state.updates)
        else:
            self._cursors[partition] = Cursor(link.mark, change.state.updates, Watermark(change.state.watermark).time)

    def _passed(self, partition: Partition, has_all: bool, now: int) -> int:
        """A watermark that is ahead of the time says nothing of how far its partition has been read."""
        time = self._cursors[partition].time
        own = time if time <= now + SETTLE else NO_TIME
        return max(own, self._time.passed(self.coverage.as_of(partition))) if has_all else own

    def _is_new(self, message: Message) -> bool:
        assert self._monitor.windowing and message.window
        if self._published_to is None or (isinstance(message, Alert) and not message.historical):
            return True
        return to_milliseconds(message.window.end) > self._published_to * self._monitor.windowing.slide

    def with_windows(self, heading: Report, now: int) -> Report:
        """With its late updates. It is not ok while windows, and so alerts, are still being caught up on."""
        windows = self.estimation.windows
        windowing = self._monitor.windowing
        if not (windows and windowing and heading.status in ("ok", "catching_up")):
            return heading
        self._late = max(sum(each.updates for each in self._cursors.values()) - windows.updates, self._late)
        heading = replace(heading, late=self._late)
        due_at = NO_TIME if windows.next is None else (windows.next + 1) * windowing.slide + windowing.grace
        if self._is_closing and self._is_long_ago(due_at, now):
            return replace(heading, status="catching_up")
        if heading.status == "ok":
            self._is_first_start = False
        return heading

    @property
    def has_latest_window(self) -> bool:
        """Not while it is closing again the windows that were published before a failover."""
        windows = self.estimation.windows
        return windows is not None and windows.next is not None and windows.next >= (self._published_to or windows.next)

    def published(self) -> Published:
        windows = self.estimation.windows
        if windows and windows.next is not None:
            self._published_to = max(windows.next, self._published_to or windows.next)
        return Published(
            generation=self._origin.generation,
            offsets=sorted(self.coverage.floor.items()),
            next_pane=self._published_to,
            late=self._late,
            newest=self._time.newest,
            newest_since=self._time.since,
            is_first_start=self._is_first_start,
        )

    def prune(self, now: int) -> None:
        """Windows wait for a monitor that is broken, since that may be put right, but not without end."""
        windows_wait = self.estimation.windows and now - (self._sound_at or now) < _LONGEST_BROKEN
        for partition, chain in self._chains.items():
            cursor = self._cursors.get(partition, Cursor(self._origin.start_of(partition)))
            chain.prune(cursor.mark.offset if windows_wait else None, now)

    def stored(self, position: int) -> EstimationState:
        """`position` is how far the change log has been read."""
        needed = [each for each in map(Chain.first_position, self._chains.values()) if each is not None]
        return replace(self.estimation.stored(), position=min([position, *needed]), cursors=list(self._cursors.items()))

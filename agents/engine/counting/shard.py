"""One partition's summaries with its next offset."""

import secrets
from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from agents.engine.counting import lately
from agents.engine.counting.fields import Unsummed, summed_by_value
from agents.engine.counting.refusals import add_refusals, refusal_of, turned_away
from agents.engine.counting.roster import NO_GROUP, Roster
from agents.engine.counting.watermark import Watermark
from agents.engine.series import MONITOR, has_all_time, of_group
from cc_core.keys.table import Table
from cc_core.sketching.batch import NO_TIME, Batch, grouped
from cc_core.summaries.bundle import NO_PANE, Bundle, Integers, Labels
from cc_core.summaries.tally import Tally
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.inputs.tables.repeats import Repeats
from schemas.inputs.tables.row_store import RowStore
from schemas.inputs.updates import Memory
from schemas.messages import LATE
from schemas.state import Change, ChangeLog, Mark, Partition, Refusal, Seat, ShardState

MOST_WAITING = 2**18  # rows: a driver cuts a change when its shards hold so many

_SUMMED_TOGETHER = 2**14  # updates: for fewer, the calls cost more than the work
_MOST_UNPROJECTED = 2**16  # rows of all time


def empty_snapshot(monitor: Monitor, generation: int, partition: Partition, start: Mark, topic_id: bytes) -> Change:
    return Change(
        generation=generation,
        partition=partition,
        after=None,
        mark=start,
        state=ShardState(topic_id),
        seats={},
        refusals={},
        summaries=Bundle.sum(monitor.questions.layout, []),
    )


class Shard:
    """Its totals are a pure function of the records before `offset`, however they were batched.

    `count` takes updates in, and is cheap. `cut` gives what it has gained since the last cut, by pane and by series.
    It keeps only its totals of all time, which `snapshot` gives.
    """

    def __init__(
        self, monitor: Monitor, history: Iterable[Change], in_order: bool = True, is_topic: bool = True
    ) -> None:
        """`history` is a snapshot, and then the changes since.

        Unless records are `in_order` of time, none is late. A file may also hold several partitions in turn.
        """
        self._monitor = monitor
        self._layout = monitor.questions.layout
        self._keeping = monitor.questions.in_transit
        self._in_order = in_order
        self._writer = secrets.randbits(62) + 1
        self._totals = Tally(self._layout, self._keeping, _MOST_UNPROJECTED)
        seats: dict[str, Seat | None] = {}
        for change in history:
            self._layout.require(change.summaries.layout)
            self._totals.add(change.summaries.only(has_all_time).of_all_time())
            seats |= change.seats
        state = change.state
        self._generation = change.generation
        self.partition = change.partition
        self.mark = change.mark  # at the last cut
        self.offset = change.mark.offset
        self.topic_id = state.topic_id
        self.leader_epoch = state.leader_epoch
        self.updates = state.updates
        self.filtered = state.filtered
        self.rejected = Counter(state.rejected)
        self.lately = state.lately
        self._rejected_by_pane: lately.Rejected = {}
        self.watermark = Watermark(state.watermark)
        self.has_gaps = state.has_gaps
        self.witness = state.witness
        self.rows = RowStore(state.rows, is_logged=is_topic) if monitor.upsert else None
        self._repeats = None
        if monitor.debezium and not monitor.upsert:
            self._repeats = Repeats(state.repeats or ChangeLog(unseen_past=state.updates > 0), ordered=is_topic)
        seated = {name: seat for name, seat in seats.items() if seat}
        self._roster = Roster(monitor.max_groups, seated, state.waiting, state.refusal)
        self._unsummed: list[tuple[Batch, Integers, Integers]] = []  # with each update's pane, and its group's label
        self._unsummed_updates = 0
        self._gained = Tally(self._layout, self._keeping, MOST_WAITING)
        self._unsummed_fields: list[Unsummed] = []
        self._gained_by_fields = Tally(self._layout, self._keeping, MOST_WAITING)
        self._refusals: dict[int, Refusal] = {}
        self._large_panes: dict[tuple[int, str], Table | None] = {}  # by series too. None once it has outgrown that

    @property
    def memory(self) -> Memory | None:
        """The decoder moves it on."""
        return self.rows or self._repeats

    @property
    def waiting(self) -> int:
        """The rows that wait for a cut."""
        changed = len(self.rows.changed) if self.rows else 0
        return self._unsummed_updates + self._gained.weight + self._gained_by_fields.weight + changed

    def count(self, decoded: Decoded, next_offset: int) -> None:
        """Take in every record before `next_offset`."""
        batch = decoded.batch if self._keeping.named else decoded.batch.nameless()
        panes = self._panes_of(batch)
        if decoded.fields and batch.updates:
            self._unsummed_fields.append(Unsummed(batch, panes, decoded.fields))
        if decoded.groups is None:
            self._hold(batch, panes, np.full(batch.updates, NO_GROUP))
        else:
            start = 0
            for labels, seat_changes in self._roster.runs(decoded.groups):
                rows = np.arange(start, start + len(labels))
                start += len(labels)
                self._hold(batch.rows(rows), panes[rows], labels)
                if seat_changes:
                    self._sum_by_key()
        self.updates += batch.updates
        self.filtered += decoded.filtered
        self.rejected.update(error.reason for error in decoded.rejected.values())
        self.lately = lately.with_lag(lately.moved_on(self.lately, decoded, self._keeping.named), decoded)
        if decoded.rejected and (windowing := self._monitor.windowing):
            lately.add_rejected(self._rejected_by_pane, lately.by_pane(decoded, windowing.slide))
        self.offset = next_offset

    def _panes_of(self, batch: Batch) -> Integers:
        """An update that is late is in no pane."""
        windowing = self._monitor.windowing
        if windowing is None or batch.times is None:
            return np.full(batch.updates, NO_PANE)
        if self._in_order:
            before = self.watermark.time
            on_time = self.watermark.on_time(batch.times, windowing.grace, windowing.slide)
            if not on_time.all():  # each is noted in the pane of the latest record before it, for a page to tell of
                came_at = np.maximum.accumulate(np.where(on_time, batch.times, before))[~on_time]
                panes, counts = np.unique(came_at[came_at > NO_TIME] // windowing.slide, return_counts=True)
                late = {pane: {LATE: count} for pane, count in zip(panes.tolist(), counts.tolist(), strict=True)}
                lately.add_rejected(self._rejected_by_pane, late)
        else:
            on_time = batch.times != NO_TIME
            self.watermark.on_time(batch.times[~on_time][:1], 0, 1)  # which only notes that some have no time
        return np.where(on_time, batch.times // windowing.slide, NO_PANE)

    def _hold(self, batch: Batch, panes: Integers, labels: Integers) -> None:
        if batch.updates:
            self._unsummed.append((batch, panes, labels))
            self._unsummed_updates += batch.updates
        if self._unsummed_updates >= _SUMMED_TOGETHER:
            self._sum_by_key()

    def _sum_by_key(self) -> None:
        """By seat too. What has no seat gets the monitor's name, since it counts for that alone."""
        if self._unsummed_fields:
            self._gained_by_fields.add(summed_by_value(self._monitor, self._unsummed_fields))
            self._unsummed_fields = []
        if not self._unsummed:
            return
        batches, *columns = zip(*self._unsummed, strict=True)
        batch = Batch.joined(batches)
        panes, seats = map(np.concatenate, columns)
        self._unsummed = []
        self._unsummed_updates = 0
        names = [MONITOR, *map(of_group, self._roster.names)]
        labels = Labels(panes, np.maximum(seats + 1, 0), np.ones(batch.updates, np.int64))
        self._gained.add(Bundle.of(self._layout, batch, names, labels, self._keeping.ignored))
        refused = np.flatnonzero((seats < NO_GROUP) & (panes != NO_PANE))
        if len(refused):
            seated = self._roster.names, turned_away(self._roster.names)
            by_pane = {pane: refusal_of(seats[refused[rows]], *seated) for pane, rows in grouped(panes[refused])}
            add_refusals(self._refusals, by_pane)

    def cut(self) -> Change:
        self._sum_by_key()
        gained = self._gained.take()
        if self._roster.names:
            of_groups = gained.only(lambda series: series != MONITOR)
            gained = Bundle.sum(self._layout, [gained.as_one_series(MONITOR), of_groups])
        gained = Bundle.sum(self._layout, [gained, self._gained_by_fields.take()])
        gained = self._with_outgrown_projected(gained.kept(self._keeping))
        self._totals.add(gained.only(has_all_time).of_all_time())
        after = self.mark
        self.mark = Mark(self.offset, self._writer)
        if self.rows and self.rows.changed:
            self.rows.notes = replace(self.rows.notes, head=self.mark)
        change = self._change(after, self._roster.take_changed_seats(), gained)
        change = replace(change, refusals=self._refusals, rejected=self._rejected_by_pane)
        self._refusals = {}
        self._rejected_by_pane = {}
        return change

    def _with_outgrown_projected(self, gained: Bundle) -> Bundle:
        """A large table is projected if its pane has outgrown a table anyway. Else each sum of it would do so again."""
        large = gained.sizes() > self._keeping.exact_keys // 2
        earlier = self._large_panes
        self._large_panes = {}
        for at in np.flatnonzero(large).tolist():
            label = int(gained.labels.panes[at]), gained.names[gained.labels.series[at]]
            so_far = earlier.get(label, Table.empty())
            if so_far is not None:
                so_far = Table.net([so_far, gained.rows_of(at).nameless()])
            large[at] = not self._keeping.fits(so_far)
            self._large_panes[label] = None if large[at] else so_far
        return gained.projected(large)

    def snapshot(self) -> Change:
        """Only straight after a cut. A group that has lost updates has no summary, since none would be reported."""
        assert self.offset == self.mark.offset
        whole = {MONITOR, *map(of_group, self._roster.whole)}
        self._totals.replace([part.only(whole.__contains__) for part in self._totals.parts])
        return self._change(None, self._roster.seats(), self._totals.kept())

    def _change(self, after: Mark | None, seats: dict[str, Seat | None], summaries: Bundle) -> Change:
        state = ShardState(
            topic_id=self.topic_id,
            leader_epoch=self.leader_epoch,
            updates=self.updates,
            filtered=self.filtered,
            rejected=dict(self.rejected),
            watermark=self.watermark.stored(),
            refusal=self._roster.refusal(),
            waiting=self._roster.waiting(),
            repeats=self._repeats.log() if self._repeats else None,
            lately=self.lately,
            rows=self.rows.notes if self.rows else None,
            has_gaps=self.has_gaps,
            witness=self.witness,
        )
        return Change(
            generation=self._generation,
            partition=self.partition,
            after=after,
            mark=self.mark,
            state=state,
            seats=seats,
            refusals={},
            summaries=summaries,
        )

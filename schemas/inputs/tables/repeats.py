"""Debezium delivers at least once, and reads tables again. This tells which of a partition's events are new.

PostgreSQL's positions are not in the order of commits, and events can share one. So the latest events are
known by their digests. Only an event that is behind all of those, in position and in time, is taken for a
repeat unseen. MySQL gives one position to all of a compressed transaction, which may hold the same change twice.
"""

import re
from collections import OrderedDict, deque
from contextlib import suppress
from typing import Any

import msgspec
from xxhash import xxh3_64_intdigest

from schemas.rejections import RejectedError
from schemas.state import ChangeLog, SourceTable

_REMEMBERED = 1024
_REMEMBERED_UNORDERED = 500_000
_MOST_TABLES = 1000
_SAME_RUN = 10**9  # nanoseconds: a connector takes longer than this to start again
_DIGITS = re.compile(r"\d{1,19}")
_OF_MARIADB = re.compile(r"\d+-\d+-(\d{1,18})")
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]{1,19}")
_WITHIN_A_COMMIT = "change_lsn", "event_serial_no", "scn", "rs_id", "ssn"  # tell two equal changes apart
_ENCODE = msgspec.msgpack.Encoder(enc_hook=repr).encode


def digest(*parts: Any) -> int:
    try:
        return xxh3_64_intdigest(_ENCODE(parts))
    except (ValueError, OverflowError, msgspec.MsgspecError):
        return xxh3_64_intdigest(ascii(parts).encode())


def _whole(value: Any) -> int:
    return value if type(value) is int and 0 <= value < 2**63 else 0


def _position(source: dict[str, Any]) -> list[int]:
    """Empty for a connector whose positions are not known here."""
    if type(lsn := source.get("lsn")) is int and 0 < lsn < 2**63:
        sequence = source.get("sequence")
        committed = _DIGITS.match(sequence, 2) if type(sequence) is str else None
        return [int(committed[0]) if committed else 0, lsn]
    if type(file := source.get("file")) is str and (number := _DIGITS.fullmatch(file.rpartition(".")[2])):
        return [int(number[0]), _whole(source.get("pos")), _whole(source.get("row"))]
    if type(gtid := source.get("gtid")) is str and (number := _OF_MARIADB.fullmatch(gtid)):
        return [0, int(number[1]), _whole(source.get("row"))]  # its binlog in InnoDB places only whole transactions
    return []


def _change_number(source: dict[str, Any]) -> list[int]:
    """Return the position of a change of SQL Server, Db2 or Oracle, or nothing for any other connector.

    It begins with the commit. Where the connector does not give that, changes have no order, and all are at 0.
    """
    commit = source.get("commit_lsn") or source.get("commit_scn")
    change = source.get("change_lsn") or source.get("scn")
    if not change:
        return []
    base = 16 if source.get("change_lsn") else 10
    parts = _HEXADECIMAL.findall(f"{commit} {change}") if commit else []
    with suppress(ValueError):
        return [0, 0, 0, 0, *(_whole(int(each, base)) for each in parts[:6])]  # longer than any other connector's
    return []


def _made(event: dict[str, Any]) -> int:
    """When the connector made it, in nanoseconds."""
    if type(made := event.get("ts_ns")) is int and 0 < made < 2**63:
        return made
    return _whole(_whole(event.get("ts_ms")) * 10**6)


class _Rows:
    """The rows as each MySQL position has left them so far. A file's events are in order only row by row."""

    def __init__(self) -> None:
        self._since: OrderedDict[int, int] = OrderedDict()  # when the connector made the event that left it so

    @staticmethod
    def _states(event: dict[str, Any], position: list[int]) -> list[int]:
        return [digest(position[:2], event["source"].get("table"), event.get(image)) for image in ("before", "after")]

    def note(self, event: dict[str, Any], position: list[int], made: int) -> None:
        before, after = self._states(event, position)
        if event.get("before") is not None:  # "no row" stands for every row that was deleted
            self._since.pop(before, None)
        self._since[after] = made
        if len(self._since) > _REMEMBERED_UNORDERED:
            self._since.popitem(last=False)

    def restored(self, event: dict[str, Any], position: list[int]) -> int | None:
        """For a change that was seen: when its transaction undid it, and so could make it again."""
        before, after = self._states(event, position)
        return None if event.get("after") is not None and after in self._since else self._since.get(before)


class Repeats:
    """A pure function of the events so far. A file may hold several partitions in turn: it is not `ordered`."""

    def __init__(self, log: ChangeLog, ordered: bool = True) -> None:
        self._log, self._ordered = log, ordered
        self._recent = dict(log.recent)
        self._order = deque(self._recent)
        self._hollow = deque(log.hollow, maxlen=256)
        self._latest: tuple[object, SourceTable] = None, SourceTable()  # with what names it
        self._most = _REMEMBERED if ordered else _REMEMBERED_UNORDERED
        self._half = self._most // 2
        self._rows = None if ordered else _Rows()

    def log(self) -> ChangeLog:
        return msgspec.structs.replace(self._log, recent=list(self._recent.items()), hollow=list(self._hollow))

    @property
    def snapshot_again(self) -> tuple[list[int], int] | None:
        return self._log.snapshot_again

    def table(self, event: dict[str, Any]) -> SourceTable:
        try:
            source = event["source"]
            parts = source.get("name"), source.get("db"), source.get("schema"), source.get("table")
        except (KeyError, AttributeError):
            parts = None, None, None, None
        if parts != self._latest[0] or type(parts[3]) is not str:
            tables, name = self._log.tables, ascii(parts)[:300]
            if name not in tables:
                if len(tables) >= _MOST_TABLES:
                    del tables[min(tables, key=lambda each: (tables[each].newest_time, each))]
                tables[name] = SourceTable()
            self._latest = parts, tables[name]
        return self._latest[1]

    @property
    def has_hollow_rows(self) -> bool:
        return bool(self._hollow)

    def note_hollow(self, row: Any) -> None:
        self._hollow.append(digest(row))

    def was_hollow(self, row: Any) -> bool:
        return digest(row) in self._hollow

    def is_new(self, event: dict[str, Any], table: SourceTable) -> bool:
        """Raises RejectedError for a row that was read again and may or may not have been counted."""
        source = event.get("source")
        if type(source) is not dict:
            return True
        operation, position = event["op"], _position(source)
        if operation == "r" and str(source.get("snapshot")).lower() == "incremental":
            if table.snapshot:
                return False
            raise RejectedError("repeated_snapshot", "an incremental snapshot read a row that may have been counted")
        # The last commit before it may be given otherwise after a restart, so that is left out.
        known_by: list[Any] = position[1:] if len(position) == 2 else position
        if not position:
            self._note_unplaced(event, source, table)
            if operation == "r" or not (position := _change_number(source)):
                return True
            known_by = [*position, *map(source.get, _WITHIN_A_COMMIT)]
        mark = digest(known_by, source.get("table"), operation, event.get("before"), event.get("after"))
        made, recent, own = _made(event), self._recent, mark
        if mark in recent:
            if (twin := self._twin(mark, made, event, position, table)) is None:
                return False
            mark = twin
        elif operation != "r" and not self._advance(table, position, _whole(source.get("ts_ms")), made, operation):
            return False
        if len(position) == 3 and operation != "r":
            table.last = own, made
            if self._rows:
                self._rows.note(event, position, made)
            if table.replaying:
                table.replaying = False
                raise RejectedError("repeated_transaction", "a change that seemed to come again was made twice")
        if operation == "r":
            self._check_snapshot(source, [*known_by, _whole(source.get("txId"))], position, made, table)
        if mark not in recent:
            self._order.append(mark)
            if len(recent) >= self._most:
                del recent[self._order.popleft()]
        recent[mark] = made
        self._log.count += 1
        if self._log.count % self._half == 0:  # so that `forgotten` covers every digest before that goes
            for each in self._log.tables.values():
                each.forgotten, each.passed = each.passed, each.newest
        return True

    def _note_unplaced(self, event: dict[str, Any], source: dict[str, Any], table: SourceTable) -> None:
        """Notice a second snapshot of a database whose snapshots have no place among its changes."""
        if event["op"] == "r":
            name = digest(source.get("commit_lsn"), source.get("scn"))
            self._check_snapshot(source, [name], [], _made(event), table)
        elif self._ordered:
            table.has_changed = True

    def _twin(self, mark: int, made: int, event: dict[str, Any], position: list[int], table: SourceTable) -> int | None:
        """For an event that equals a recent one: its own digest, or None if it is a repeat.

        Equal events are twins if one run of the connector made them. That takes a table with no primary key, or a
        compressed transaction. Each twin in the log has a digest of its own, so a replay may end between two of them.
        """
        recent, operation = self._recent, event["op"]
        if operation == "r":
            return mark if 0 < made - recent[mark] < _SAME_RUN else None
        may_be = table.compressed or (operation == "c" and position == table.newest)
        still_open = self._ordered and table.compressed and position[:2] == table.newest[:2]
        unbroken = still_open and 0 <= made - table.last[1] < _SAME_RUN
        restored = self._rows.restored(event, position) if self._rows and len(position) == 3 else None
        if restored is not None and operation != "c" and 0 < made - restored < _SAME_RUN:
            may_be = unbroken = True
        link = mark
        for _ in range(_REMEMBERED):
            if (earlier := recent.get(link)) is None:
                break
            recent[link] = max(made, earlier)
            if not (may_be and made > earlier and (unbroken or made - earlier < _SAME_RUN)):
                if restored is not None:
                    raise RejectedError("repeated_transaction", "a change may have come again, or been made twice")
                if still_open:  # a pause looks like a restart, but only a replay runs to the end
                    table.replaying = mark != table.last[0]
                return None
            link = digest(link)
        return link

    def _advance(self, table: SourceTable, position: list[int], time: int, made: int, operation: str) -> bool:
        """For a change that equals no recent one. False if it is behind them all."""
        if position <= table.forgotten:
            if position == table.forgotten or (table.compressed and position[:2] == table.forgotten[:2]):
                if table.compressed and made - self._recent[self._order[-1]] >= _SAME_RUN:
                    raise RejectedError("repeated_transaction", "the connector paused in a long compressed transaction")
            elif self._ordered:
                if time <= table.newest_time:
                    return False
                table.newest = table.passed = table.forgotten = []  # the log has begun anew, as on another server
        if position > table.newest:
            table.newest = position
        elif len(position) == 3 and position[:2] == table.newest[:2] and operation != "c":
            table.compressed = True  # a create may share a position anyway: a new key is a delete and a create
        if time > table.newest_time:
            table.newest_time = time
        return True

    def _check_snapshot(
        self, source: dict[str, Any], name: list[int], position: list[int], made: int, table: SourceTable
    ) -> None:
        begins = str(source.get("snapshot")).startswith("first")
        if table.snapshot:
            again = name != table.snapshot or (begins and table.snapshot_began) or table.snapshot_again
        else:
            again = self._log.unseen_past or bool(table.newest and (self._ordered or table.newest[1:] <= position[1:]))
        if not (again or table.has_changed):
            table.snapshot, table.snapshot_began = name, table.snapshot_began or begins
            return
        latest, table.snapshot_again = self._log.snapshot_again, True
        if latest is None or latest[0] != name:
            self._log.snapshot_again = name, made // 10**6
        raise RejectedError("repeated_snapshot", "a new snapshot read a row that may have been counted")

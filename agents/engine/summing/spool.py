"""Bytes that wait their turn, in a temporary SQLite database that spills to disk. It is only ever a cache."""

import sqlite3
import threading
from typing import Any


class Spool:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._database = sqlite3.connect("", check_same_thread=False, isolation_level=None)
        self._database.executescript("PRAGMA journal_mode = OFF; CREATE TABLE held (id INTEGER PRIMARY KEY, data BLOB)")

    def _run(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    def put(self, data: bytes) -> int:
        """Returns its ticket."""
        self._count += 1
        self._run("INSERT INTO held VALUES (?, ?)", self._count, data)
        return self._count

    def get(self, ticket: int) -> bytes:
        return self._run("SELECT data FROM held WHERE id = ?", ticket)[0][0]

    def drop(self, ticket: int) -> None:
        self._run("DELETE FROM held WHERE id = ?", ticket)

    def close(self) -> None:
        """A cancelled job's thread may still be reading, and closing under its statement would crash Python."""
        with self._lock:
            self._database.close()

"""Reads one monitor's messages from its partition of the change log, or of the snapshots."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from agents.engine.summing.chain import FORKS_END
from agents.kafka.fetcher import Fetched
from agents.logs import sparingly
from agents.runtime.state.pieces import Assembly, Version, subject_of, version_of
from cc_core import DamagedError
from schemas.state import Origin

HEARTBEAT = "heartbeat"


@contextmanager
def skipping_damage(origin: Origin, offset: int) -> Iterator[None]:
    """What a damaged message held counts as missing."""
    try:
        yield
    except DamagedError as error:
        message = f"monitor {origin.monitor}: skipped the message at offset {offset}: {error}"
        sparingly((origin.monitor, "damaged"), logging.ERROR, message)


class LogReader:
    def __init__(self, origin: Origin, subjects: tuple[str, ...]) -> None:
        """It takes the keys that begin with one of the `subjects`."""
        self.assembly = Assembly()
        self._wanted = tuple(f"{subject}/".encode() for subject in subjects)
        self._heartbeat = subject_of(origin, HEARTBEAT).encode()

    def values_in(self, fetched: Fetched) -> Iterator[tuple[int, bytes, bool]]:
        """Each value that is now complete, after its offset, and with whether it is a heartbeat."""
        for record in fetched.records():
            if not (record.key and record.value):
                continue
            if record.key == self._heartbeat:
                yield record.offset, record.value, True
            elif record.key.startswith(self._wanted):
                found = self.assembly.add(record.key.decode(errors="replace"), record.value, record.offset)
                if found:
                    yield *found, False


class SnapshotKeys:
    """The keys that a monitor has on <app>.snapshots. Only their reader sees them all, so it deletes the stale ones."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._seen_at: dict[str, int] = {}  # in the order that they first came

    def take(self, fetched: Fetched, now: int) -> None:
        for record in fetched.records():
            key = (record.key or b"").decode(errors="replace")
            if record.value is None:
                self._seen_at.pop(key, None)
            elif key.startswith(f"{self._origin.monitor}/"):
                self._seen_at[key] = now

    def stale(self, now: int) -> list[str]:
        """Those of earlier generations and releases, and those that a complete snapshot has replaced for good."""
        versions = {key: version_of(key) for key in self._seen_at}
        ranks = {each: (each.position, at) for at, each in enumerate(versions.values()) if each}
        settled: dict[str, tuple[int, int]] = {}
        for version, rank in ranks.items():
            if all(now - self._seen_at.get(key, now) >= FORKS_END for key in version.piece_keys()):
                settled[version.subject] = max(rank, settled.get(version.subject, rank))

        def is_stale(version: Version | None) -> bool:
            if version is None or int(version.subject.split("/")[1]) < self._origin.sequence:
                return True
            return ranks[version] < settled.get(version.subject, (0, 0))

        return [key for key, version in versions.items() if is_stale(version)]

"""When the group's coordinator last took this worker for a member. aiokafka knows, and tells nobody."""

import math
import time
from typing import Any


class Membership:
    def __init__(self) -> None:
        self._confirmed_at = -math.inf
        self._watched: Any = None

    @property
    def seconds_unconfirmed(self) -> float:
        return time.monotonic() - self._confirmed_at

    async def on_assigned(self, app: Any, /, *_args: Any, **_kwargs: Any) -> None:
        """For Faust's signal. An assignment confirms the membership, and so does each heartbeat that succeeds."""
        self._confirmed_at = time.monotonic()
        coordinator = app.consumer._thread._consumer._coordinator
        if coordinator is not self._watched:
            self._watch(coordinator)

    def _watch(self, coordinator: Any) -> None:
        beat = coordinator._do_heartbeat

        async def watched_beat() -> bool:
            sent_at = time.monotonic()  # an answer that was held up says nothing of the time since
            is_member: bool = await beat()
            if is_member:
                self._confirmed_at = sent_at
            return is_member

        coordinator._do_heartbeat = watched_beat
        self._watched = coordinator

"""When state is written whole again. Too often wastes bytes, and too seldom leaves a successor much to read."""

from agents import clock

_LEAST = 120_000  # bytes of changes
_A_MILLISECOND = 2  # bytes: so time alone brings a small value round in a minute, and 5 MB in an hour and a half


class Allowance:
    """A value is due once the changes since have grown to eight times its size, or to about twice a large one's."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.changes = 0.0  # bytes
        self._since = clock.now()

    @property
    def is_due(self) -> bool:
        earned = self.changes + _A_MILLISECOND * (clock.now() - self._since)
        return earned >= _LEAST + min(8 * self.size, 2 * self.size + 2**20)

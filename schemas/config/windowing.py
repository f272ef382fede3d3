"""How time is cut into windows."""

from dataclasses import dataclass

MOST_SLIDES = 1000  # in a window, each of whose panes is held in memory and added again at every slide


@dataclass(frozen=True)
class Windowing:
    """In milliseconds. Pane i runs from i · slide up to (i + 1) · slide, and a window is the sum of its panes."""

    size: int
    slide: int
    grace: int

    @property
    def panes(self) -> int:
        return self.size // self.slide

    def first_open(self, time: int) -> int:
        """The earliest pane whose grace period has not ended."""
        return (time - self.grace) // self.slide

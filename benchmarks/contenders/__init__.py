"""Programs that the peer benchmark runs, with the arguments BOOTSTRAP TOPIC NAME COUNT.

Each prints "start" after a tenth of COUNT messages, so that start-up and compilation are left out,
and "done" after all of them. It prints how many it has read with each, and runs until it is killed. One that can
read records as they arrive first prints "ready".
"""

import sys

BOOTSTRAP, TOPIC, NAME = sys.argv[1:4]
COUNT = int(sys.argv[4])


class Marks:
    def __init__(self) -> None:
        self.seen = 0
        self.fetched = 0  # bytes, where that is known
        self._is_ready = False
        self._due = [(COUNT // 10, "start"), (COUNT, "done"), (2**62, "")]

    def ready(self) -> None:
        if not self._is_ready:
            self._is_ready = True
            print("ready", file=sys.__stdout__, flush=True)

    def add(self, messages: int = 1) -> None:
        self.seen += messages
        if self.seen >= self._due[0][0]:
            print(
                self._due.pop(0)[1], self.seen, self.fetched, file=sys.__stdout__, flush=True
            )  # Faust redirects the other

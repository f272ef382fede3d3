import sqlite3
from threading import Thread

import pytest

from agents.engine.summing.spool import Spool


def test_closing_waits_for_another_threads_statement_and_refuses_its_next():
    spool = Spool()
    closer, waited = Thread(target=spool.close), []

    class Slow:
        def __conform__(self, _):
            closer.start()
            closer.join(0.2)
            waited.append(closer.is_alive())
            return b"held"

    ticket = spool.put(Slow())
    closer.join()
    assert waited == [True]
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        spool.get(ticket)

import sqlite3
from threading import Thread
from types import SimpleNamespace

import pytest

from agents.pipeline.spool import Spool
from schemas.config.monitor import Monitor
from schemas.state import Share


def test_closing_waits_for_another_threads_statement_and_refuses_its_next():
    spool = Spool(Monitor(topic="t", key="k").questions.layout.empty(), {})
    closer, waited = Thread(target=spool.close), []

    def shares():
        yield "a", Share(0, b"", True)
        closer.start()
        closer.join(0.2)
        waited.append(closer.is_alive())
        yield "b", Share(0, b"", True)

    spool.add_shares(SimpleNamespace(topic="t", partition=0, number=0, pane=0, shares=SimpleNamespace(items=shares)), 0)
    closer.join()
    assert waited == [True]
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        spool.summary(0)

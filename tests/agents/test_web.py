from aiohttp.test_utils import TestClient, TestServer

from agents import clock, reporting
from agents.board import Board
from agents.web import routes
from schemas.config.worker import Config
from schemas.messages import Partitions

CONFIG = Config(kafka={"brokers": "127.0.0.1:1"}, monitors={"m": {"topic": "t", "key": "k"}})


async def fetch(board, path):
    async with TestClient(TestServer(routes(board))) as client:
        response = await client.get(path)
        return response.status, await response.text()


async def test_probes_say_what_is_wrong():
    board = Board(CONFIG)
    assert (await fetch(board, "/healthz"), await fetch(board, "/readyz")) == (
        (200, "ok\n"),
        (503, "starting\n"),
    )
    board.phase, board.heard_from_kafka = None, clock.now() - 60_000
    assert await fetch(board, "/readyz") == (503, "Kafka is not answering\n")
    assert (await fetch(board, "/healthz"))[0] == 200
    board.pulse -= 600_000
    assert (await fetch(board, "/healthz"))[0] == 503


async def test_an_old_report_exports_no_estimates():
    monitor, board = CONFIG.monitors["m"], Board(CONFIG)
    report = reporting.report("m", monitor, monitor.questions.layout.empty(), 0, partitions=Partitions(1, 1))
    board.reports["m"] = clock.now(), report
    assert "cc_estimate{" in (await fetch(board, "/metrics"))[1]
    board.reports["m"] = clock.now() - 60_000, report
    text = (await fetch(board, "/metrics"))[1]
    assert "cc_estimate{" not in text
    assert 'cc_report_status{monitor="m",status="stale"} 1.0' in text

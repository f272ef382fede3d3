from aiohttp.test_utils import TestClient, TestServer

from agents import clock
from agents.pipeline import reporting
from agents.runtime.status import WorkerStatus
from agents.web.server import routes
from schemas.config.worker import Config
from schemas.messages import Partitions

CONFIG = Config(kafka={"brokers": "127.0.0.1:1"}, monitors={"m": {"topic": "t", "key": "k"}})


async def fetch(status, path):
    async with TestClient(TestServer(routes(status))) as client:
        response = await client.get(path)
        return response.status, await response.text()


async def test_probes_say_what_is_wrong():
    status = WorkerStatus(CONFIG)
    assert (await fetch(status, "/healthz"), await fetch(status, "/readyz")) == (
        (200, "ok\n"),
        (503, "starting\n"),
    )
    status.phase, status.heard_from_kafka = None, clock.now() - 60_000
    assert await fetch(status, "/readyz") == (503, "Kafka is not answering\n")
    assert (await fetch(status, "/healthz"))[0] == 200
    status.pulse -= 600_000
    assert (await fetch(status, "/healthz"))[0] == 503


async def test_an_old_report_exports_no_estimates():
    monitor, status = CONFIG.monitors["m"], WorkerStatus(CONFIG)
    report = reporting.report("m", monitor, monitor.questions.layout.empty(), 0, partitions=Partitions(1, 1))
    status.reports["m"] = clock.now(), report
    assert "cc_estimate{" in (await fetch(status, "/metrics"))[1]
    status.reports["m"] = clock.now() - 60_000, report
    text = (await fetch(status, "/metrics"))[1]
    assert "cc_estimate{" not in text
    assert 'cc_report_status{monitor="m",status="stale"} 1.0' in text

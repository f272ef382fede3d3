from aiohttp.test_utils import TestClient, TestServer

from agents import clock
from agents.pipeline import reporting
from agents.runtime.status import WorkerStatus
from agents.web.server import routes
from schemas.config.worker import Config, Web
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


async def test_on_loopback_only_its_own_names_get_the_page():
    async def status(host, path="/page.json", agent="Mozilla/5.0", **web):
        app = routes(WorkerStatus(CONFIG.model_copy(update={"web": Web(**web)})))
        async with TestClient(TestServer(app)) as client:
            return (await client.get(path, headers={"Host": host, "User-Agent": agent})).status

    assert {await status(host) for host in ("localhost:6066", "127.0.0.1", "[::1]:6066")} == {200}
    assert {await status("127.0.0.1.rebound.example:6066", path) for path in ("/", "/page.json", "/metrics")} == {403}
    assert (
        await status("worker", "/metrics", "Prometheus/2.42") == await status("worker", "/healthz", "kube-probe") == 200
    )
    assert await status("Proxy.example", allowed_hosts="proxy.example") == await status("any", bind="0.0.0.0") == 200

from aiohttp.test_utils import TestClient, TestServer
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from agents import clock
from agents.engine.backtest import Backtest
from agents.runtime.status import GroupFigures, WorkerStatus
from agents.web.server import routes
from schemas.config.monitor import Monitor
from schemas.config.worker import Config, Web
from schemas.messages import Report
from tests.engine import updates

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
    (report,) = Backtest("m", monitor).run([])
    status.reports["m"] = clock.now(), report
    assert "cc_estimate{" in (await fetch(status, "/metrics"))[1]
    status.reports["m"] = clock.now() - 60_000, report
    text = (await fetch(status, "/metrics"))[1]
    assert "cc_estimate{" not in text
    assert 'cc_report_status{monitor="m",status="stale"} 1.0' in text


async def test_a_monitor_that_is_catching_up_is_not_called_ok():
    status = WorkerStatus(CONFIG, phase=None)
    (report,) = Backtest("m", CONFIG.monitors["m"]).run([])
    status.reports["m"] = clock.now(), replace(report, status="catching_up", lag=1200)
    assert await fetch(status, "/readyz") == (
        200,
        "catching_up\nmonitor m: catching_up: 1,200 records are still to be counted\n",
    )
    status.reports["m"] = clock.now(), report
    assert await fetch(status, "/readyz") == (200, "ok\n")


async def test_groups_labels_have_no_control_characters_and_stay_apart():
    names = ["\x1b[31m", "\\x1b[31m", "a\0b", "\u202eevil", "CORP\\tom", "é"]
    monitor = Monitor(key="k", group_by="g", alerts=[{"statistic": "total", "above": 0}])
    *of_groups, own = (
        each for each in Backtest("m", monitor).run([updates(names, groups=names)]) if isinstance(each, Report)
    )
    status = WorkerStatus(CONFIG, reports={"m": (clock.now(), own)}, groups={"m": GroupFigures(of_groups, [], 0)})
    text = (await fetch(status, "/metrics"))[1]
    assert text.replace("\n", "").isprintable()
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    for metric in ("cc_group_updates_total", "cc_group_alert_info"):
        labels = {each.labels["group"] for each in samples if each.name == metric}
        assert labels == {"\\x1b[31m'", "\\x1b[31m", "a\\x00b", "\\u202eevil", "CORP\\tom", "é"}


async def test_on_any_address_only_its_own_names_get_the_page():
    async def status(host, path="/page.json", agent="Mozilla/5.0", **web):
        app = routes(WorkerStatus(CONFIG.model_copy(update={"web": Web(**web)})))
        async with TestClient(TestServer(app)) as client:
            return (await client.get(path, headers={"Host": host, "User-Agent": agent})).status

    assert {await status(host) for host in ("localhost:6066", "127.0.0.1", "[::1]:6066")} == {200}
    assert {await status("127.0.0.1.rebound.example:6066", path) for path in ("/", "/page.json", "/metrics")} == {403}
    assert (
        await status("worker", "/metrics", "Prometheus/2.42") == await status("worker", "/healthz", "kube-probe") == 200
    )
    assert await status("Proxy.example", allowed_hosts="proxy.example") == 200
    assert [await status(host, bind="0.0.0.0") for host in ("rebound.example", "10.0.0.7:6066")] == [403, 200]

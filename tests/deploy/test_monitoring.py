import json
import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlencode

from agents.demo.embedded import free_port
from deploy import dashboards
from tests.deployment import eventually, get, webhook

VARIABLES = {"job": "ccount", "monitor": "m", "span": "window", "alpha": "0.5", "rate": "0.02", "__rate_interval": "9s"}


@contextmanager
def running(*command):
    with subprocess.Popen([str(part) for part in command]) as process:
        try:
            yield
        finally:
            process.kill()


def rewrite(file, changes):
    text = file.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    file.write_text(text)
    return file


def queries():
    for dashboard in dashboards.dashboards().values():
        found = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
        found += [annotation["expr"] for annotation in dashboard["annotations"]["list"]]
        for variable in dashboard["templating"]["list"][1:]:
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            found.append(f'count(label_replace({series}, "found", "1", "{label}", ".+")) by (found) and on (found) '
                         'label_replace(vector(1), "found", "1", "", "")')  # fmt: skip
        yield from (re.sub(r"\$(\w+)", lambda match: VARIABLES[match[1]], query) for query in found)


def test_every_panel_has_data_and_an_alert_reaches_the_webhook(any_broker, program, tmp_path):
    rule = {"statistic": "total", "span": "all", "above": 100}
    any_broker.configure(m={"key": "k", "rates": [0.02], "window": "1s", "alerts": [rule], "auto_alert": False})
    any_broker.create_topic(2)
    worker, received, prometheus, alertmanager = any_broker.start(), [], free_port(), free_port()
    files = shutil.copytree(Path(dashboards.__file__).with_name("prometheus"), tmp_path / "files")
    with ExitStack() as stack:
        hook = stack.enter_context(webhook(received))
        routes = rewrite(files / "alertmanager.yml", {":5001": f":{hook}", "group_wait: 5s": "group_wait: 1s"})
        addresses = {
            "alertmanager:9093": f"127.0.0.1:{alertmanager}",
            '"worker-1:6066", "worker-2:6066"': f'"127.0.0.1:{worker.port}"',
        }
        config = rewrite(files / "prometheus.yml", addresses | {"interval: 5s": "interval: 1s"})
        for name, port, *flags in [
            ("prometheus", prometheus, f"--config.file={config}", f"--storage.tsdb.path={tmp_path}/p"),
            (
                "prometheus-alertmanager",
                alertmanager,
                *(f"--config.file={routes}", f"--storage.path={tmp_path}/a", "--cluster.listen-address="),
            ),
        ]:
            stack.enter_context(running(program(name), f"--web.listen-address=127.0.0.1:{port}", *flags))
        any_broker.report()
        assert received == []

        any_broker.produce(b'{"k": %d}' % key for key in range(150))
        (alert,) = eventually(lambda: received)[0]["alerts"]
        assert (alert["status"], alert["labels"]["alertname"]) == ("firing", "CcountMomentChange")
        assert alert["annotations"]["description"] == any_broker.read("alerts")[0]["message"]

        def has_data(query):
            status, body = get(f"http://127.0.0.1:{prometheus}/api/v1/query?{urlencode({'query': query})}")
            assert status == 200, body
            return json.loads(body)["data"]["result"]

        for query in queries():
            print(query)
            eventually(lambda query=query: has_data(query), 20)

import itertools
import json
import re
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import reduce
from operator import getitem
from pathlib import Path
from urllib.parse import urlencode

from agents.demo.embedded import free_port
from deploy import dashboards
from tests.deployment import eventually, get, webhook

VARIABLES = {"job": "ccount", "monitor": "m", "span": "window", "alpha": "0.5", "rate": "0.02", "__rate_interval": "9s"}
VARIABLES |= {"group": 'a"\\b', "field": "status"}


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
        yield from (
            re.sub(r"\$(\w+)|\$\{(\w+):raw\}", lambda match: VARIABLES[match[1] or match[2]], query) for query in found
        )


def test_a_page_has_a_pagerduty_incident_of_its_own_beside_a_warning_and_a_problem(program, tmp_path):
    files = shutil.copytree(Path(dashboards.__file__).with_name("prometheus"), tmp_path / "files")
    (tmp_path / "pagerduty_key").write_text("made-up")
    events, port = [], free_port()
    with webhook(events) as pagerduty:
        changes = {"receiver: webhook": "receiver: pagerduty", "/run/secrets": str(tmp_path), "wait: 5s": "wait: 0s"}
        routes = rewrite(
            files / "alertmanager.yml", changes | {"https://events.pagerduty.com": f"http://127.0.0.1:{pagerduty}"}
        )
        flags = f"--config.file={routes}", f"--storage.path={tmp_path}/a", "--cluster.listen-address="
        with running(program("prometheus-alertmanager"), f"--web.listen-address=127.0.0.1:{port}", *flags):
            eventually(lambda: get(f"http://127.0.0.1:{port}/-/ready")[0] == 200)
            for labels in (
                "CcountLateUpdates severity=warning",
                "CcountProblem severity=critical cause=clock_skew",
                "CcountMomentChange severity=critical rule=shape",
            ):
                add = program("amtool"), f"--alertmanager.url=http://127.0.0.1:{port}", "alert", "add"
                subprocess.run([*add, *labels.split(), "job=ccount", "monitor=m"], check=True)
            eventually(lambda: len({each["dedup_key"] for each in events}) == 3, 30)


def test_every_panel_has_data_and_two_incidents_reach_a_webhook_slack_and_pagerduty(any_broker, program, tmp_path):
    rule = {"statistic": "total", "span": "all", "above": 100}
    share = {"statistic": "share", "field": "status", "like": "5*", "above": 0.1}
    monitor = {"key": "k", "group_by": "g", "rates": [0.02], "window": "1s", "exact_keys": 0, "k": 16}
    monitor |= {"fields": "status", "alerts": [rule, share]}
    any_broker.configure(m=monitor | {"sensitivity": 0.1, "alphas": [0.5]})
    any_broker.create_topic(2)
    worker, received, prometheus, alertmanager = any_broker.start(), [], free_port(), free_port()
    slack, pagerduty = [], []
    files = shutil.copytree(Path(dashboards.__file__).with_name("prometheus"), tmp_path / "files")
    with ExitStack() as stack:
        hook = stack.enter_context(webhook(received))
        (tmp_path / "slack_url").write_text(f"http://127.0.0.1:{stack.enter_context(webhook(slack))}/")
        (tmp_path / "pagerduty_key").write_text("made-up")
        to_all = "".join(f"\n    - {{receiver: {each}, continue: true}}" for each in ("webhook", "slack", "pagerduty"))
        stand_ins = {
            ":5001": f":{hook}",
            "/run/secrets": str(tmp_path),
            "interval: 4h": f"interval: 4h\n  routes:{to_all}",
        }
        stand_ins["https://events.pagerduty.com"] = f"http://127.0.0.1:{stack.enter_context(webhook(pagerduty))}"
        routes = rewrite(files / "alertmanager.yml", stand_ins)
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

        def traffic():
            """From some windows ago, which teach the automatic rule."""
            for second in itertools.count(int(time.time()) - 20):
                if stop.wait(second - time.time()):
                    return
                statuses = [b'"5<!channel>"' if k < 30 and failing.is_set() else b"200" for k in range(150)]
                values = [b'{"k": %d, "g": "a\\"\\\\b", "status": %s}' % each for each in enumerate(statuses)]
                any_broker.produce({"value": value, "timestamp_ms": 1000 * second} for value in values)

        failing = threading.Event()
        stack.callback((stop := threading.Event()).set)
        threading.Thread(target=traffic, daemon=True).start()
        paged = eventually(lambda: [each["alerts"] for each in received if len(each["alerts"]) == 2])[0]
        assert {each["labels"]["alertname"] for each in paged} == {"CcountMomentChange", "CcountGroupChange"}
        assert {each["annotations"]["description"] for each in paged} == {
            a["message"] for a in any_broker.read("alerts")
        }

        failing.set()
        second = eventually(lambda: [each for each in any_broker.read("alerts") if "5<!channel>" in each["message"]])[0]
        link = "http://127.0.0.1:6066/?monitor=m&" + urlencode({"incident": second["rule"], "at": ""})

        def texts(posts, *path):
            found = [reduce(getitem, path, each) for each in posts]
            return [each for each in found if link in each and "1. status 5" in each]

        said = eventually(lambda: texts(slack, "attachments", 0, "text"))[0]
        assert second["message"].replace("<", "&lt;").replace(">", "&gt;") in said and "<!channel>" not in said
        assert second["message"] in eventually(lambda: texts(pagerduty, "payload", "custom_details", "firing"))[0]
        assert second["message"] in pagerduty[-1]["payload"]["summary"] and pagerduty[-1]["routing_key"] == "made-up"

        def has_data(query):
            span = {"query": query, "start": time.time() - 120, "end": time.time(), "step": 0.5}
            status, body = get(f"http://127.0.0.1:{prometheus}/api/v1/query_range?{urlencode(span)}")
            assert status == 200, body
            return json.loads(body)["data"]["result"]

        for query in queries():
            print(query)
            eventually(lambda query=query: has_data(query), 20)

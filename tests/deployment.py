"""Real worker processes on a broker, seen from outside as a user would see them."""

import asyncio
import io
import json
import os
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from collections import Counter
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from textwrap import dedent
from types import SimpleNamespace

from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families

from agents.cli import main
from agents.demo.embedded import free_port
from agents.kafka.cluster import connect, partitions_of, producing
from agents.kafka.fetcher import Fetcher
from agents.kafka.topics import create_topic
from schemas import published
from schemas.config.worker import Kafka
from tests.forked import Forked

_PLAIN_LAUNCH = ["-m", "agents", "worker", "-c"]
_ON_EMBEDDED_BROKER = """
import asyncio, os, sys
from agents import logs, worker
from agents.demo.embedded import FAUST_OVERRIDES
from schemas.config.loading import load_config
logs.configure(False)
config = load_config(sys.argv[-1], os.environ)
asyncio.run(worker.run_until_signal(worker.Worker(config, faust_overrides=FAUST_OVERRIDES)))
"""

_CHECKED = Counter()


def ccount(*arguments):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


@cache
def validator(name):
    return Draft202012Validator(json.loads((published.FOLDER / f"{name}.schema.json").read_bytes()))


def checked(text):
    """Messages must follow their published schema. That is slow to check, so only the first of each form are."""
    message = json.loads(text)
    form = os.environ.get("PYTEST_CURRENT_TEST"), message.get("status"), *(name for name in message if message[name])
    _CHECKED[form] += 1
    if _CHECKED[form] <= 10:
        validator(message["kind"]).validate(message)
    return message


def messages(*arguments):
    result = ccount(*arguments, "--json")
    assert result.code == 0, result.err
    return [checked(line) for line in result.out.splitlines()]


def eventually(look, timeout=60):
    """The first true result. A long wait is only a guard against hanging, and allows for a crowded machine."""
    began = time.monotonic()
    deadline = began + (timeout if timeout < 60 else 2 * timeout)
    while not (result := look()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.2 if time.monotonic() - began < 2 else 0.5)  # looking takes processor time from what is awaited
    return result


def get(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(name)} = {toml(item)}" for name, item in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


@contextmanager
def webhook(received):
    """A local address. The JSON that is posted to it goes on the list."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"ok")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


class Worker:
    def __init__(self, process, port, log):
        self.process, self.port, self.log = process, port, log

    def get(self, path):
        return get(f"http://127.0.0.1:{self.port}{path}")

    def ready(self):
        return self.get("/readyz")[0] == 200

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [s for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items()]

    def stop(self):
        self.process.terminate()
        return self.process.wait(20)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    def __init__(self, bootstrap, directory, embedded=False):
        self.app = f"t{uuid.uuid4().hex[:8]}"
        self.topic = f"{self.app}-updates"
        self.bootstrap = bootstrap
        self.kafka = Kafka(brokers=bootstrap, app_id=self.app)
        self.directory = directory
        self.config = directory / "ccount.toml"
        self.workers = []
        self._launch = ["-c", _ON_EMBEDDED_BROKER] if embedded else _PLAIN_LAUNCH
        self._seen, self._parsed = {}, {}

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for worker in self.workers:
            worker.kill()
            if failure or "PYTEST_CURRENT_TEST" in os.environ:
                print(f"--- {worker.log.name}\n{worker.log.read_text()[-6000:]}")

    def start_app(self, source, **environment):
        """A worker of the app in this source, run in the deployment's folder."""
        (self.directory / "shop.py").write_text(dedent(source).replace("TOPIC", repr(self.topic)))
        return self.start(["-m", "agents", "worker", "-A", "shop:app", "-c"], self.directory, **environment)

    def configure(self, kafka=None, registry=None, **monitors):
        quick = {"publish_interval": "500ms", "session_timeout": "6s", "state_partitions": 4}
        kafka = {"brokers": self.bootstrap, "app_id": self.app} | (quick if kafka != {} else {}) | (kafka or {})
        monitors = {name: {"topic": self.topic} | settings for name, settings in monitors.items()}
        sections = {"kafka": kafka, "monitors": monitors} | ({"registry": registry} if registry else {})
        if monitors:
            validator("config").validate(sections)
        self.config.write_text("".join(f"{name} = {toml(section)}\n" for name, section in sections.items()))

    def create_topic(self, partitions=4, name=None, **settings):
        settings = {key.replace("_", "."): str(value) for key, value in settings.items()}
        asyncio.run(create_topic(self.kafka, name or self.topic, partitions, len(self.kafka.brokers), settings))
        eventually(lambda: self.describe(name or self.topic))

    def ask(self, question):
        async def asking():
            async with connect(self.kafka) as cluster:
                return await question(cluster)

        return asyncio.run(asking())

    def describe(self, topic):
        return self.ask(lambda cluster: cluster.describe([topic])).get(topic)

    def start(self, launch=None, cwd=None, **environment):
        """A test's plain worker is forked. Any other starts cold, as in the benchmarks and the long checks."""
        launch, port, log = launch or self._launch, free_port(), self.directory / f"worker{len(self.workers)}.log"
        is_plain = launch == _PLAIN_LAUNCH and not environment and not cwd
        environment = os.environ | {"CCOUNT_WEB_PORT": str(port)} | environment
        with log.open("w") as output:
            if is_plain and "PYTEST_CURRENT_TEST" in os.environ:
                process = Forked(["worker", "-c", self.config], log, environment)
            else:
                command = [sys.executable, *launch, self.config]
                process = subprocess.Popen(command, env=environment, cwd=cwd, stdout=output, stderr=output)
        self.workers.append(Worker(process, port, log))
        return self.workers[-1]

    def produce(self, records, topic=None, **options):
        """Each record is a value, or a dict of arguments to the producer's `send`."""

        async def sending():
            async with producing(self.kafka, enable_idempotence=True, max_batch_size=2**16, **options) as producer:
                arguments = (record if isinstance(record, dict) else {"value": record} for record in records)
                await asyncio.gather(*{await producer.send(topic or self.topic, **each) for each in arguments})

        asyncio.run(sending())

    def placed_records(self, topic, positions=None):
        """Each record with its partition's number, from these positions on. They are moved past it."""
        positions, found = {} if positions is None else positions, []

        async def reading(cluster):
            with closing(Fetcher(cluster, min_bytes=0)) as fetcher:
                fetcher.positions = {p: positions.get(p, 0) for p in partitions_of(await cluster.describe([topic]))}
                async for fetched in fetcher.to_end():
                    found.extend((fetched.partition.number, record) for record in fetched.records())
                    positions[fetched.partition] = fetched.stop

        self.ask(reading)
        return found

    def records(self, topic, afresh=False):
        """All that the topic has held since this was first asked, or else all that it holds now."""
        records, positions = ([], {}) if afresh else self._seen.setdefault(topic, ([], {}))
        records += [record for _, record in self.placed_records(topic, positions)]
        return records

    def read(self, suffix, monitor=None):
        found = self._parsed.setdefault(suffix, [])
        found += [checked(record.value) for record in self.records(f"{self.app}.{suffix}")[len(found) :]]
        return [message for message in found if monitor in (None, message["monitor"])]

    def reports(self, monitor=None, group=None):
        return [each for each in self.read("estimates", monitor) if not each["window"] and each.get("group") == group]

    def windows(self, monitor=None, groups=False):
        return [each for each in self.read("estimates", monitor) if each["window"] and (groups or "group" not in each)]

    def report(self, monitor=None, timeout=90, group=None, **wanted):
        """The next all-time report that has these fields."""
        skip = len(self.reports(monitor, group))
        wanted = {"status": "ok"} | wanted
        found = []

        def look():
            found[:] = self.reports(monitor, group)[skip:]
            return next((report for report in found if wanted.items() <= report.items()), None)

        try:
            return eventually(look, timeout)
        except AssertionError:
            raise AssertionError(f"no report with {wanted}; the last was {found[-1:]}") from None

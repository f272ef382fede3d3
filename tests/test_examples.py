import re
import subprocess
import sys
from pathlib import Path

from tests.deployment import eventually, webhook

EXAMPLES = Path(__file__).parents[1] / "examples"


def start(kafka, example, **environment):
    return kafka.start(["-m", "agents", "worker", "-A", f"{example}:app", "-c"], EXAMPLES, **environment)


def test_the_readme_shows_the_first():
    def code(text):
        return re.findall(r"^(?:app =|@app|    ).*", text, re.M)

    (shown,) = re.findall(r"```python\n(.*?)```", (EXAMPLES.parent / "README.md").read_text(), re.S)
    assert code(shown) == code((EXAMPLES / "private_format.py").read_text())
    assert len(shown.splitlines()) <= 10


def test_a_private_format_is_counted_and_a_faust_app_reads_its_reports(kafka):
    kafka.configure()
    kafka.create_topic(2)
    kafka.produce([b"192.0.2.7 1500", b"192.0.2.8 40"])
    start(kafka, "private_format", CCOUNT_MONITORS_CLIENTS_TOPIC=kafka.topic)
    kafka.report(updates=2)
    output = kafka.directory / "reader.log"
    settings = [f"BROKER_URL=kafka://{kafka.bootstrap}", f"ESTIMATES={kafka.app}.estimates"]
    command = ["env", *settings, sys.executable, "-m", "faust", "--datadir", kafka.directory, "-A", "read_estimates"]
    with output.open("w") as log, subprocess.Popen([*command, "worker"], cwd=EXAMPLES, stdout=log) as reader:
        try:
            eventually(lambda: "clients {'total': 1540," in output.read_text(), 90)
        finally:
            reader.kill()


def test_the_webhook_gets_each_alert(kafka):
    kafka.configure(m={"key": "k", "alerts": [{"statistic": "total", "above": 1}]})
    kafka.create_topic(1)
    kafka.produce([b'{"k": 1}'] * 2)
    received = []
    with webhook(received) as port:
        start(kafka, "webhook", PAGER_URL=f"http://127.0.0.1:{port}/")
        eventually(lambda: received, 90)
    text = 'm: total is 2, above the limit of 1. The k "1" has 2 records.'
    assert received[0] == {"id": "m/total-above", "state": "firing", "text": text}

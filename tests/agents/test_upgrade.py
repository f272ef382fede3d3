"""The first release's own worker, from the repository's history, and then this one on the same broker."""

import io
import json
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.deployment import eventually, messages

RELEASE = "933e640"
MONITOR = {"key": "k", "time": "t", "window": "1m", "grace": "0s", "k": 32}
START = 28_000_000


@pytest.fixture
def released(tmp_path):
    """A folder with its source."""
    command = ["git", "archive", RELEASE, "agents", "cc_core", "schemas"]
    found = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if found.returncode:
        pytest.skip(f"this copy has no history back to {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"


def minutes(first, last):
    """Key 0 floods in minute 14."""
    return [
        json.dumps(
            {"k": 0 if minute == 14 and at % 2 else at % 200, "t": (START + minute) * 60_000 + 100 * at}
        ).encode()
        for minute in range(first, last)
        for at in range(400)
    ]


def test_an_upgrade_needs_no_reset_and_going_back_is_refused_by_name(kafka, released):
    def produce(values):
        kafka.produce({"value": value, "partition": at % 2} for at, value in enumerate(values))

    kafka.configure(m=MONITOR)
    kafka.create_topic(2)
    produce(minutes(0, 12))
    old = kafka.start(cwd=released)
    before = kafka.report(updates=4800)
    eventually(lambda: len(kafka.windows()) == 11)
    assert "top_keys" not in before and old.stop() == 0

    produce(minutes(12, 17))
    new = kafka.start()
    after = kafka.report(updates=6800)
    (file := kafka.directory / "all.jsonl").write_bytes(b"\n".join(minutes(0, 17)))
    estimated = messages("estimate", file, "-c", kafka.config, "--method", "optimal")[-1]
    assert (after["generation"], after["statistics"]) == (before["generation"], estimated["statistics"])
    assert after["top_keys"] == [] and "release that kept none" in after["keys_note"]
    eventually(lambda: len(kafka.windows()) == 16)
    assert [(each["updates"], each["exact"]) for each in kafka.windows()[11:]] == [(400, False)] + [(400, True)] * 4
    (alert,) = eventually(lambda: kafka.read("alerts"))
    assert (alert["window"], alert["keys"][0]["key"]) == (kafka.windows()[14]["window"], "0")

    assert new.stop() == 0
    old = kafka.start(cwd=released)
    assert "has format version 2, and this release reads 1" in kafka.report(status="broken")["problems"][0]["message"]
    assert old.stop() == 0
    kafka.start()
    assert kafka.report()["statistics"] == after["statistics"]

"""`ccount worker` at its default intervals. It is done only when it has checkpointed and reported every record.

MONITOR holds the monitor's settings as JSON. APP names an app whose monitor m takes them.
"""

import json
import os

from agents import cli
from agents.pipeline.shard import Shard
from agents.runtime.reporter import Reporter
from benchmarks.contenders import BOOTSTRAP, COUNT, NAME, TOPIC, Marks
from schemas.inputs.updates import Decoded
from schemas.messages import Report

marks, apply = Marks(), Shard.apply


def apply_and_mark(shard: Shard, decoded: Decoded, next_offset: int) -> None:
    records = next_offset - shard.offset
    apply(shard, decoded, next_offset)
    if marks.seen < COUNT // 10:
        marks.add(records)


def mark_report(reporter: Reporter, report: Report) -> None:
    if report.status == "ok" and sum(offset for *_, offset in reporter.sum.offsets()) == COUNT:
        assert report.updates > COUNT // 2
        marks.add(COUNT - marks.seen)


Shard.apply, Reporter._log = apply_and_mark, mark_report  # type: ignore[method-assign, assignment]
os.environ |= {"CCOUNT_KAFKA_BROKERS": BOOTSTRAP, "CCOUNT_KAFKA_APP_ID": NAME, "CCOUNT_WEB_PORT": "0"}
for name, value in (json.loads(os.environ["MONITOR"]) | {"topic": TOPIC}).items():
    os.environ[f"CCOUNT_MONITORS_M_{name.upper()}"] = value if isinstance(value, str) else json.dumps(value)
cli.main(["worker", *(["-A", os.environ["APP"]] if "APP" in os.environ else [])])

"""`ccount worker` at its default intervals. It is done only when it has checkpointed and reported every update."""

import os

from agents import cli
from agents.pipeline.shard import Shard
from agents.runtime.reporter import Reporter
from benchmarks.contenders import BOOTSTRAP, COUNT, NAME, TOPIC, Marks
from schemas.inputs.updates import Decoded
from schemas.messages import Report

MONITOR = {"TOPIC": TOPIC, "KEY": "key", "DELTA": "delta", "ALPHAS": "[0.5, 0.95, 2]", "K": "256", "ENTROPIES": "[]"}

marks, apply = Marks(), Shard.apply


def apply_and_mark(shard: Shard, decoded: Decoded, next_offset: int) -> None:
    apply(shard, decoded, next_offset)
    if marks.seen < COUNT // 10:
        marks.add(decoded.batch.updates)


def mark_report(_: Reporter, report: Report) -> None:
    if (report.status, report.updates) == ("ok", COUNT):
        marks.add(COUNT - marks.seen)


Shard.apply, Reporter._log = apply_and_mark, mark_report  # type: ignore[method-assign, assignment]
os.environ |= {"CCOUNT_KAFKA_BROKERS": BOOTSTRAP, "CCOUNT_KAFKA_APP_ID": NAME, "CCOUNT_WEB_PORT": "0"}
os.environ |= {f"CCOUNT_MONITORS_M_{name}": value for name, value in MONITOR.items()}
if os.environ.get("FUNCTION"):
    del os.environ["CCOUNT_MONITORS_M_KEY"], os.environ["CCOUNT_MONITORS_M_DELTA"]
    cli.main(["worker", "-A", "benchmarks.function:app"])
else:
    cli.main(["worker"])

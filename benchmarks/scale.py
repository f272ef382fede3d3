"""How memory, delay and the estimation agent's cost change with keys, time, partitions and rows."""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from benchmarks.processes import cpu_seconds, megabytes
from benchmarks.streams import fill, send, small, zipf_keys
from benchmarks.tables import show
from schemas.config.monitor import Monitor
from tests.deployment import Deployment, Worker
from tests.engine import Pipeline, updates
from tests.kafka import LocalKafka

_MONITOR = {"key": "key", "delta": "delta"}
_MILLION = 1_000_000
_BURSTS = 20  # a second


@contextmanager
def _running(partitions: int, **settings: object) -> Iterator[tuple[Deployment, Worker]]:
    """One worker at default settings, once it reports."""
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalKafka(folder) as broker,
        Deployment(broker.bootstrap, Path(folder)) as kafka,
    ):
        kafka.create_topic(partitions)
        kafka.configure({}, m=_MONITOR | settings)
        worker = kafka.start()
        kafka.report()
        yield kafka, worker


def keys(_: argparse.Namespace) -> None:
    """Memory from 1 to 10 million distinct keys, and how long a scrape takes meanwhile."""
    rows, scrapes = [], []
    with _running(4) as (kafka, worker), ThreadPoolExecutor() as threads:
        for million in range(10):
            chosen = np.arange(million * _MILLION, (million + 1) * _MILLION)
            filling = threads.submit(fill, kafka.bootstrap, kafka.topic, small(chosen))
            while not filling.done():
                began = time.monotonic()
                worker.get("/metrics")
                scrapes.append(time.monotonic() - began)
                time.sleep(0.1)
            report = kafka.report(updates=(million + 1) * _MILLION)
            live = next(each["value"] for each in report["statistics"] if each["name"] == "distinct")
            used = (f"{megabytes(worker.process.pid, peak):.0f}" for peak in (False, True))
            rows.append([str(million + 1), f"{live:,}", *used])
    show(["million keys", "distinct", "MB", "peak MB"], rows)
    print(f"/metrics under load: median {np.median(scrapes) * 1e3:.0f} ms, longest {max(scrapes) * 1e3:.0f} ms")


def soak(args: argparse.Namespace) -> None:
    """Steady Zipf traffic with sliding windows: memory each minute, and the delay from produce to report."""
    burst, memory, sent_at = args.rate // _BURSTS, [], list[float]()
    with _running(args.partitions, window="30s", slide="10s") as (kafka, worker):
        producer = Producer({"bootstrap.servers": kafka.bootstrap, "queue.buffering.max.messages": 0, "log_level": 0})
        pid = worker.process.pid
        began, cpu = time.time(), cpu_seconds(pid)
        for minute in range(args.minutes):
            for chosen in zipf_keys(60 * _BURSTS * burst, seed=minute).reshape(-1, burst):
                time.sleep(max(began + len(sent_at) / _BURSTS - time.time(), 0))
                sent_at.append(time.time())
                send(producer, kafka.topic, small(chosen))
            memory.append(megabytes(pid))
        print("MB each minute:", *(f"{each:.0f}" for each in memory), flush=True)
        share = (cpu_seconds(pid) - cpu) / (time.time() - began)
        kafka.report(updates=burst * len(sent_at))
        published = [
            (each.timestamp / 1000, json.loads(each.value)) for each in kafka.records(f"{kafka.app}.estimates")
        ]
    times, counts = np.array([(t, r["updates"]) for t, r in published if r["status"] == "ok" and not r["window"]]).T
    delays = times[np.searchsorted(counts, burst * np.arange(1, len(sent_at) + 1))] - sent_at
    print(f"CPU: {share:.0%} of a core. Windows: {sum(bool(report['window']) for _, report in published)}")
    print("Delay, s: median {:.2f}, p99 {:.2f}, longest {:.2f}".format(*np.percentile(delays, [50, 99, 100])))


def groups(args: argparse.Namespace) -> None:
    """Small groups that are all busy, in one-minute windows: memory, CPU, scrapes, and what a checkpoint writes."""
    count, scrapes, random = args.groups, [], np.random.default_rng(0)
    with _running(4, group_by="g", max_groups=count, window="1m") as (kafka, worker):
        producer = Producer({"bootstrap.servers": kafka.bootstrap, "queue.buffering.max.messages": 0, "log_level": 0})
        pid, changelog, sent = worker.process.pid, f"{kafka.app}-shards-changelog", 0

        def write(chosen: list[int], at: float) -> int:
            pairs = zip(random.integers(0, 50, len(chosen)).tolist(), chosen, strict=True)
            send(
                producer,
                kafka.topic,
                ((b"%d" % k, b'{"key":%d,"delta":1,"g":"g%d"}' % (k, g), int(at * 1000)) for k, g in pairs),
            )
            return len(chosen)

        for minute in range(12, 0, -1):  # so that the automatic rule has its ranges
            sent += write(list(range(count)) * 30, time.time() - 60 * minute)
        began, cpu = time.time(), cpu_seconds(pid)
        for second in range(60 * args.minutes):
            time.sleep(max(began + second - time.time(), 0))
            sent += write(random.integers(0, count, count // 2).tolist(), time.time())
            if second % 10 == 9:
                asked, lines = time.monotonic(), worker.get("/metrics")[1].count("\ncc_group_")
                scrapes.append((time.monotonic() - asked, lines))
        share = (cpu_seconds(pid) - cpu) / (time.time() - began)
        kafka.report(updates=sent, timeout=600)
        statuses = [each["status"] for each in kafka.reports()]
        seen = len(kafka.records(f"{kafka.app}.panes"))
        held = sum(len(value or b"") for value in {each.key: each.value for each in kafka.records(changelog)}.values())
        kafka.report(updates=sent + write([0], time.time()))
        written = sum(len(each.value) for each in kafka.records(f"{kafka.app}.panes")[seen:] if b"/shard/" in each.key)
        print(f"{count:,} groups: {megabytes(pid, True):.0f} MB at the peak, and {share:.0%} of a core")
    print(f"Reports that were ok: {statuses.count('ok')} of {len(statuses)}")
    print(f"/metrics: {max(scrapes)[0]:.2f} s at the longest, with up to {max(n for _, n in scrapes):,} group series")
    print(f"One update wrote {written:,} bytes, and the table holds {held:,}")


def estimator(_: argparse.Namespace) -> None:
    """CPU for one report, from the changes' bytes, when each shard holds 100,000 keys."""
    rows = []
    for count in (4, 64, 256):
        pipeline = Pipeline(Monitor.model_validate(_MONITOR | {"topic": "t"}), count)
        pipeline.count(0, updates(np.arange(100_000)))
        costs = []
        for turn, (changed, keys) in enumerate(
            [(0, 0), *[(0, 0), (1, 1), (count, 1), (count, 2000), (count, 5000)] * 5]
        ):
            for number, shard in enumerate(pipeline.shards[:changed]):
                shard.count(
                    updates(zipf_keys(keys, number + turn) if keys < 5000 else np.arange(keys)), shard.offset + 1
                )
            changes = [shard.cut().to_bytes() for shard in pipeline.shards[:changed]]
            began = time.process_time()
            for change in changes:
                pipeline.driver.take_change(change, 0, 0)
            assert pipeline.turn(0)[-1].status == "ok"
            costs.append((time.process_time() - began) * 1e3)
        rows.append([str(count), *(f"{cost:.0f}" for cost in np.median(np.reshape(costs[1:], (-1, 5)), axis=0))])
    show(["partitions", "ms, none changed", "one changed", "all, by 1 update", "by 2,000", "by 5,000 keys"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    command = commands.add_parser("groups", help=groups.__doc__)
    command.set_defaults(run=groups)
    command.add_argument("--groups", type=int, default=1000)
    command.add_argument("--minutes", type=int, default=3)
    for run in (keys, estimator, soak):
        command = commands.add_parser(run.__name__, help=run.__doc__)
        command.set_defaults(run=run)
    command.add_argument("--minutes", type=int, default=20)
    command.add_argument("--partitions", type=int, default=4)
    command.add_argument("--rate", type=int, default=20_000, help="updates a second (default: 20,000)")
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()

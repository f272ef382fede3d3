"""Workers under load, and the faults that can befall them."""

import random
import signal
import time
from contextlib import ExitStack
from datetime import datetime

from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from agents.kafka.topics import Topics
from schemas.config.loading import load_config
from tests import ledger
from tests.deployment import eventually
from tests.faults.load import Load

MONITOR = {"key": "k", "delta": "n", "time": "t", "window": "4s", "slide": "2s", "signed": True}
MONITOR |= {"alphas": [0.5, 2], "rates": [-0.5], "period": "1m", "distances": [2]}
# Panes of the first are tables, and its windows and shards outgrow them. The second is always exact.
# The third has the paper's sketches.
MONITORS = {"m": MONITOR | {"exact_keys": 1000}, "few": MONITOR | {"key": "few", "fields": ["g"]}}
MONITORS["grouped"] = {name: MONITOR[name] for name in ("delta", "time", "window", "signed")}
MONITORS["grouped"] |= {"key": "text", "group_by": "g", "alphas": [0.5, 2], "exact_keys": 1000, "k": 32}
MESSAGE_BYTES = 1_100_000  # of the topics that hold shards. Each shard of the last monitor is larger
GRACE = "4s"
# Checkpoints of these shards are dear, and the load goes by the clock: quicker ones would crowd out other tests.
SETTINGS = {"publish_interval": "2s"}

FAULTS = {}


def fault(method):
    FAULTS[method.__name__] = method
    return method


class Scenario:
    def __init__(self, broker, kafka, seed=0, settings=SETTINGS, launch=None, grace=GRACE):
        self.broker, self.kafka, self.random, self._launch = broker, kafka, random.Random(seed), launch
        self.admin = AdminClient({"bootstrap.servers": broker.bootstrap, "log_level": 0})
        self.file = kafka.directory / "stream.jsonl"
        self.stored = [f"{kafka.app}-shards-changelog", f"{kafka.app}.snapshots"]
        self.recoveries = []  # seconds from each kill -9 to the next ok report that is complete past it
        self.splits = []  # the same from each split of a worker from the brokers
        rows = ledger.MONITOR | {"topic": f"{kafka.topic}-rows"}
        kafka.configure(settings, rows=rows, **{name: each | {"grace": grace} for name, each in MONITORS.items()})
        kafka.create_topic(4)
        kafka.create_topic(3, rows["topic"], cleanup_policy="compact", segment_ms=2000, min_cleanable_dirty_ratio=0.1)
        wanted = Topics(load_config(kafka.config, {}).kafka).wanted()
        for topic in self.stored:
            kafka.create_topic(
                wanted[topic].partitions, topic, **wanted[topic].settings | {"max.message.bytes": MESSAGE_BYTES}
            )
        self.load = Load(kafka, self.file, seed)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.load.stop()

    @property
    def workers(self):
        return [worker for worker in self.kafka.workers if worker.process.poll() is None]

    def start(self):
        return self.kafka.start(self._launch)

    def settle(self):
        """Until an ok report holds all that was written before now. Returns the seconds that this took."""
        began = time.time()
        eventually(lambda: self.kafka.describe(f"{self.kafka.app}.estimates"))

        def complete():
            latest = {each["monitor"]: each["as_of"] for each in self.kafka.reports() if each["status"] == "ok"}
            return sum(datetime.fromisoformat(as_of).timestamp() > began for as_of in latest.values()) > len(MONITORS)

        eventually(complete, 120)
        return time.time() - began

    def scale(self, count):
        for worker in self.random.sample(self.workers, max(len(self.workers) - count, 0)):
            assert worker.stop() == 0
        for _ in range(count - len(self.workers)):
            self.start()
        eventually(lambda: all(worker.ready() for worker in self.workers), 120)
        self.settle()

    def _victim(self, estimating):
        def find():
            owners = [worker for worker in self.workers if worker.samples("cc_shard_lag_records")]
            summing = [worker for worker in self.workers if worker.samples("cc_partitions", monitor="m")]
            return summing if estimating else summing and ([each for each in owners if each not in summing] or owners)

        self.scale(max(len(self.workers), 2))
        victim = self.random.choice(eventually(find))
        time.sleep(self.random.random())
        return victim

    def _alter(self, topics, **settings):
        entries = [
            ConfigEntry(name.replace("_", "."), str(value), incremental_operation=AlterConfigOpType.SET)
            for name, value in settings.items()
        ]
        resources = [ConfigResource("topic", topic, incremental_configs=entries) for topic in topics]
        for future in self.admin.incremental_alter_configs(resources).values():
            future.result(30)

    def _kill_all(self):
        for worker in self.workers:
            worker.kill()

    @fault
    def kill_shard_owner(self):
        self._victim(estimating=False).kill()
        self.recoveries.append(self.settle())

    @fault
    def kill_estimator(self):
        self._victim(estimating=True).kill()
        self.recoveries.append(self.settle())

    @fault
    def split_worker_from_coordinator(self):
        """It can still read and write, and is not told that another has taken over."""
        self.split_worker_from_brokers(only_heartbeats=True)

    @fault
    def split_worker_from_brokers(self, only_heartbeats=False):
        """It goes on running, and what it has sent arrives after another has taken over."""
        self.scale(1)
        proxies = [node.proxies["FAR"] for node in getattr(self.broker, "nodes", [self.broker])]
        far = self.kafka.start(
            self._launch, CCOUNT_KAFKA_BROKERS=",".join(f"127.0.0.1:{each.port}" for each in proxies)
        )
        self.scale(2)
        eventually(lambda: far.samples("cc_shard_lag_records") or far.samples("cc_partitions"))
        time.sleep(2 * self.random.random())
        with ExitStack() as cuts:
            for proxy in proxies:
                cuts.enter_context(proxy.cut(only_heartbeats))
            began = time.time()
            eventually(lambda: not far.ready())
            self.settle()
            self.splits.append(time.time() - began)
        eventually(far.ready, 120)
        self.settle()
        assert far.stop() == 0

    @fault
    def scale_up_and_down(self):
        for count in (1, 3, 1):
            self.scale(count)

    @fault
    def join_during_recovery(self):
        """A worker that is held as it starts is let go while the survivor takes over."""
        self.scale(2)
        victim, survivor = self.random.sample(self.workers, 2)
        joiner = self.start()
        eventually(lambda: joiner.get("/healthz")[0])
        joiner.process.send_signal(signal.SIGSTOP)
        victim.kill()
        deadline = time.monotonic() + 20
        while survivor.ready() and time.monotonic() < deadline:
            time.sleep(0.01)
        joiner.process.send_signal(signal.SIGCONT)
        self.scale(2)

    @fault
    def cold_restart(self):
        self._kill_all()
        self.scale(self.random.choice([1, 2]))

    @fault
    def freeze_compact_and_restart(self):
        """The frozen worker's checkpoints are also written again last, so that compaction keeps only those."""
        frozen = self._victim(estimating=self.random.random() < 0.5)
        frozen.process.send_signal(signal.SIGSTOP)
        stale = {topic: self._latest(topic) for topic in self.stored}
        time.sleep(2)
        self.settle()
        frozen.process.send_signal(signal.SIGCONT)
        time.sleep(3)
        self.settle()
        self._kill_all()
        self._alter(self.stored, segment_ms=100, min_cleanable_dirty_ratio=0)
        for topic, records in stale.items():
            self.kafka.produce(records, topic)
            time.sleep(0.3)
            slots = {record["partition"] for record in records}
            self.kafka.produce(({"key": b"roll", "value": b"-", "partition": slot} for slot in slots), topic)

            def compacted(topic=topic):
                keys = [each.key for each in self.kafka.records(topic, afresh=True) if each.key != b"roll"]
                return len(keys) == len(set(keys))

            eventually(compacted)
        self._alter(self.stored, segment_ms=600_000)
        self.scale(1)

    @fault
    def fork_the_log(self):
        """A successor that misses the latest changes counts their records again, as if it raced a deposed worker."""
        self._kill_all()
        notes = [each for each in self._latest(self.stored[0]) if each["key"].endswith(b"/note")]
        assert notes
        self.kafka.produce((each | {"value": None} for each in notes), self.stored[0])
        self.scale(1)

    def _latest(self, topic):
        found = {record.key: (partition, record) for partition, record in self.kafka.placed_records(topic)}
        found.pop(b"roll", None)
        return [
            {"key": key, "value": record.value, "partition": at} for key, (at, record) in found.items() if record.value
        ]

    @fault
    def restart_broker(self):
        self.broker.stop()
        time.sleep(5 * self.random.random())
        self.broker.start()
        eventually(lambda: self.kafka.describe(self.kafka.topic))
        self.settle()

    def _refuse_writes(self, topic):
        def failures():
            return sum(worker.log.read_text().count("failed and will start") for worker in self.workers)

        self._alter([topic], max_message_bytes=100)
        eventually(lambda: failures() and not all(worker.ready() for worker in self.workers))
        time.sleep(1 + 2 * self.random.random())
        self._alter([topic], max_message_bytes=MESSAGE_BYTES)
        self.settle()

    @fault
    def fail_checkpoints(self):
        self._refuse_writes(self.stored[0])

    @fault
    def fail_snapshots(self):
        self._refuse_writes(self.stored[1])

    @fault
    def fail_panes(self):
        self._refuse_writes(f"{self.kafka.app}.panes")

    @fault
    def fail_rows(self):
        self._refuse_writes(f"{self.kafka.app}.rows")

    @fault
    def add_partitions(self):
        count = self.load.partitions + 1
        self.admin.create_partitions([NewPartitions(self.kafka.topic, count)])[self.kafka.topic].result(30)
        time.sleep(2.5)  # for the producer to see it
        self.load.partitions = count
        self.settle()

import time

import pytest

from tests.deployment import Deployment, eventually
from tests.faults.scenario import FAULTS, Scenario
from tests.faults.verdict import verify
from tests.kafka import LocalKafka

# A worker that resumes one record after its stored offset.
SKIPPING_WORKER = """
import sys
from agents import cli
from agents.engine.counting.shard import Shard
restore = Shard.__init__
def skipping(shard, *arguments):
    restore(shard, *arguments)
    shard.offset += shard.offset > 0
Shard.__init__ = skipping
cli.main(["worker", "-c", sys.argv[-1]])
"""


@pytest.fixture(scope="module")
def broker(java, tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("faults"), proxied=["FAR"]) as kafka:
        yield kafka


@pytest.mark.parametrize(
    "faults",
    [
        "kill_shard_owner add_partitions kill_estimator fail_checkpoints fail_snapshots restart_broker",
        "freeze_compact_and_restart scale_up_and_down split_worker_from_brokers fork_the_log",
    ],
)
def test_the_outcome_equals_an_offline_run(broker, tmp_path, faults):
    with Deployment(broker.bootstrap, tmp_path) as kafka, Scenario(broker, kafka) as scenario:
        for name in faults.split():
            FAULTS[name](scenario)
        assert min(verify(scenario)) > 0


def test_a_worker_that_the_group_may_have_replaced_publishes_nothing_until_it_is_back(broker, tmp_path):
    proxy = broker.proxies["FAR"]
    with Deployment(broker.bootstrap, tmp_path) as kafka:
        kafka.configure(m={"key": "k"})
        kafka.create_topic(1)
        worker = kafka.start(CCOUNT_KAFKA_BROKERS=f"127.0.0.1:{proxy.port}")
        kafka.report()
        with proxy.cut(only_heartbeats=True):
            replaceable_at = time.time() + 6  # the session's timeout
            for _ in range(18):
                kafka.produce([b'{"k": 1}'])
                time.sleep(0.5)
            for suffix in ("estimates", "panes"):
                assert kafka.records(f"{kafka.app}.{suffix}")[-1].timestamp < 1000 * replaceable_at
            assert worker.get("/readyz") == (503, "waiting for the consumer group's coordinator\n")
        kafka.report(updates=18)
        eventually(worker.ready)


def test_the_comparison_catches_broken_offset_logic(broker, tmp_path):
    with (
        Deployment(broker.bootstrap, tmp_path) as kafka,
        Scenario(broker, kafka, launch=["-c", SKIPPING_WORKER]) as scenario,
    ):
        scenario.scale(1)
        scenario.cold_restart()
        with pytest.raises(AssertionError, match="lost or counted twice"):
            verify(scenario)

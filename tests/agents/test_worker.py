import json
import subprocess

import numpy as np
from aiokafka.protocol.admin import DescribeConfigsRequest

from tests.deployment import ccount, eventually, messages

MONITOR = {"key": "client.ip", "delta": "bytes"}


def update(key, amount=1):
    return json.dumps({"client": {"ip": key}, "bytes": amount}).encode()


def exported(workers, name):
    samples = [sample for worker in workers for sample in worker.samples(name, span="all")]
    return [((s.labels["statistic"], s.labels.get("alpha") or s.labels.get("rate")), s.value) for s in samples]


def test_two_workers_equal_the_file_on_the_topic_and_on_metrics(any_broker, tmp_path):
    random = np.random.default_rng(0)
    rows = list(zip(random.zipf(1.3, 20_000), random.integers(1, 10**6, 20_000) / 100, strict=True))
    rows += [(key, -amount) for key, amount in rows[:5000]]
    file = tmp_path / "flows.csv"
    file.write_text("address,size\n" + "".join(f"host-{key},{amount}\n" for key, amount in rows))
    any_broker.configure(flows={"key": "address", "delta": "size", "alphas": [0.05, 0.95, 2], "rates": [-0.01, 0.02]})
    any_broker.create_topic(4)
    workers = [any_broker.start(), any_broker.start()]
    eventually(lambda: [len(worker.samples("cc_shard_lag_records")) for worker in workers] == [2, 2], 90)

    assert ccount("send", file, "--brokers", any_broker.bootstrap, "--topic", any_broker.topic).code == 0
    report = any_broker.report(updates=len(rows))

    offline = messages("estimate", file, "-c", any_broker.config)[-1]
    assert report["statistics"] == offline["statistics"]
    assert {statistic["status"] for statistic in report["statistics"]} == {"ok"}
    assert report["partitions"] == {"covered": 4, "total": 4}
    for field, metric in [
        ("value", "cc_estimate"),
        ("lower", "cc_estimate_lower"),
        ("upper", "cc_estimate_upper"),
    ]:
        parameters = [s.get("alpha", s.get("rate")) for s in offline["statistics"]]
        expected = [
            ((s["name"], parameter and f"{parameter:g}"), s[field])
            for s, parameter in zip(offline["statistics"], parameters, strict=True)
        ]
        assert exported(workers, metric) == expected  # and so only one worker exports them
    assert [worker.stop() for worker in workers] == [0, 0]


def test_bad_records_are_set_aside_and_cost_their_neighbours_nothing(any_broker, program):
    bad = {
        "not_json": b"{oops",
        "not_utf8": b'{"client": {"ip": "a"}, "bytes": 1, "note": "\xff"}',
        "no_key": b'{"bytes": 1}',
        "bad_increment": b'{"client": {"ip": "a"}, "bytes": NaN}',
        "tombstone": None,
    }
    any_broker.configure(clients=MONITOR)
    any_broker.create_topic(3)  # two stay empty
    values = [value for reason in bad for value in (update(reason, 10), bad[reason])] + [update("z", "lots")]
    any_broker.produce({"value": value, "key": b"k", "partition": 1} for value in values)
    worker = any_broker.start()

    report = any_broker.report(updates=5)
    assert report["statistics"][0]["value"] == 50
    assert report["partitions"] == {"covered": 3, "total": 3}
    assert report["rejected"] == dict.fromkeys(bad, 1) | {"bad_increment": 2}
    rejections = any_broker.read("rejected")
    assert [(r["reason"], r["topic"], r["partition"], r["offset"]) for r in rejections[:5]] == [
        (reason, any_broker.topic, 1, 2 * at + 1) for at, reason in enumerate(bad)
    ]
    assert worker.samples("cc_rejected_records_total", reason="bad_increment")[0].value == 2
    assert worker.get("/healthz") == worker.get("/readyz") == (200, "ok\n")
    check = subprocess.run([program("promtool"), "check", "metrics"], input=worker.get("/metrics")[1], text=True)
    assert check.returncode == 0


def test_a_missing_topic_is_waited_for_and_never_created(kafka):
    kafka.configure(waiting=MONITOR, other=MONITOR | {"topic": f"{kafka.app}-other"})
    kafka.create_topic(1, f"{kafka.app}-other")
    kafka.start()
    report = kafka.report("waiting", status="partial")
    assert [problem["cause"] for problem in report["problems"]] == ["no_topic"]
    assert {statistic["value"] for statistic in report["statistics"]} == {None}
    assert {statistic["value"] for statistic in kafka.report("other")["statistics"]} == {0}
    result = ccount("send", kafka.config, "-c", kafka.config, "--monitor", "waiting")
    assert (result.code, "does not exist" in result.err) == (2, True)
    assert kafka.describe(kafka.topic) is None

    kafka.create_topic(2)
    kafka.produce([update("a")])
    assert kafka.report("waiting", updates=1)["partitions"] == {"covered": 2, "total": 2}

    names = [f"{kafka.app}-shards-changelog", f"{kafka.app}.snapshots"]
    request = DescribeConfigsRequest([(2, name, ["cleanup.policy", "max.message.bytes"]) for name in names])
    for resource in kafka.ask(lambda cluster: cluster.ask_any(request)).resources:
        assert {entry[0]: entry[1] for entry in resource[4]} == {
            "cleanup.policy": "compact",
            "max.message.bytes": "8000000",
        }


def test_a_killed_workers_partitions_are_missing_until_they_are_taken_over(kafka):
    kafka.configure(clients=MONITOR)
    kafka.create_topic(4)
    workers = [kafka.start(), kafka.start()]
    eventually(lambda: [len(worker.samples("cc_shard_lag_records")) for worker in workers] == [2, 2], 90)
    kafka.produce(update(key) for key in range(1000))
    before = kafka.report(updates=1000)
    survivor, victim = sorted(workers, key=lambda worker: not worker.samples("cc_partitions"))

    victim.kill()
    assert kafka.report(status="partial")["partitions"] == {"covered": 2, "total": 4}
    assert kafka.report(updates=1000)["statistics"] == before["statistics"]
    assert len(survivor.samples("cc_shard_lag_records")) == 4


# The consumer's idle timer reaches Faust's default of 1,000 s in 5 s. Any faster, and it trips before the join.
AGEING_WORKER = """
import sys, time, types
from aiokafka.consumer import subscription_state
from agents import cli
subscription_state.time = types.SimpleNamespace(monotonic=lambda: time.monotonic() * 200)
cli.main(["worker", "-c", sys.argv[-1]])
"""


def test_a_worker_stays_in_its_group_though_faust_itself_never_polls(kafka):
    kafka.configure(clients=MONITOR)
    kafka.create_topic(1)
    worker = kafka.start(launch=["-c", AGEING_WORKER])
    eventually(lambda: len(kafka.reports()) >= 15, 60)
    assert worker.ready()

"""What goes wrong around the workers: their topics, their neighbours and their records."""

import json
import time

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from tests.deployment import Deployment, ccount, eventually
from tests.faults.test_lost_exactness import RECORDS, assert_loud
from tests.kafka import LocalKafka


@pytest.fixture
def admin(kafka):
    return AdminClient({"bootstrap.servers": kafka.bootstrap, "log_level": 0})


def delete(kafka, admin, *names):
    for future in admin.delete_topics(list(names)).values():
        future.result(30)


def test_a_log_that_lost_its_end_and_grew_again_is_noticed(java, tmp_path):
    with LocalKafka(tmp_path) as broker, Deployment(broker.bootstrap, tmp_path) as kafka:
        kafka.configure(m={"key": "k"})
        kafka.create_topic(1)
        kafka.produce(RECORDS)
        (log,) = tmp_path.glob(f"data/{kafka.topic}-0/*.log")
        kept = log.read_bytes()
        kafka.produce(RECORDS)
        worker = kafka.start()
        kafka.report(updates=200)
        assert worker.stop() == 0
        broker.process.terminate()  # so that it comes back with a new leader epoch
        broker.process.wait(60)
        log.write_bytes(kept)
        for stale in [
            *log.parent.glob("*index"),
            *log.parent.glob("*.snapshot"),
            *tmp_path.glob("data/.kafka_cleanshutdown"),
        ]:
            stale.unlink()
        broker.start()
        eventually(lambda: kafka.describe(kafka.topic).leaders[0] > 0)
        kafka.produce(RECORDS * 2)
        assert_loud(kafka, kafka.start(), "m", "log_truncated", "short of offset 200")


def test_a_monitor_whose_origin_is_lost_does_not_start_again_unnoticed(kafka, admin):
    kafka.configure(m={"key": "k"})
    kafka.create_topic(1)
    kafka.produce(RECORDS)
    worker = kafka.start()
    kafka.report(updates=100)
    assert worker.stop() == 0
    delete(kafka, admin, f"{kafka.app}.monitors")
    next(iter(admin.delete_records([TopicPartition(kafka.topic, 0, 60)]).values())).result(30)
    eventually(lambda: "has run before" in ccount("check", "-c", kafka.config).out)
    assert_loud(kafka, kafka.start(), "m", "origin_lost", "has run before")
    assert ccount("reset", "-c", kafka.config, "m", "--yes").code == 0
    assert kafka.report()["updates"] == 40


@pytest.mark.parametrize(("suffix", "policy"), [("-shards-changelog", "compact,delete"), (".panes", "compact")])
def test_a_topic_that_would_drop_state_is_refused(kafka, suffix, policy):
    kafka.configure(m={"key": "k"})
    kafka.create_topic(1)
    kafka.create_topic(4, kafka.app + suffix, cleanup_policy=policy)
    said = f"topic {kafka.app}{suffix} has cleanup.policy={policy}"
    assert said in ccount("check", "-c", kafka.config).err
    worker = kafka.start()
    assert worker.process.wait(60) == 2 and said in worker.log.read_text()


def test_topics_that_are_deleted_under_a_worker_are_named_and_the_way_out_works(kafka, admin):
    kafka.configure(m={"key": "k"})
    kafka.create_topic(1)
    kafka.produce(RECORDS)
    worker = kafka.start()
    kafka.report(updates=100)
    state = f"{kafka.app}-shards-changelog", f"{kafka.app}.snapshots"
    delete(kafka, admin, *state)
    eventually(lambda: "deleted" in worker.get("/readyz")[1] and "deleted" in worker.log.read_text(), 30)
    assert worker.samples("cc_problem", monitor="m")
    worker.stop()
    if again := [name for name in state if kafka.describe(name)]:
        delete(kafka, admin, *again)
        eventually(lambda: not any(map(kafka.describe, again)))
    kafka.start()
    kafka.report(updates=100)


def test_two_deployments_with_one_app_id_say_so(kafka):
    kafka.create_topic(4)
    kafka.configure(first={"key": "k"})
    workers = [kafka.start()]
    kafka.report("first")
    kafka.configure(second={"key": "k"})
    assert "running other monitors (first)" in ccount("check", "-c", kafka.config).err
    workers.append(kafka.start())
    for worker in workers:
        eventually(lambda worker=worker: worker.samples("cc_problem", cause="monitors_differ"))
        eventually(lambda worker=worker: "a kafka.app_id of its own" in worker.log.read_text())
        assert worker.get("/readyz")[0] == 503
    workers[0].stop()
    kafka.report("second")
    assert workers[1].get("/readyz") == (200, "ok\n")


def test_odd_records_a_fast_clock_and_other_programs_variables_stop_nothing(kafka):
    kafka.configure(m={"key": "k", "window": "1s"}, tenants={"key": "header:tenant"})
    kafka.create_topic(1)
    variables = {"APP_VERSION": "2026.12-rc1", "BROKER_URL": "amqp://127.0.0.1:1", "F_WEB_PORT": "tcp://x"}
    worker = kafka.start(**variables, FAUST_LOOP="none", DJANGO_SETTINGS_MODULE="absent")
    kafka.report("m")
    producer = Producer({"bootstrap.servers": kafka.bootstrap, "compression.type": "gzip"})
    for _ in range(12):
        for ahead in (0, 3_000_000):
            for _ in range(10):
                headers = [(b"\xff\xfe", b"x"), ("tenant", b"t")]
                producer.produce(
                    kafka.topic, json.dumps({"k": ahead}), headers=headers, timestamp=time.time_ns() // 10**6 + ahead
                )
        producer.flush(10)
        time.sleep(0.3)
    assert kafka.report("tenants", updates=240)["top_keys"][0] == {"key": "t", "value": 240, "lower": 240, "upper": 240}
    eventually(lambda: sum(each["updates"] for each in kafka.windows("m")) == 120)
    report = kafka.report("m", updates=240)
    assert report["late"] == 0 and "about 50 minutes apart" in report["problems"][0]["message"]
    assert "clock_skew" in worker.get("/readyz")[1]
    assert "minutes ahead" in ccount("check", "-c", kafka.config).out

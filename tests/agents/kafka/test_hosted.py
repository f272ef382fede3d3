"""A broker as hosts run them: with ACLs, sessions that expire, and a policy on topic settings."""

import asyncio
import subprocess
import time
from itertools import pairwise

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from agents.kafka.cluster import READ_COMMITTED, connect
from agents.kafka.fetcher import FetchFromLeader
from schemas.config.worker import Kafka
from tests.deployment import Deployment, ccount, eventually
from tests.kafka import POM, LocalKafka, jars

APP = """
    from agents import App
    app = App()
    app.on_report(print)
"""


@pytest.fixture(scope="module")
def broker(java, program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosted")
    subprocess.run([program("javac"), "-cp", jars(), "-d", folder, POM.with_name("HostedPolicy.java")], check=True)
    login = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_u="p";'
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "create.topic.policy.class.name": "HostedPolicy",
        "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.plain.plain.sasl.jaas.config": login,
        "connections.max.reauth.ms": 3000,
    }
    with LocalKafka(folder, settings, {"PLAIN": "SASL_PLAINTEXT"}) as kafka:
        yield kafka


def documented(kafka):
    """By a name for each."""
    topic, group, literal, prefixed = ResourceType.TOPIC, ResourceType.GROUP, *map(ResourcePatternType, (3, 4))
    rights = {"source": (topic, kafka.topic, literal, "READ"), "group": (group, kafka.app, literal, "READ")}
    rights["groups"] = group, f"{kafka.app}.", prefixed, "READ"
    for operation in ("READ", "WRITE", "DESCRIBE_CONFIGS", "CREATE"):
        rights[f"own {operation}"] = topic, f"{kafka.app}.", prefixed, operation
        rights[f"changelog {operation}"] = topic, f"{kafka.app}-shards-changelog", literal, operation
    return {name: (*r[:3], "User:u", "*", AclOperation[r[3]], AclPermissionType.ALLOW) for name, r in rights.items()}


def test_the_documented_rights_are_enough_and_each_missing_one_is_named(broker, tmp_path):
    admin = AdminClient({"bootstrap.servers": broker.bootstrap, "log_level": 0})

    def grant(*names):
        for future in admin.create_acls([AclBinding(*rights[name]) for name in names]).values():
            future.result(30)

    def revoke(name):
        next(iter(admin.delete_acls([AclBindingFilter(*rights[name])]).values())).result(30)

    def check():
        return ccount("check", "-c", kafka.config)

    with Deployment(broker.bootstrap, tmp_path) as kafka:
        rights = documented(kafka)
        login = {"sasl_mechanism": "PLAIN", "username": "u", "password": "p"}
        kafka.configure({"brokers": f"127.0.0.1:{broker.ports['PLAIN']}", **login}, m={"key": "k", "window": "1s"})
        kafka.create_topic(2)
        grant(*rights.keys() - {"group", "own CREATE"})
        eventually(lambda: check().err == f"ccount: Kafka denies Read on consumer group {kafka.app}\n")
        assert f"{kafka.app}.panes: partitions=4 cleanup.policy=delete" in check().out
        refused = kafka.start()
        assert refused.process.wait(60) == 2 and f"Read on consumer group {kafka.app}." in refused.log.read_text()
        grant("group")
        eventually(lambda: f"cannot create topic {kafka.app}.alerts: Kafka denies Create" in check().err)
        grant("own CREATE")
        assert (
            "would be created without max.compaction.lag.ms, segment.bytes, segment.ms"
            in eventually(lambda: (c := check()).code == 0 and c).out
        )

        worker = kafka.start_app(APP)
        kafka.report()
        before = len(kafka.reports())
        for _ in range(12):  # four sessions
            kafka.produce([b'{"k": 1}'])
            time.sleep(1)
        kafka.report(updates=12)
        assert {each["status"] for each in kafka.reports()[before:]} == {"ok"}
        times = [each.timestamp for each in kafka.records(f"{kafka.app}.estimates")][before:]
        assert max(b - a for a, b in pairwise(times)) < kafka.kafka.stale_after
        assert "failed" not in worker.log.read_text() and worker.log.read_text().count("working on") == 1

        for name, words in [
            ("source", f"Read on topic {kafka.topic}"),
            ("group", f"Read on consumer group {kafka.app}"),
        ]:
            revoke(name)
            eventually(lambda words=words: words in worker.get("/readyz")[1] and words in worker.log.read_text(), 30)
            assert worker.samples("cc_problem", cause="access_denied")
            grant(name)
            eventually(worker.ready)
        kafka.report(updates=12)


def test_a_request_that_waits_behind_long_polls_outlasts_the_session(broker, tmp_path):
    kafka = Deployment(broker.bootstrap, tmp_path)
    kafka.create_topic(1)
    admin = AdminClient({"bootstrap.servers": broker.bootstrap, "log_level": 0})
    next(iter(admin.create_acls([AclBinding(*documented(kafka)["source"])]).values())).result(30)
    user = Kafka(brokers=f"127.0.0.1:{broker.ports['PLAIN']}", sasl_mechanism="PLAIN", username="u", password="p")

    async def poll():
        async with connect(user) as cluster:
            await cluster.describe([kafka.topic])
            await cluster.client.ready(1)
            await asyncio.sleep(1.2)
            polls = [
                FetchFromLeader(wait, 1, 1, READ_COMMITTED, [(kafka.topic, [(0, 0, 1)])]) for wait in (1500, 900, 0)
            ]
            return await asyncio.gather(*(cluster.client.send(1, each) for each in polls))

    assert [answer.topics[0][1][0][1] for answer in asyncio.run(poll())] == [0, 0, 0]

from aiokafka.errors import NotLeaderForPartitionError

from agents.demo.embedded import free_port
from agents.internals.requests import FetchFromLeader
from agents.kafka.cluster import READ_COMMITTED
from tests.deployment import Deployment, ccount
from tests.faults.cluster import CLUSTER_GRACE, kill_one_broker
from tests.faults.scenario import Scenario
from tests.faults.verdict import verify
from tests.kafka import LocalCluster, LocalKafka


def test_a_lost_broker_changes_nothing_and_followers_are_never_read(java, tmp_path):
    with (
        LocalCluster(tmp_path) as cluster,
        Deployment(cluster.bootstrap, tmp_path) as kafka,
        Scenario(cluster, kafka, grace=CLUSTER_GRACE) as scenario,
    ):
        kill_one_broker(scenario)
        assert min(verify(scenario)) > 0

        async def codes(asking):
            request = FetchFromLeader(0, 0, 1, READ_COMMITTED, [(kafka.topic, [(0, 0, 1)])])
            answers = [await asking.client.send(node, request) for node in (1, 2, 3)]
            return sorted(answer.topics[0][1][0][1] for answer in answers)

        assert kafka.ask(codes)[1:] == [NotLeaderForPartitionError.errno] * 2


def test_a_wrong_advertised_address_is_named(java, tmp_path):
    nowhere = f"127.0.0.1:{free_port()}"
    with LocalKafka(tmp_path, {"advertised.listeners": f"PLAINTEXT://{nowhere}"}) as broker:
        kafka = Deployment(broker.bootstrap, tmp_path)
        kafka.configure(m={"key": "k"})
        assert f"Kafka advertises: {nowhere}" in ccount("check", "-c", kafka.config).err

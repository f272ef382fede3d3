"""The faults that only a cluster of several brokers can have."""

import signal
import time

from tests.deployment import eventually

CLUSTER_FAULTS = {}
CLUSTER_GRACE = "10s"  # as for windows of ordinary length: producers must outlast a failover too


def fault(function):
    CLUSTER_FAULTS[function.__name__] = function
    return function


def _until_in_sync(scenario):
    def in_sync():
        topics = scenario.admin.list_topics(timeout=30).topics.values()
        return all(len(partition.isrs) == 3 for topic in topics for partition in topic.partitions.values())

    eventually(in_sync, 120)
    scenario.settle()


def _victim(scenario):
    scenario.scale(2)
    _until_in_sync(scenario)
    time.sleep(scenario.random.random())
    return scenario.random.choice(scenario.broker.nodes)


@fault
def kill_one_broker(scenario):
    """A worker starts while the others still list the dead broker, and reports go on without it."""
    node = _victim(scenario)
    node.stop()
    joiner = scenario.start()
    scenario.settle()
    eventually(joiner.ready)
    node.start()
    _until_in_sync(scenario)


@fault
def freeze_one_broker(scenario):
    """Its connections stay open and silent, as when its machine is cut off."""
    node = _victim(scenario)
    node.process.send_signal(signal.SIGSTOP)
    scenario.settle()
    node.process.send_signal(signal.SIGCONT)
    _until_in_sync(scenario)


@fault
def restart_brokers_in_turn(scenario):
    scenario.scale(2)
    for node in scenario.broker.nodes:
        _until_in_sync(scenario)
        node.process.terminate()
        node.process.wait(60)
        node.start()
    _until_in_sync(scenario)

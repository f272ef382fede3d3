import os
import shutil

import pytest
from aiokafka import AIOKafkaProducer
from hypothesis import settings

from agents.demo import embedded
from tests.deployment import Deployment
from tests.kafka import LocalKafka, missing_tools

# These go first, since one that began late would end alone.
LONGEST = {"test_tutorial.py", "test_exactness.py", "test_cluster.py"}

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path):
    """The search for doctests would import every helper, and so run those that are scripts."""
    if collection_path.suffix == ".py" and not collection_path.name.startswith("test_"):
        return True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
    for item in items:
        if {"java", "any_broker", "program"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


def without(what):
    """In CI nothing may be missing."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def program():
    return lambda name: shutil.which(name) or without(name)


@pytest.fixture(scope="session")
def java():
    if missing_tools():
        without("Java 17 and Maven, to run Apache Kafka")


@pytest.fixture(scope="session")
def apache_kafka(java, tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("kafka")) as kafka:
        yield kafka


@pytest.fixture
def kafka(apache_kafka, tmp_path):
    """A deployment on Apache Kafka."""
    with Deployment(apache_kafka.bootstrap, tmp_path) as deployment:
        yield deployment


@pytest.fixture
def any_broker(request, tmp_path, monkeypatch):
    """A deployment on Apache Kafka, or on the embedded broker where that cannot run."""
    if not missing_tools() or os.environ.get("CI"):
        yield request.getfixturevalue("kafka")
    else:
        # It fails an idempotent producer's requests.
        plain = {"enable_idempotence": False}
        monkeypatch.setattr(
            "agents.kafka.cluster.AIOKafkaProducer", lambda **options: AIOKafkaProducer(**options | plain)
        )
        port = embedded.free_port()
        with embedded.broker(port), Deployment(f"127.0.0.1:{port}", tmp_path, embedded=True) as deployment:
            yield deployment

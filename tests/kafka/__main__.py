"""`make kafka`: Apache Kafka in the foreground. Its data goes when it stops."""

import argparse
import asyncio
import signal
import sys
import tempfile
from contextlib import suppress

from agents.kafka.topics import create_topic
from schemas.config.worker import Kafka
from tests.kafka import LocalKafka, missing_tools

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, help="default: a free one")
    parser.add_argument("topics", nargs="*", help="topics to create, with four partitions each")
    args = parser.parse_args()
    if missing := missing_tools():
        sys.exit(f"Apache Kafka needs Java 17 and Maven; not found: {', '.join(missing)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory() as folder,
        LocalKafka(folder, ports=args.port and {"PLAINTEXT": args.port}) as kafka,
    ):
        for topic in args.topics:
            asyncio.run(create_topic(Kafka(brokers=kafka.bootstrap), topic, 4, 1, {}))
        print(f"bootstrap: {kafka.bootstrap}", flush=True)
        kafka.process.wait()

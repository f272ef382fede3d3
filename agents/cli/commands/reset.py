"""ccount reset"""

import sys
from argparse import Namespace

import msgspec
from aiokafka import AIOKafkaProducer
from msgspec.structs import replace

from agents.cli.apps import chosen_app
from agents.cli.running import run_with_kafka
from agents.engine.alerting.paging import subject
from agents.kafka.cluster import Cluster, connect, producing
from agents.kafka.origins import Origins
from agents.kafka.past import records_since
from agents.kafka.topics import Topics
from schemas.config.worker import Config
from schemas.errors import UserError, excerpt
from schemas.messages import Alert, encode
from schemas.state import Partition


def run(args: Namespace) -> None:
    config, name = chosen_app(args)._config(args.config), args.name
    if name in config.monitors:
        start = config.monitors[name].start
        _confirm(args, config, f"It counts again from start = {start}. Records that Kafka has deleted are left out.")
        run_with_kafka(_reset(config, name))
    else:
        run_with_kafka(_erase(config, args))


def _confirm(args: Namespace, config: Config, afterwards: str) -> None:
    if not args.yes:
        said = f"This discards the totals, windows and alert history of {args.name} under app id {config.kafka.app_id}."
        print(f"{said} {afterwards}\nType the monitor's name to go on: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip() != args.name:
            raise UserError("nothing was reset. Type the name, or give --yes")


async def _erase(config: Config, args: Namespace) -> None:
    """Delete the state of a monitor that has been removed from the configuration."""
    async with connect(config.kafka) as cluster, producing(config.kafka) as producer:
        origins = await Origins.of(Topics(config.kafka), cluster)
        if args.name not in origins.current:
            known = ", ".join(config.monitors)
            raise UserError(f"there is no monitor {excerpt(args.name)}: the configuration has {known}")
        _confirm(args, config, "It is no longer in the configuration, so it is not rebuilt.")
        await origins.erase(producer, args.name)
        await _resolve(config, cluster, producer, args.name)
    print(f"The state of {args.name} is deleted.")


async def _reset(config: Config, name: str) -> None:
    topics = Topics(config.kafka)
    async with connect(config.kafka) as cluster, producing(config.kafka) as producer:
        origins = await Origins.of(topics, cluster)
        if name not in origins.current:
            if not await origins.was_lost(name, config.monitors[name]):
                raise UserError(f"{name} has no stored state under app id {config.kafka.app_id}")
            await topics.create(cluster)
        await _resolve(config, cluster, producer, name)
        await origins.begin(producer, name, config.monitors[name])
    print(f"{name} is reset. Workers that run with this configuration are rebuilding it.")


async def _resolve(config: Config, cluster: Cluster, producer: AIOKafkaProducer, name: str) -> None:
    """Tell whoever was paged that the monitor's alerts are over, since no worker will remember them."""
    alerts = Partition(Topics(config.kafka).name("alerts"), 0)
    latest = {}
    async for record in records_since(cluster, alerts, 0):
        if record.key and record.key.startswith(f"{name}/".encode()):
            latest[record.key] = msgspec.json.decode(record.value or b"", type=Alert)
    for key, alert in latest.items():
        if alert.state == "firing":
            said = subject(name, alert.group) + "The monitor was reset."
            ended = replace(alert, state="resolved", message=said, keys=[], causes=[], groups=[])
            await producer.send_and_wait(alerts.topic, encode(ended), key, alerts.number)

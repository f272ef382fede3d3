"""ccount reset"""

import sys
from argparse import Namespace

from agents.cli.apps import chosen_app
from agents.cli.running import run_with_kafka
from agents.kafka.cluster import connect, producing
from agents.kafka.origins import Origins
from agents.kafka.topics import Topics
from schemas.config.worker import Config
from schemas.errors import UserError, excerpt


def run(args: Namespace) -> None:
    config, name = chosen_app(args)._config(args.config), args.name
    if name not in config.monitors:
        raise UserError(f"there is no monitor {excerpt(name)}: the configuration has {', '.join(config.monitors)}")
    if not args.yes:
        print(
            f"This discards the totals, windows and alert history of {name} under app id {config.kafka.app_id}, and "
            f"counts again from start = {config.monitors[name].start}. Records that Kafka has deleted are left out.",
            file=sys.stderr,
        )
        print("Type the monitor's name to go on: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip() != name:
            raise UserError("nothing was reset. Type the name, or give --yes")
    run_with_kafka(_reset(config, name))


async def _reset(config: Config, name: str) -> None:
    topics = Topics(config.kafka)
    async with connect(config.kafka) as cluster, producing(config.kafka) as producer:
        origins = Origins(topics, cluster)
        if await cluster.describe([topics.name("monitors")]):
            await origins.read()
        if name not in origins.current:
            if not await origins.was_lost(name, config.monitors[name]):
                raise UserError(f"{name} has no stored state under app id {config.kafka.app_id}")
            await topics.create(cluster)
        await origins.begin(producer, name, config.monitors[name])
    print(f"{name} is reset. Workers that run with this configuration are rebuilding it.")

"""ccount accept"""

from argparse import Namespace

from agents import clock
from agents.cli import series
from agents.cli.running import run_with_kafka
from agents.kafka.cluster import connect, producing
from agents.kafka.origins import Origins
from agents.kafka.topics import Topics
from schemas.config.worker import Kafka
from schemas.errors import UserError
from schemas.state import Acceptance


def run(args: Namespace) -> None:
    run_with_kafka(_accept(series.checked_kafka(args), args.name, args.group))


async def _accept(kafka: Kafka, name: str, group: str | None) -> None:
    topics = Topics(kafka)
    async with connect(kafka) as cluster, producing(kafka) as producer:
        origins = await Origins.of(topics, cluster)
        if not origins.has_state(name):
            raise UserError(f"no worker has run {name} under app id {kafka.app_id}, so there is nothing to accept")
        reports = await series.latest_reports(cluster, topics, name)
        if group is not None:
            group = series.meant(group, set(filter(None, reports)))
        generation = origins.current[name].generation
        await origins.request(producer, Acceptance(monitor=name, generation=generation, group=group, time=clock.now()))
    firing = [text for each in reports.values() if group in (None, each.group) for text in each.firing.values()]
    print(*firing or ["Nothing was firing in its latest report."], sep="\n")
    print(f"{series.subject(name, group)} takes what is firing as usual. A rule with a fixed limit goes on firing.")

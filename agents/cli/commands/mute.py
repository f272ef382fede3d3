"""ccount mute"""

from argparse import Namespace

from agents import clock
from agents.cli import series
from agents.cli.running import run_with_kafka
from agents.kafka.cluster import connect, producing
from agents.kafka.origins import Origins
from agents.kafka.topics import Topics
from schemas.config.worker import Kafka
from schemas.errors import UserError
from schemas.messages import Mute, to_datetime
from schemas.scalars.durations import parse_duration
from schemas.state import StoredMute

_LONGEST = "30d"


def run(args: Namespace) -> None:
    kafka = series.checked_kafka(args)
    try:
        length = 0 if args.end else parse_duration(args.length)
    except ValueError as error:
        raise UserError(f"--for {error}") from None
    if length > parse_duration(_LONGEST):
        raise UserError(f"--for is at most {_LONGEST}. To stop a monitor's pages for good, set auto_alert = false")
    run_with_kafka(_mute(kafka, args.name, args.group, length))


async def _mute(kafka: Kafka, name: str, group: str | None, length: int) -> None:
    topics = Topics(kafka)
    async with connect(kafka) as cluster, producing(kafka) as producer:
        origins = await Origins.of(topics, cluster)
        if not origins.current:
            raise UserError(f"no worker has run under app id {kafka.app_id}, so there is nothing to mute")
        if group is not None:
            muted = filter(None, (each.group for each in origins.mutes[name] if not length))
            group = series.meant(group, {*muted, *filter(None, await series.latest_reports(cluster, topics, name))})
        now = clock.now()
        mute = Mute(group, to_datetime(now), to_datetime(now + length))
        await origins.request(producer, StoredMute(monitor=name, mute=mute))
    state = f"muted until {mute.end:%Y-%m-%d %H:%M:%S} UTC" if length else "not muted"
    print(f"{series.subject(name, group)} is {state}.")

"""ccount mute"""

import difflib
from argparse import Namespace
from urllib.parse import unquote

from agents import clock
from agents.cli.apps import chosen_app
from agents.cli.running import run_with_kafka
from agents.engine.naming import quoted, shown, with_group
from agents.kafka.cluster import Cluster, connect, producing
from agents.kafka.origins import Origins
from agents.kafka.past import records_since
from agents.kafka.topics import Topics
from cc_core.sketching.names import name_of
from schemas.config.worker import Kafka
from schemas.errors import UserError, excerpt, printable
from schemas.messages import Mute, to_datetime
from schemas.scalars.durations import parse_duration
from schemas.state import Partition

_LONGEST = "30d"
_ROUND = 300  # reports of all time, within which every group has had one of its own


def run(args: Namespace) -> None:
    config = chosen_app(args)._config(args.config)
    if args.name not in config.monitors:
        raise UserError(f"there is no monitor {excerpt(args.name)}: the configuration has {', '.join(config.monitors)}")
    if args.group is not None and not config.monitors[args.name].grouped:
        raise UserError(f"{args.name} has no groups")
    try:
        length = 0 if args.end else parse_duration(args.length)
    except ValueError as error:
        raise UserError(f"--for {error}") from None
    if length > parse_duration(_LONGEST):
        raise UserError(f"--for is at most {_LONGEST}. To stop a monitor's pages for good, set auto_alert = false")
    run_with_kafka(_mute(config.kafka, args.name, args.group, length))


async def _mute(kafka: Kafka, name: str, group: str | None, length: int) -> None:
    topics = Topics(kafka)
    async with connect(kafka) as cluster, producing(kafka) as producer:
        origins = await Origins.of(topics, cluster)
        if not origins.current:
            raise UserError(f"no worker has run under app id {kafka.app_id}, so there is nothing to mute")
        if group is not None:
            muted = filter(None, (each.group for each in origins.mutes[name] if not length))
            group = _meant(group, {*muted, *await _reported_groups(cluster, topics, name)})
        now = clock.now()
        mute = Mute(group, to_datetime(now), to_datetime(now + length))
        await origins.mute(producer, name, mute)
    subject = name + f", group {excerpt(group)}," * (group is not None)
    state = f"muted until {mute.end:%Y-%m-%d %H:%M:%S} UTC" if length else "not muted"
    print(printable(f"{subject} is {state}."))


async def _reported_groups(cluster: Cluster, topics: Topics, name: str) -> set[str]:
    """Return those of the latest reports, or of all that are kept if no worker has reported lately."""
    prefix = with_group(name, "").encode()
    found = set()
    for since in (clock.now() - _ROUND * topics.kafka.publish_interval, 0):
        async for record in records_since(cluster, Partition(topics.name("estimates"), 0), since):
            if record.key and record.key.startswith(prefix):
                found.add(record.key)
        if found:
            break
    return {unquote(key.removeprefix(prefix)) for key in found}


def _meant(given: str, groups: set[str]) -> str:
    """Return the one group that has this name: in full, as reports cut it, or as a sentence shows it."""
    if name_of(given) in groups:
        return str(name_of(given))
    fitting = [each for each in groups if given in (shown(each), quoted(each)[1:-1])]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise UserError(f"{len(fitting)} groups begin with {excerpt(given)}: give the whole name")
    nearest = ", ".join(map(quoted, difflib.get_close_matches(given, groups, n=5, cutoff=0))) or "none"
    raise UserError(f"no group called {excerpt(given)} has been reported, so nothing is muted. The nearest: {nearest}")

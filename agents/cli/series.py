"""The monitor, and the group of it, that a command names."""

import difflib
from argparse import Namespace

import msgspec

from agents import clock
from agents.cli.apps import chosen_app
from agents.engine.naming import quoted, shown
from agents.kafka.cluster import Cluster
from agents.kafka.past import records_since
from agents.kafka.topics import Topics
from cc_core.sketching.names import name_of
from schemas.config.worker import Kafka
from schemas.errors import UserError, excerpt, printable
from schemas.messages import Report
from schemas.state import Partition

_ROUND = 300  # reports of all time, within which every group has had one of its own


def checked_kafka(args: Namespace) -> Kafka:
    """Return the Kafka settings of a configuration that has the monitor, and groups in it if one is named."""
    config = chosen_app(args)._config(args.config)
    if args.name not in config.monitors:
        raise UserError(f"there is no monitor {excerpt(args.name)}: the configuration has {', '.join(config.monitors)}")
    if args.group is not None and not config.monitors[args.name].grouped:
        raise UserError(f"{args.name} has no groups")
    return config.kafka


def subject(name: str, group: str | None) -> str:
    return printable(name + f", group {excerpt(group)}," * (group is not None))


async def latest_reports(cluster: Cluster, topics: Topics, name: str) -> dict[str | None, Report]:
    """Return the latest report of all time of the monitor and of each group, however old if none has come lately."""
    found = {}
    for since in (clock.now() - _ROUND * topics.kafka.publish_interval, 0):
        async for record in records_since(cluster, Partition(topics.name("estimates"), 0), since):
            if record.key and record.value and record.key.partition(b"/")[0] == name.encode():
                found[record.key, b'"window":null' in record.value] = record.value
        if found:
            break
    reports = (msgspec.json.decode(found[key], type=Report) for key in sorted(found))
    return {each.group: each for each in reports}


def meant(given: str, groups: set[str]) -> str:
    """Return the one group that has this name: in full, as reports cut it, or as a sentence shows it."""
    if name_of(given) in groups:
        return str(name_of(given))
    fitting = [each for each in groups if given in (shown(each), quoted(each)[1:-1])]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise UserError(f"{len(fitting)} groups begin with {excerpt(given)}: give the whole name")
    nearest = ", ".join(map(quoted, difflib.get_close_matches(given, groups, n=5, cutoff=0))) or "none"
    raise UserError(f"no group called {excerpt(given)} has been reported. The nearest: {nearest}")

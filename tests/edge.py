"""Generated edge traffic with four fields, its partial incidents, and a monitor whose run can be branched."""

from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from agents.engine.counting.shard import Shard, empty_snapshot
from agents.engine.estimation import Estimation
from agents.engine.summing.open_panes import END
from agents.engine.summing.spool import Spool
from cc_core.sketching.amounts import to_digits
from cc_core.sketching.batch import Batch
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.inputs.field_values import read_field
from schemas.messages import Alert
from schemas.state import EstimationState, Mark, Partition

MINUTE = 60_000
SETTINGS = {"key": "client.ip", "delta": "bytes", "window": "1m"}
SETTINGS |= {"fields": ["status", "geo.country", "client.ip/16", "producer"]}

# Each with its mean share, and the hour at which that is highest.
COUNTRIES = {"US": (0.3, 20), "DE": (0.25, 12), "IN": (0.12, 7), "BR": (0.1, 18), "JP": (0.08, 3), "GB": (0.06, 13)}
COUNTRIES |= {"AU": (0.03, 1), "FR": (0.03, 12), "ZA": (0.015, 11), "NO": (0.01, 12), "NZ": (0.005, 23)}
STATUSES = {"200": 0.9, "304": 0.06, "404": 0.025, "301": 0.0125, "503": 0.002, "500": 0.0005}
PRODUCERS = {f"edge-{at}": 1 / 6 for at in range(6)}
BOTNET = "198.18.0.0/16"

_NETWORKS = 30  # of each country
_CLIENTS = 500  # of each network
_BOTS = 20_000
_WANDER = 0.15  # the deviation of the logarithm of each share, which forgets where it was in an hour


class Requests(NamedTuple):
    """Each column has places in its list of values."""

    minute: np.ndarray
    country: np.ndarray
    client: np.ndarray
    status: np.ndarray
    producer: np.ndarray
    size: np.ndarray

    def rows(self, chosen):
        return Requests(*(column[chosen] for column in self))

    def between(self, start, stop):
        return self.rows(slice(*np.searchsorted(self.minute, [start, stop])))


def _zipf(random, values, count):
    weights = np.cumsum(1 / np.arange(1, values + 1))
    return np.searchsorted(weights, random.random(count) * weights[-1])


class Edge:
    """`counts` are the requests of each minute, from a midnight on."""

    def __init__(self, counts, seed=0):
        self._counts = counts
        self._seed = seed
        random = np.random.default_rng(seed)
        hours = np.arange(len(counts))[:, None] / 60
        shares, peaks = np.array(list(COUNTRIES.values())).T
        awake = np.exp(0.7 * np.cos(2 * np.pi * (hours - peaks) / 24))
        means = shares * awake, list(STATUSES.values()), list(PRODUCERS.values())
        self._shares = [self._wandering(random, np.array(each)) for each in means]

    def _wandering(self, random, means):
        steps = random.normal(0, _WANDER * np.sqrt(2 / 60), (len(self._counts), means.shape[-1]))
        for at in range(1, len(steps)):
            steps[at] += (1 - 1 / 60) * steps[at - 1]
        weights = np.cumsum(means * np.exp(steps), axis=1)
        return weights / weights[:, -1:]

    def between(self, start, stop):
        random = np.random.default_rng([self._seed, start])
        minute = np.repeat(np.arange(start, stop), self._counts[start:stop])
        count = len(minute)
        country, status, producer = ((random.random((count, 1)) > each[minute]).sum(axis=1) for each in self._shares)
        client = (country * _NETWORKS + _zipf(random, _NETWORKS, count)) * _CLIENTS + _zipf(random, _CLIENTS, count)
        return Requests(minute, country, client, status, producer, random.lognormal(8, 1.2, count).astype(int) + 1)


def dark_country(requests, random):
    """The one whose share is nearest to 30%."""
    country = np.argmin(abs(np.bincount(requests.country) / len(requests.country) - 0.3))
    return requests.rows(requests.country != country), ("geo.country", list(COUNTRIES)[country])


def errors(requests, random):
    status = np.where(random.random(len(requests.status)) < 0.048, list(STATUSES).index("503"), requests.status)
    return requests._replace(status=status), ("status", "503")


def botnet(requests, random):
    """Its requests are like any others, but for their addresses."""
    bots = requests.rows(random.random(len(requests.minute)) < 0.25)
    bots = bots._replace(client=len(_addresses()) - 1 - random.integers(0, _BOTS, len(bots.minute)))
    return Requests(*map(np.concatenate, zip(requests, bots, strict=True))), ("client.ip/16", BOTNET)


def silent_producer(requests, random):
    producer = random.integers(len(PRODUCERS))
    return requests.rows(requests.producer != producer), ("producer", list(PRODUCERS)[producer])


def larger_responses(requests, random):
    """All of them, so no value is to blame."""
    return requests._replace(size=3 * requests.size), None


def larger_responses_of_one_producer(requests, random):
    return requests._replace(size=requests.size * np.where(requests.producer == 2, 3, 1)), ("producer", "edge-2")


def half_of_everything(requests, random):
    return requests.rows(random.random(len(requests.minute)) < 0.5), None


INCIDENTS = [dark_country, errors, botnet, silent_producer, larger_responses]
INCIDENTS += [larger_responses_of_one_producer, half_of_everything]


@cache
def _addresses():
    clients = [
        f"{20 + country}.{network}.{client >> 8}.{client & 255}"
        for country in range(len(COUNTRIES))
        for network in range(_NETWORKS)
        for client in range(_CLIENTS)
    ]
    return clients + [f"198.18.{bot >> 8}.{bot & 255}" for bot in range(_BOTS)]


@cache
def _keys():
    return Batch.of(_addresses(), None, 0)


@cache
def _values(field):
    values = {"status": STATUSES, "geo.country": COUNTRIES, "producer": PRODUCERS, "client.ip": _addresses()}
    return read_field(list(values[field.path]), field, 0)


def decoded(monitor, requests):
    keys = _keys()
    sizes = to_digits(requests.size if monitor.delta else np.ones_like(requests.size))
    batch = Batch(keys.hashes[requests.client], sizes, len(requests.client), None, keys.names[requests.client])
    columns = {"status": requests.status, "geo.country": requests.country, "producer": requests.producer}
    columns["client.ip"] = requests.client
    fields = {field.name: _values(field).rows(columns[field.path]) for field in monitor.counted_fields}
    groups = np.array(list(PRODUCERS))[requests.producer].tolist() if monitor.group_by else None
    return Decoded(replace(batch, times=requests.minute * MINUTE), {}, groups=groups, fields=fields)


class Watch:
    """A monitor that is given whole windows, in order. A branch goes on from its stored state."""

    def __init__(self, monitor=None, state=None):
        self.monitor = monitor or Monitor(**SETTINGS)
        self._spool = Spool()
        self._estimation = Estimation("edge", self.monitor, self._spool, state or EstimationState(generation=0))

    def stored(self):
        return self._estimation.stored().to_bytes()

    def branch(self, monitor=None, stored=None):
        return Watch(monitor or self.monitor, EstimationState.from_bytes(stored or self.stored()))

    def copy(self):
        """Return a branch that costs less, since nothing is worked out again."""
        shared = self.monitor, self.monitor.questions, self.monitor.questions.layout, self._spool
        return deepcopy(self, {id(each): each for each in shared})

    def close(self, pane, summaries):
        """Return the alerts that start firing in a window, given its summaries by series."""
        found = self._estimation.check_window(self._estimation.windows.close_pane(pane, summaries, 1), 0)
        return [each for each in found if isinstance(each, Alert) and each.state == "firing"]

    def messages(self, updates):
        updates = decoded(self.monitor, updates) if isinstance(updates, Requests) else updates
        shard = Shard(self.monitor, [empty_snapshot(self.monitor, 0, Partition("", 0), Mark(0), b"")], False, False)
        shard.count(updates, 1)
        self._estimation.windows.add(shard.cut())
        return [each for some in self._estimation.close_windows(END, 1, 0, through_silence=False) for each in some]

    def alerts(self, updates):
        return [each for each in self.messages(updates) if isinstance(each, Alert)]

    def pages(self, updates):
        return [each for each in self.alerts(updates) if each.state == "firing" and not each.covered]


def first_cause(alert):
    return (alert.causes[0].field, alert.causes[0].value) if alert.causes else None

"""The Faust app: membership of the consumer group, the table with its recovery, and the agents' channels."""

import asyncio
import secrets
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Sequence
from contextlib import asynccontextmanager
from itertools import product
from typing import Any, cast

from agents.internals.faust_app import App, faust
from agents.internals.membership import Membership
from agents.kafka.cluster import REQUEST_TIMEOUT, batch_bytes
from agents.kafka.security import tls_context
from agents.kafka.tokens import token_provider
from agents.kafka.topics import TABLE, Topics
from agents.runtime.state.table import Table
from schemas.config.worker import Kafka

_MEMBER = "ccount://"

Stream = faust.StreamT
Agent = Callable[[Stream[Any]], Awaitable[None]]


def _credentials(kafka: Kafka) -> Any:
    context = tls_context(kafka, "kafka") if kafka.uses_tls else None
    if kafka.sasl_mechanism == "OAUTHBEARER":
        return faust.OAuthCredentials(oauth_cb=token_provider(kafka), ssl_context=context)
    if kafka.sasl_mechanism:
        return faust.SASLCredentials(
            username=kafka.username,
            password=kafka.secret("password"),
            ssl_context=context,
            mechanism=kafka.sasl_mechanism,
        )
    return faust.SSLCredentials(context) if context else None


class ConsumerGroup:
    """Owning a partition of the table's changelog means owning all that `Topics.slot` maps to it."""

    def __init__(
        self, topics: Topics, agents: Sequence[Agent], monitors: Collection[str], overrides: dict[str, Any]
    ) -> None:
        kafka = topics.kafka
        session = kafka.session_timeout / 1000
        overrides = {"producer_max_batch_size": batch_bytes(kafka), **overrides}
        self.on_revoked: Callable[[], Awaitable[None]] | None = None
        self._recovered_in = -1
        self._membership = Membership()
        self._changelog = topics.changelog
        self._app = app = App(
            kafka.app_id,
            broker=[f"kafka://{address}" for address in kafka.brokers],
            broker_client_id=kafka.app_id,
            broker_credentials=_credentials(kafka),
            broker_session_timeout=session,
            broker_heartbeat_interval=1.0,
            # Faust polls only source topics of its own, and has none. Past this it would leave the group for good.
            broker_max_poll_interval=100 * 365 * 86_400.0,
            broker_rebalance_timeout=2 * session,
            broker_request_timeout=3 * session,
            # Faust tells every member the others' addresses. Here that says which monitors each has.
            canonical_url=f"{_MEMBER}{secrets.token_hex(8)}/{','.join(sorted(monitors))}",
            env={},  # else such variables as APP_VERSION and BROKER_URL would override these settings
            consumer_max_fetch_size=4 * 2**20,
            Table=Table,
            producer_max_request_size=kafka.max_message_bytes,
            producer_request_timeout=REQUEST_TIMEOUT,
            store="memory://",
            stream_recovery_delay=0.1,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            topic_partitions=kafka.state_partitions,
            web_enabled=False,  # it would listen on every address, and serve the table
            **overrides,
        )
        self.table = cast(Table, app.Table(TABLE, key_type=bytes, value_type=bytes, recovery_buffer_size=16))
        self.table.slot_of = topics.slot_of_key
        self.table.on_recover(self._on_recover)
        app.on_partitions_revoked.connect(self._on_partitions_revoked)
        app.on_partitions_assigned.connect(self._membership.on_assigned)
        self._channels: dict[tuple[Agent, str], faust.ChannelT[Any]] = {}
        for agent, monitor in product(agents, monitors):  # so a monitor that waits holds up no other
            channel = self._channels[agent, monitor] = app.channel()
            app.agent(channel, name=f"{agent.__name__}.{monitor}")(agent)

    def sender(self, agent: Agent, monitor: str) -> Callable[[Any], Awaitable[None]]:
        return self._channels[agent, monitor].put

    async def _on_recover(self) -> None:
        self._recovered_in = self._app.rebalancing_count

    async def _on_partitions_revoked(self, *_args: Any, **_kwargs: Any) -> None:
        self._recovered_in = -1
        if self.on_revoked:
            await self.on_revoked()

    @property
    def epoch(self) -> int | None:
        """Changes with every rebalance. None until the table is recovered."""
        settled = not self._app.rebalancing and self._recovered_in == self._app.rebalancing_count
        return self._recovered_in if settled else None

    @property
    def unconfirmed_for(self) -> float:
        """Milliseconds since the coordinator last took this worker for a member."""
        return 1000 * self._membership.seconds_unconfirmed

    @property
    def slots(self) -> set[int]:
        return {tp.partition for tp in self._app.assignor.assigned_actives() if tp.topic == self._changelog}

    def monitors_by_slot(self) -> dict[int, set[str]]:
        """Those of each table partition's owner, where it says."""
        return {
            slot: set(url.rpartition("/")[2].split(","))
            for url, topics in self._app.assignor.tables_metadata().items()
            if url.startswith(_MEMBER)
            for slot in topics.get(self._changelog, [])
        }

    def raise_if_crashed(self) -> None:
        if self._app.crashed or self._app.should_stop:
            raise RuntimeError(f"Faust stopped: {self._app.crash_reason!r}")


@asynccontextmanager
async def joined(
    topics: Topics, agents: Sequence[Agent], monitors: Collection[str], overrides: dict[str, Any]
) -> AsyncIterator[ConsumerGroup]:
    """Every monitor gets one of each of the agents."""
    with tempfile.TemporaryDirectory(prefix="ccount-") as directory:  # Faust wants one, and leaves it empty
        group = ConsumerGroup(topics, agents, monitors, {"datadir": directory, **overrides})
        app = group._app
        app.finalize()
        starting = asyncio.create_task(app.start())
        starting.add_done_callback(lambda task: _crash_on_error(app, task))
        try:
            yield group
        finally:
            stopping = asyncio.create_task(app.stop())
            await asyncio.wait([stopping], timeout=5)
            starting.cancel()


def _crash_on_error(app: faust.App, task: asyncio.Task[None]) -> None:
    if not task.cancelled() and (error := task.exception()):
        app.add_future(app.crash(error))

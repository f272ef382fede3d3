"""The settings of a worker."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.config.connections import Registry, Secured
from schemas.config.monitor import Monitor
from schemas.config.section import Name, OneOrMore, Section
from schemas.scalars.addresses import is_loopback
from schemas.scalars.durations import Milliseconds

_Letters = Annotated[str, Field(pattern=r"^[A-Za-z]+$")]
_Printable = Annotated[str, Field(pattern=r"^[ -~]+$")]


class Kafka(Secured):
    brokers: Annotated[OneOrMore[str], Field(min_length=1)]
    """host:port of one or more brokers, as a list or separated by commas."""
    tls: bool | None = None
    """Left out: on with a ca_file, a certificate_file or OAUTHBEARER, and with PLAIN unless brokers are on loopback."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    """How to log in with the username and password. For OAUTHBEARER they are a client's id and secret."""
    oauth_token_url: Annotated[str, Field(pattern=r"^https?://[^@/\s]+(/\S*)?$")] | None = None
    """Where those are exchanged for a token."""
    oauth_scope: str | None = None
    """The scope to ask for."""
    oauth_extensions: dict[_Letters, _Printable] = Field(default={})
    """SASL extensions, such as Confluent Cloud's logicalCluster and identityPoolId."""
    aws_region: Annotated[str, Field(pattern=r"^[a-z0-9-]+$")] | None = None
    """In place of an issuer: sign tokens for Amazon MSK's IAM in this region, with AWS's usual credentials."""
    app_id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")] = "ccount"
    """The prefix of the consumer groups and of every topic that ccount creates."""
    state_partitions: Annotated[int, Field(ge=1, le=1024)] = 16
    """Partitions of the table, and so the most workers that can be busy. Fixed after the first start."""
    replication_factor: Annotated[int, Field(ge=1)] | None = None
    """Of the topics that ccount creates. Left out: 3, or the number of brokers if that is less."""
    max_message_bytes: Annotated[int, Field(ge=100_000, le=100_000_000)] = 8_000_000
    """The message size limit of those topics. Longer values are cut into pieces."""
    publish_interval: Annotated[Milliseconds, Field(ge=200)] = 2000
    """The time between checkpoints, and between all-time reports. Default "2s"."""
    session_timeout: Annotated[Milliseconds, Field(ge=6000, le=300_000)] = 10_000
    """How long a silent worker keeps its partitions. Default "10s"."""
    max_lag: Annotated[Milliseconds, Field(ge=1000)] = 30_000
    """How far behind its topics a report may be and still be ok. Default "30s"."""

    @field_validator("brokers")
    @classmethod
    def _addresses(cls, brokers: tuple[str, ...]) -> tuple[str, ...]:
        addresses = []
        for address in ",".join(brokers).split(","):
            match = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?", address.strip())
            if not match or not 0 < int(match[2] or 9092) < 65536:
                raise ValueError('each broker must be host:port, such as "127.0.0.1:9092"')
            addresses.append(f"{match[1]}:{match[2] or 9092}")
        return tuple(addresses)

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = bool(self.oauth_token_url) + bool(self.aws_region)
        if sources != (self.sasl_mechanism == "OAUTHBEARER"):
            raise ValueError('sasl_mechanism = "OAUTHBEARER" goes with exactly one of oauth_token_url and aws_region')
        if (self.oauth_scope or self.oauth_extensions) and not self.oauth_token_url:
            raise ValueError("oauth_scope and oauth_extensions need oauth_token_url")
        if self.aws_region and self.username:
            raise ValueError("aws_region takes no username")
        if bool(self.sasl_mechanism) != bool(self.username or self.aws_region):
            raise ValueError("sasl_mechanism and username go together")
        return self

    @property
    def uses_tls(self) -> bool:
        if self.tls is not None:
            return self.tls
        is_remote = not all(is_loopback(each.rpartition(":")[0].strip("[]")) for each in self.brokers)
        sends_a_secret = self.sasl_mechanism == "OAUTHBEARER" or (self.sasl_mechanism == "PLAIN" and is_remote)
        return bool(self.ca_file or self.certificate_file or sends_a_secret)

    @property
    def stale_after(self) -> int:
        """Milliseconds after which a shard whose owner has gone quiet counts as missing."""
        return 3 * self.publish_interval + 2000


class Web(Section):
    port: Annotated[int, Field(ge=0, le=65535)] = 6066
    """Serves the live page, /metrics, /healthz and /readyz. 0 picks a free port."""
    bind: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    """The address to listen on."""
    allowed_hosts: OneOrMore[str] = ()
    """Names beside localhost under which the page is served, as behind a proxy. An IP address needs none."""


class Config(Section):
    kafka: Kafka
    registry: Registry | None = None
    web: Web = Web()
    monitors: Annotated[dict[Name, Monitor], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, monitor in self.monitors.items():
            if not monitor.topic:
                raise ValueError(f"monitors.{name}.topic: is required")
            if monitor.format == "registry" and not self.registry:
                raise ValueError(f"monitors.{name}.format: needs registry.url")
        return self

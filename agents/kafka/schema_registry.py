"""Fetches the schemas that records need from a Schema Registry."""

import asyncio
from base64 import b64encode
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote

import aiohttp

from agents import clock
from agents.kafka.security import tls_context
from schemas.config.connections import Registry
from schemas.errors import UserError
from schemas.inputs.framing import Schema
from schemas.inputs.records import KafkaRecord, RecordDecoder

_NO_SUCH_SCHEMA = 40403
_SPREADING = 30_000  # a new schema may take this long to reach every server of a registry


class RegistryError(UserError):
    """The registry gave no usable answer. That is no fault of any record."""


class _NoSuchSchemaError(Exception):
    pass


class _Client:
    def __init__(self, settings: Registry, session: aiohttp.ClientSession) -> None:
        self._settings, self._session = settings, session

    async def _get(self, path: str, **query: str) -> dict[str, Any]:
        """From the first server that has it. Only if all of them deny it is there no such schema."""
        settings, faults = self._settings, []
        login = b64encode(f"{settings.username}:{settings.secret('password')}".encode()).decode()
        headers = {"Authorization": f"Basic {login}"} if settings.username else {}
        for url in settings.url:
            try:
                async with self._session.get(url + path, params=query, headers=headers) as response:
                    if response.status in (401, 403):
                        raise ValueError(f"status {response.status}: check registry.username and registry.password")
                    body = await response.json(content_type=None) if response.status in (200, 404) else {}
                if response.status == 200 and isinstance(body["schema"], str):
                    return body
                if body.get("error_code") != _NO_SUCH_SCHEMA:
                    raise ValueError(f"status {response.status}")
            except aiohttp.ClientConnectorCertificateError:
                faults.append(f"{url} has a certificate that is not trusted: check registry.ca_file")
            except (aiohttp.ClientError, TimeoutError):
                faults.append(f"{url} does not answer")
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                faults.append(f"{url} gave no schema ({error})")
        raise RegistryError(f"the Schema Registry at {'; '.join(faults)}") if faults else _NoSuchSchemaError

    async def schema(self, number: int) -> Schema:
        body = await self._get(f"/schemas/ids/{number}")
        kind, references = body.get("schemaType") or "AVRO", dict[str, str]()
        query = {"format": "serialized"} if kind == "PROTOBUF" else {}
        if query:
            body = await self._get(f"/schemas/ids/{number}", **query)

        async def gather(parent: dict[str, Any]) -> None:
            for each in parent.get("references") or []:
                if each["name"] not in references:
                    path = f"/subjects/{quote(each['subject'], safe='')}/versions/{each['version']}"
                    found = await self._get(path, deleted="true", **query)
                    await gather(found)
                    references[each["name"]] = found["schema"]

        try:
            await gather(body)
        except _NoSuchSchemaError:
            raise RegistryError(f"the Schema Registry lacks a schema that schema {number} refers to") from None
        return Schema(kind, body["schema"], references)


async def learn_schemas(settings: Registry, decoder: RecordDecoder, records: Sequence[KafkaRecord]) -> dict[int, int]:
    """Returns the ids that the registry does not have, each with its last record's timestamp."""
    unknown = decoder.unknown_schemas(records)
    if unknown and decoder.framed:
        connector = aiohttp.TCPConnector(ssl=tls_context(settings, "registry"))
        async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(10)) as session:
            for number in list(unknown):
                try:
                    decoder.framed.learn(number, await _Client(settings, session).schema(number))
                    del unknown[number]
                except _NoSuchSchemaError:
                    continue
                except ValueError as error:
                    raise RegistryError(f"schema {number} cannot be used: {error}") from None
    return unknown


async def wait_for_schemas(
    settings: Registry, decoder: RecordDecoder, records: Sequence[KafkaRecord], paused: Callable[[str | None], None]
) -> None:
    """Until the registry has answered for every record, however long that takes."""
    began, delay = clock.now(), 0.25
    while True:
        try:
            unknown = await learn_schemas(settings, decoder, records)
            if all(clock.now() - min(written, began) > _SPREADING for written in unknown.values()):
                paused(None)
                return
        except RegistryError as error:
            paused(str(error))
        await asyncio.sleep(delay)
        delay = min(2 * delay, 5)

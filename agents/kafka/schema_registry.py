"""Fetches the schemas that records need from a Schema Registry."""

import asyncio
import re
from base64 import b64encode
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any
from urllib.parse import quote

import aiohttp

from agents import clock
from agents.kafka.security import tls_context
from schemas.config.connections import Registry
from schemas.errors import UserError
from schemas.inputs.framing import Schema, SchemaId
from schemas.inputs.records import Content, KafkaRecord, RecordDecoder

_NO_SUCH_SCHEMA = 40401, 40402, 40403  # subject, version or schema
_NO_ROUTE = 400, 404, 405, 501
_GUIDS = "/schemas/guids/"
_UNUSED_ID = f"/schemas/ids/{2**31 - 1}"
_SPREADING = 20_000  # a new schema may take this long to reach every server of a registry


class RegistryError(UserError):
    """The registry gave no usable answer. That is no fault of any record."""


class _NoSuchSchemaError(Exception):
    pass


class _Client:
    def __init__(self, settings: Registry, session: aiohttp.ClientSession) -> None:
        self._settings, self._session = settings, session

    def _headers(self) -> dict[str, str]:
        login = b64encode(f"{self._settings.username}:{self._settings.secret('password')}".encode()).decode()
        return {"Authorization": f"Basic {login}"} if self._settings.username else {}

    async def _get(self, path: str, **query: str) -> dict[str, Any]:
        """From the first server that has it. Only if all of them deny it is there no such schema."""
        faults = []
        for url in self._settings.url:
            try:
                status, body = await self._ask(url + path, query)
                if status == 200 and isinstance(body["schema"], str):
                    return body
                if status in _NO_ROUTE and path.startswith(_GUIDS) and body.get("error_code") not in _NO_SUCH_SCHEMA:
                    status, body = await self._ask(url + _UNUSED_ID, {})  # a registry that knows no GUIDs denies this
                if body.get("error_code") not in _NO_SUCH_SCHEMA:
                    raise ValueError(f"status {status}")
            except aiohttp.ClientConnectorCertificateError:
                faults.append(f"{url} has a certificate that is not trusted: check registry.ca_file")
            except (aiohttp.ClientError, TimeoutError):
                faults.append(f"{url} does not answer")
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                faults.append(f"{url} gave no schema ({error})")
        raise RegistryError(f"the Schema Registry at {'; '.join(faults)}") if faults else _NoSuchSchemaError

    async def _ask(self, url: str, query: dict[str, str]) -> tuple[int, Any]:
        async with self._session.get(url, params=query, headers=self._headers()) as response:
            if response.status in (401, 403):
                raise ValueError(f"status {response.status}: check registry.username and registry.password")
            with suppress(ValueError):
                if response.status in (200, 404):
                    return response.status, await response.json(content_type=None) or {}
            return response.status, {}

    async def schema(self, number: SchemaId, subject: str) -> Schema:
        """With contexts, one id can mean several schemas, and the subject tells which."""
        path = f"/schemas/ids/{number}" if isinstance(number, int) else f"{_GUIDS}{number}"
        scope = {"subject": subject}
        try:
            body = await self._get(path, **scope)
        except _NoSuchSchemaError:  # subjects need not be named after topics
            body, scope = await self._get(path), {}
        found = await self._with_references(body, path, scope, {})
        if found.kind != "PROTOBUF" or not _is_source(found):
            return found
        # Source comes first, since some registries give descriptors that lack maps and optional fields.
        with suppress(ValueError):
            return await asyncio.to_thread(import_module("schemas.inputs.framing.proto_source").compiled, found)
        query = {"format": "serialized"}
        return await self._with_references(await self._get(path, **scope, **query), path, scope, query)

    async def _with_references(
        self, body: dict[str, Any], path: str, scope: dict[str, str], query: dict[str, str]
    ) -> Schema:
        references: dict[str, str] = {}

        async def gather(parent: dict[str, Any], context: str) -> None:
            for each in parent.get("references") or []:
                if each["name"] not in references:
                    name = each["subject"] if _context(each["subject"]) else context + each["subject"]
                    found = await self._get(
                        f"/subjects/{quote(name, safe='')}/versions/{each['version']}", deleted="true", **query
                    )
                    await gather(found, _context(name))
                    references[each["name"]] = found["schema"]

        if body.get("references"):
            await gather(body, _context(body.get("subject") or await self._first_subject(path, scope)))
        return Schema(body.get("schemaType") or "AVRO", body["schema"], references)

    async def _first_subject(self, path: str, scope: dict[str, str]) -> str:
        """Empty if the registry does not tell."""
        for url in self._settings.url:
            with suppress(aiohttp.ContentTypeError, ValueError, LookupError, TypeError):
                async with self._session.get(
                    f"{url}{path}/subjects", params=scope, headers=self._headers()
                ) as response:
                    if response.status >= 500:
                        raise RegistryError(f"the Schema Registry at {url} gave status {response.status}")
                    return str((await response.json(content_type=None))[0])
        return ""


def _is_source(schema: Schema) -> bool:
    """And not descriptors in base64."""
    return any(re.search(r"[\s;{]", text.strip()) for text in (schema.text, *schema.references.values()))


def _context(subject: str) -> str:
    """The prefix of a qualified subject, such as ":.staging:"."""
    found = re.match(r":\.[^:]*:", subject)
    return found[0] if found else ""


async def learn_schemas(
    settings: Registry, decoder: RecordDecoder, topic: str, records: Sequence[Content]
) -> list[int]:
    """Returns, for each id that the registry does not have, its last record's timestamp."""
    unknown, missing = [each for each in decoder.unknown_schemas(records) if each[2]], []
    if unknown:
        connector = aiohttp.TCPConnector(ssl=tls_context(settings, "registry"))
        async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(10)) as session:
            for part, framed, numbers in unknown:
                for number, written in numbers.items():
                    try:
                        framed.learn(number, await _Client(settings, session).schema(number, f"{topic}-{part}"))
                    except _NoSuchSchemaError:
                        missing.append(written)
                    except (aiohttp.ClientError, TimeoutError):
                        raise RegistryError("the Schema Registry does not answer") from None
    return missing


async def wait_for_schemas(
    settings: Registry,
    decoder: RecordDecoder,
    topic: str,
    records: Sequence[KafkaRecord],
    paused: Callable[[str | None], Awaitable[None]],
) -> None:
    """Until the registry has answered for every record, however long that takes."""
    began, delay = clock.now(), 0.25
    while True:
        try:
            unknown = await learn_schemas(settings, decoder, topic, records)
            if all(clock.now() - min(written, began) > _SPREADING for written in unknown):
                return await paused(None)
        except RegistryError as error:
            await paused(str(error))
        await asyncio.sleep(delay)
        delay = min(2 * delay, 5)

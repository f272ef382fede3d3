"""Tokens for SASL OAUTHBEARER: from an issuer for a client's credentials, or signed for Amazon MSK's IAM."""

import asyncio
import re
import ssl
import time
from base64 import b64encode
from typing import NamedTuple
from urllib.parse import quote_plus

import aiohttp
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from schemas.config.worker import Kafka
from schemas.errors import UserError

_KEPT_FOR = 0.5  # of what is left of a token's life. A session ends with its token, and is renewed with the next
_USUAL_LIFE = 60  # seconds, where the issuer does not say
_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)
_ERROR_CODE = re.compile(r"[a-z_]{1,40}")
_PROVIDERS: list[tuple[Kafka, AbstractTokenProvider]] = []


class NoTokenError(KafkaConnectionError):
    """To aiokafka it is a broker that cannot be reached, so it tries again."""

    def __str__(self) -> str:
        return str(self.args[0])


class _Token(NamedTuple):
    text: str
    life: float  # seconds


class _Tokens(AbstractTokenProvider):
    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka
        self._text = ""
        self._until = 0.0  # when the next one is asked for
        self._expiry = 0.0

    async def token(self) -> str:
        if time.time() >= self._until:
            try:
                token = await (_signed(self._kafka.aws_region) if self._kafka.aws_region else _issued(self._kafka))
                self._text = token.text
                self._expiry = time.time() + token.life
            except NoTokenError:
                if time.time() >= self._expiry:
                    raise
            self._until = time.time() + _KEPT_FOR * (self._expiry - time.time())
        return self._text

    def extensions(self) -> dict[str, str]:
        return self._kafka.oauth_extensions


def token_provider(kafka: Kafka) -> AbstractTokenProvider:
    """One for all of a process's connections that have these settings."""
    if not any(settings == kafka for settings, _ in _PROVIDERS):
        _PROVIDERS.append((kafka, _Tokens(kafka)))
    return next(provider for settings, provider in _PROVIDERS if settings == kafka)


async def _issued(kafka: Kafka) -> _Token:
    """By the client credentials grant of RFC 6749. Nothing of the answer is repeated but its error's code."""
    login = f"{quote_plus(kafka.username or '')}:{quote_plus(kafka.secret('password'))}"
    form = {"grant_type": "client_credentials"} | ({"scope": kafka.oauth_scope} if kafka.oauth_scope else {})
    headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}", "Accept": "application/json"}
    connector = aiohttp.TCPConnector(ssl=_trust(kafka))
    try:
        async with (
            aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(8)) as session,
            session.post(str(kafka.oauth_token_url), data=form, headers=headers, allow_redirects=False) as response,
        ):
            body = await response.json(content_type=None)
        if response.status == 200 and _TOKEN.fullmatch(body["access_token"]):
            return _Token(body["access_token"], float(body.get("expires_in") or _USUAL_LIFE))
        code = body.get("error") if _ERROR_CODE.fullmatch(str(body.get("error"))) else f"status {response.status}"
        fault = f"refused ({code}): check kafka.username, kafka.password and kafka.oauth_scope"
    except aiohttp.ClientConnectorCertificateError:
        fault = "has a certificate that is not trusted: check kafka.ca_file"
    except (aiohttp.ClientError, TimeoutError):
        fault = "does not answer"
    except (ValueError, KeyError, TypeError, AttributeError):
        fault = "gave no token"
    raise NoTokenError(f"the issuer at kafka.oauth_token_url {fault}")


def _trust(kafka: Kafka) -> ssl.SSLContext:
    """An issuer often has a public certificate where the brokers have a private one."""
    context = ssl.create_default_context()
    if kafka.ca_file:
        context.load_verify_locations(kafka.ca_file)
    return context


async def _signed(region: str) -> _Token:
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token  # type: ignore[import-untyped]
    except ImportError:
        raise UserError("kafka.aws_region needs the extra: pip install 'compressed-counting[msk]'") from None
    try:
        text, expires_at = await asyncio.to_thread(generate_auth_token, region)
    except Exception as error:  # botocore raises many kinds
        raise NoTokenError(f"AWS gave no credentials to sign with ({type(error).__name__})") from None
    return _Token(text, expires_at / 1000 - time.time())

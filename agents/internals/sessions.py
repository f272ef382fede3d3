"""Renews SASL sessions before they expire (KIP-368). aiokafka does not, and the broker then drops the connection."""

import asyncio
import math
import time
from typing import Any

from aiokafka import conn
from aiokafka.errors import SaslAuthenticationFailed
from aiokafka.protocol.admin import ApiVersionRequest, SaslAuthenticateRequest, SaslHandShakeRequest

_RENEW_AFTER = 0.7  # of a session
_SOONEST = 1.05  # seconds: a broker refuses to renew more often
_LONGEST_POLL = 2  # seconds


class _RenewingConnection(conn.AIOKafkaConnection):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._began, self._renew_at, self._renewing = 0.0, math.inf, asyncio.Lock()

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, SaslAuthenticateRequest):
            return self._authenticate(request)
        if isinstance(request, SaslHandShakeRequest | ApiVersionRequest) or not (
            self._is_due() or self._renewing.locked()
        ):
            return super().send(request, expect_response)
        return self._send_renewed(request, expect_response)

    def _is_due(self) -> bool:
        """The broker checks a request against the session only once it has answered those before it."""
        now = time.monotonic()
        return now > self._began + _SOONEST and now + _LONGEST_POLL * len(self._requests) > self._renew_at

    async def _authenticate(self, request: Any) -> Any:
        response = await super().send(request)
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes:  # aiokafka would take it for a welcome
            self.close()
            raise SaslAuthenticationFailed("the broker refused the token")
        if lifetime := getattr(response, "session_lifetime_ms", 0):
            self._began = time.monotonic()
            self._renew_at = self._began + _RENEW_AFTER * lifetime / 1000
        return response

    async def _send_renewed(self, request: Any, expect_response: bool) -> Any:
        # Shielded, since a renewal that stopped half way would leave the broker waiting for the rest.
        await asyncio.shield(self._renew())
        return await self.send(request, expect_response)

    async def _renew(self) -> None:
        async with self._renewing:
            if self._is_due():
                self._renew_at = math.inf
                try:
                    await self._log_in_again()
                except BaseException:
                    self.close()
                    raise

    async def _log_in_again(self) -> None:
        """A session cannot change its principal, as an assumed role of AWS does. A new connection can."""
        try:
            await self._do_sasl_handshake()
        except SaslAuthenticationFailed:
            on_close = self._on_close_cb
            await self.close()
            await self.connect()
            self._on_close_cb: Any = on_close


def renew_sessions() -> None:
    """For every connection that aiokafka opens from now on, Faust's too."""
    conn.AIOKafkaConnection = _RenewingConnection

"""The worker's HTTP routes."""

import asyncio
import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from aiokafka.errors import KafkaError
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from agents import clock
from agents.engine.naming import with_group
from agents.kafka.past import read_past
from agents.logs import log
from agents.runtime.status import WorkerStatus
from agents.web.metrics import StatusCollector
from schemas.config.worker import Web
from schemas.errors import UserError, printable
from schemas.group_rows import MOST_SHOWN
from schemas.messages import encode
from schemas.scalars.addresses import is_loopback

_STATIC = Path(__file__).with_name("static")
_PROBED = "/metrics", "/healthz", "/readyz"
_ADDRESS = re.compile(r"[0-9.]+|[0-9a-f.]*:[0-9a-f:.]*")  # which no name server can point elsewhere
_LONGEST_READING = 100  # seconds
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'self'; img-src data:", "Cache-Control": "no-cache"}


def _verdict(trouble: str | None) -> web.Response:
    return web.Response(text=f"{trouble or 'ok'}\n", status=503 if trouble else 200)


def _how_far_behind(name: str, status: WorkerStatus) -> str | None:
    recent = status.history.of(name)
    _, report = status.reports.get(name) or next(reversed(recent.reports), (0, None))
    if report is None or report.status != "catching_up":
        return None
    text = f"monitor {name}: catching_up: {report.lag:,} records are still to be counted"
    if recent.windows and (window := recent.windows[-1].window):
        text += f", and windows and alerts have reached {window.end:%Y-%m-%d %H:%M} UTC"
    return text


def _own_names_only(settings: Web) -> Middleware:
    """A page in the user's browser could otherwise point a name of its own at this port, and read it."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = re.sub(r":\d*$", "", request.headers.get("Host", "localhost")).strip("[]").rstrip(".").lower()
        known = is_loopback(host) or _ADDRESS.fullmatch(host) or host in map(str.lower, settings.allowed_hosts)
        # A page's script can set both of these headers, but it cannot leave the second out.
        by_a_browser = (
            request.headers.get("User-Agent", "").startswith("Mozilla/") or "Accept-Language" in request.headers
        )
        if not (known or (request.path in _PROBED and not by_a_browser)):
            raise web.HTTPForbidden(text="this name is not in web.allowed_hosts\n")
        return await handler(request)

    return check


def routes(status: WorkerStatus) -> web.Application:
    registry = CollectorRegistry()
    registry.register(StatusCollector(status))
    ProcessCollector(registry=registry)
    one_reader = asyncio.Lock()  # of the past, so that browsing cannot crowd out counting

    async def metrics(request: web.Request) -> web.Response:
        encoder, content_type = choose_encoder(request.headers.get("Accept", ""))
        families = list(registry.collect())  # at one moment. Writing them out can take long, with many groups
        body = await asyncio.to_thread(encoder, SimpleNamespace(collect=lambda: families))
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def healthz(_: web.Request) -> web.Response:
        return _verdict(status.unhealthy())

    async def readyz(_: web.Request) -> web.Response:
        """A monitor's own problem is told, and does not take the worker and its other monitors out of service."""
        told = [
            f"monitor {name}: {problem.cause}: {printable(problem.message)}"
            for name in status.config.monitors
            for problem in (*status.problems(name), *status.history.of(name).problems())
        ]
        behind = list(filter(None, (_how_far_behind(name, status) for name in status.config.monitors)))
        if trouble := status.unready():
            return _verdict(trouble)
        return web.Response(text="\n".join(["catching_up" if behind else "ok", *behind, *told, ""]))

    async def history(request: web.Request) -> web.Response:
        names = list(status.config.monitors)
        name = request.query.get("monitor", names[0])
        if name not in names:
            raise web.HTTPNotFound(text="no such monitor\n")
        settings: dict[str, object] = {
            "monitors": names,
            "monitor": name,
            "confidence": status.config.monitors[name].confidence,
        }
        settings |= {
            "window": status.config.monitors[name].window,
            "now": clock.now(),
            "stale_after": status.config.kafka.stale_after,
        }
        recent, group = status.history.of(name), request.query.get("group")
        rows = recent.group_rows()
        settings |= {"groups": rows[:MOST_SHOWN], "group_count": len(rows)}
        if group is not None and group in recent.groups:
            settings |= {"group": {"name": group} | recent.of_group(group).view()}
        return web.Response(body=encode(settings | recent.view()), content_type="application/json")

    async def past(request: web.Request) -> web.Response:
        name = request.query.get("monitor", "")
        if name not in status.config.monitors:
            raise web.HTTPNotFound(text="no such monitor\n")
        ends = [request.query.get(each, "") for each in ("from", "to")]
        if not all(re.fullmatch(r"-?[0-9]{1,15}", each) for each in ends) or not (times := range(*map(int, ends))):
            raise web.HTTPBadRequest(text="from and to must be milliseconds since 1970, in that order\n")
        try:
            async with one_reader, asyncio.timeout(_LONGEST_READING):
                found = await read_past(status.config.kafka, name, with_group(name, request.query.get("group")), times)
        except (KafkaError, UserError, TimeoutError):
            raise web.HTTPServiceUnavailable(text="Kafka did not give that range in time\n") from None
        return web.Response(body=encode(found), content_type="application/json")

    async def page(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / request.match_info.get("file", "index.html"), headers=_PAGE_HEADERS)

    app = web.Application(middlewares=[_own_names_only(status.config.web)])
    app.add_routes([web.get("/", page), web.get(r"/{file:[a-z]+\.(?:js|css)}", page)])
    app.add_routes([web.get("/page.json", history), web.get("/past.json", past)])
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    return app


@asynccontextmanager
async def serving(settings: Web, status: WorkerStatus) -> AsyncIterator[None]:
    runner = web.AppRunner(routes(status), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.bind, settings.port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise UserError(
                f"cannot listen on {settings.bind}:{settings.port}: {reason}. "
                "Change web.bind or web.port, or set CCOUNT_WEB_PORT"
            ) from None
        host, port = runner.addresses[0][:2]
        log.info("serving http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        yield
    finally:
        await runner.cleanup()

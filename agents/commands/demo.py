"""ccount demo"""

import asyncio
import json
import signal
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from contextlib import closing, suppress

import msgspec
from rich.console import Console
from rich.live import Live

from agents import clock, display, embedded
from agents.cluster import Partition, connect, producing
from agents.commands.running import run_with_kafka
from agents.fetcher import Fetcher
from agents.topics import Topics
from agents.traffic import Traffic, exact_statistics
from schemas.config import Config
from schemas.errors import UserError
from schemas.messages import Report

_MONITOR = {"topic": "requests", "key": "client.ip", "delta": "bytes", "rates": [-0.01, 0.02]}


def run(args: Namespace) -> None:
    if not args.duration > 0:
        raise UserError("--duration must be above 0")
    embedded.broker_program()
    kafka = {
        "brokers": f"127.0.0.1:{embedded.free_port()}",
        "state_partitions": 4,
        "publish_interval": "1s",
        "session_timeout": embedded.SESSION_TIMEOUT,
    }
    settings = {"kafka": kafka, "web": {"port": embedded.free_port()}, "monitors": {"clients": _MONITOR}}
    config = Config.model_validate(settings)
    console = Console(highlight=False)
    console.print("Starting a broker and a worker. The first run also compiles the kernel. Ctrl-C ends the demo.")
    console.print(f"Metrics: http://127.0.0.1:{config.web.port}/metrics")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    command = [sys.executable, "-P", "-m", "agents.embedded", json.dumps(settings)]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True) as child,
    ):
        try:
            with suppress(KeyboardInterrupt):
                run_with_kafka(_Demo(config, console, child).run(args.duration))
        except UserError as error:
            log.seek(0)
            raise UserError(f"{error}. The worker's last words: {log.read()[-500:].strip()}") from None


class _Demo:
    def __init__(self, config: Config, console: Console, child: subprocess.Popen[bytes]) -> None:
        self._config, self._console, self._child = config, console, child
        self._monitor = config.monitors["clients"]
        self._estimates = Topics(config.kafka).name("estimates")
        self._traffic = Traffic()
        self._exact: dict[int, dict[str, float]] = {}  # by the number of updates so far
        self._working = asyncio.Event()
        self._shown = 0

    async def run(self, duration: float) -> None:
        await self._until_topics_exist()
        async with asyncio.TaskGroup() as tasks:
            showing = tasks.create_task(self._show())
            await self._working.wait()
            await self._produce(duration)
            async with asyncio.timeout(30):
                while self._shown < self._traffic.updates:
                    await asyncio.sleep(0.1)
            showing.cancel()

    def _check_child(self) -> None:
        if self._child.poll() is not None:
            raise UserError("the demo's worker stopped")

    async def _until_topics_exist(self) -> None:
        while True:
            self._check_child()
            with suppress(UserError):
                async with connect(self._config.kafka) as cluster:
                    if await cluster.describe([self._estimates]):
                        return
            await asyncio.sleep(0.2)

    async def _produce(self, duration: float) -> None:
        """One burst between each two checkpoints, so that a report has an exact answer to stand beside."""
        until = time.monotonic() + duration
        async with producing(self._config.kafka, max_batch_size=2**18) as producer:
            while not self._exact or time.monotonic() < until:
                await asyncio.sleep((clock.next_tick(1000, phase=100) - clock.now()) / 1000)
                values = self._traffic.burst(2000)
                monitor, traffic = self._monitor, self._traffic
                self._exact[traffic.updates] = exact_statistics(traffic.totals, monitor.alphas, monitor.rates)
                sends = [await producer.send("requests", value, partition=at % 4) for at, value in enumerate(values)]
                await asyncio.gather(*set(sends))

    async def _show(self) -> None:
        async with connect(self._config.kafka) as cluster:
            with (
                closing(Fetcher(cluster)) as fetcher,
                Live(console=self._console, auto_refresh=False) as live,
            ):
                fetcher.positions[Partition(self._estimates, 0)] = 0
                while True:
                    self._check_child()
                    for fetched in await fetcher.poll():
                        for record in fetched.records():
                            self._take(msgspec.json.decode(record.value or b"", type=Report), live)

    def _take(self, report: Report, live: Live) -> None:
        self._working.set()
        if report.status == "ok" and report.updates in self._exact and report.updates > self._shown:
            self._shown = report.updates
            view = display.report_table(report, self._monitor.confidence, self._exact[report.updates])
            if self._console.is_terminal:
                live.update(view, refresh=True)
            else:
                self._console.print(view, "")

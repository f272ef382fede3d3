"""A ccount worker at its default intervals. It is done only when it has checkpointed and reported every update."""

import asyncio

from agents import logs
from agents.shard import Shard
from agents.worker import Worker
from benchmarks.contenders import BOOTSTRAP, COUNT, NAME, TOPIC, Marks
from schemas.config import Config
from schemas.updates import Decoded

MONITOR = {"topic": TOPIC, "key": "key", "delta": "delta", "alphas": [0.5, 0.95, 2], "k": 256, "entropies": []}
KAFKA = {"brokers": BOOTSTRAP, "app_id": NAME}

marks, apply = Marks(), Shard.apply


def apply_and_mark(shard: Shard, decoded: Decoded, next_offset: int) -> None:
    apply(shard, decoded, next_offset)
    if marks.seen < COUNT // 10 and decoded.batch.updates > 2:  # the warm-up has two
        marks.add(decoded.batch.updates)


async def main() -> None:
    worker = Worker(Config.model_validate({"kafka": KAFKA, "web": {"port": 0}, "monitors": {"m": MONITOR}}), {})
    running = asyncio.create_task(worker.run())
    while not any(report.updates == COUNT and report.status == "ok" for _, report in worker._board.reports.values()):
        await asyncio.sleep(0.05)
    marks.add(COUNT - marks.seen)
    await running


Shard.apply = apply_and_mark  # type: ignore[method-assign, assignment]
logs.configure(verbose=False)
asyncio.run(main())

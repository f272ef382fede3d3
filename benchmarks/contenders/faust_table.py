"""An exact count per key in a Faust table, as its tutorial has it, with its fastest store."""

import sys
from typing import Any

import faust

from benchmarks.contenders import BOOTSTRAP, NAME, TOPIC, Marks


class Update(faust.Record):
    key: str
    delta: int


app = faust.App(NAME, broker=f"kafka://{BOOTSTRAP}", store="memory://", topic_partitions=4, web_enabled=False)
totals, marks = app.Table("totals", default=int), Marks()


@app.agent(app.topic(TOPIC, value_type=Update, key_type=str))
async def count(updates: Any) -> None:
    async for update in updates:
        totals[update.key] += update.delta
        marks.add()


sys.argv[1:] = ["worker"]
app.main()

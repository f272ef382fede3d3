"""An exact total per key and minute in a Faust table, with its fastest store."""

import sys
from datetime import datetime
from typing import Any

import faust

from benchmarks.contenders import BOOTSTRAP, NAME, TOPIC, Marks

app = faust.App(NAME, broker=f"kafka://{BOOTSTRAP}", store="memory://", topic_partitions=4, web_enabled=False)
totals, marks = app.Table("totals", default=int), Marks()


@app.agent(app.topic(TOPIC, key_type=str))
async def count(requests: Any) -> None:
    async for request in requests:
        if request["method"] == "GET":
            minute = datetime.fromisoformat(request["time"]).timestamp() // 60
            totals[f"{minute:.0f} {request['client']}"] += request["bytes"]
        marks.add()


sys.argv[1:] = ["worker"]
app.main()

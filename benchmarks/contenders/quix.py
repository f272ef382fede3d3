"""An exact total per key and minute in Quix Streams, with its default RocksDB store and changelog."""

from datetime import datetime
from typing import Any

from quixstreams import Application
from quixstreams.dataframe.windows import Sum

from benchmarks.contenders import BOOTSTRAP, NAME, TOPIC, Marks

app, marks = Application(BOOTSTRAP, consumer_group=NAME, auto_offset_reset="earliest", loglevel="ERROR"), Marks()


def time_of(request: dict[str, Any], *_: Any) -> int:
    marks.add()
    return int(datetime.fromisoformat(request["time"]).timestamp() * 1000)


gets = app.dataframe(app.topic(TOPIC, timestamp_extractor=time_of)).filter(lambda request: request["method"] == "GET")
gets.tumbling_window(60_000, grace_ms=10_000).agg(total=Sum("bytes")).final()
app.run()

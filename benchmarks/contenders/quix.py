"""An exact count per key in Quix Streams, with its default RocksDB store and changelog."""

from typing import Any

from quixstreams import Application, State

from benchmarks.contenders import BOOTSTRAP, NAME, TOPIC, Marks

app, marks = Application(BOOTSTRAP, consumer_group=NAME, auto_offset_reset="earliest", loglevel="ERROR"), Marks()


def count(update: dict[str, Any], state: State) -> None:
    state.set("total", state.get("total", 0) + update["delta"])
    marks.add()


app.dataframe(app.topic(TOPIC)).update(count, stateful=True)
app.run()

"""An ordinary Faust app that reads ccount's reports as typed records. Run: faust -A read_estimates worker"""

import os
import sys

import faust
import msgspec
from faust.serializers import codecs

from agents import Report


class Reports(codecs.Codec):
    def _loads(self, data: bytes) -> Report:
        return msgspec.json.decode(data, type=Report)


codecs.register("report", Reports())
app = faust.App("estimates-reader", broker=os.environ.get("BROKER_URL", "kafka://127.0.0.1:9092"), web_enabled=False)
estimates = app.topic(os.environ.get("ESTIMATES", "ccount.estimates"), key_type=str, value_serializer="report")


@app.agent(estimates)
async def show(reports: faust.StreamT[Report]) -> None:
    async for report in reports:
        if report.status == "ok" and report.window is None:
            print(
                report.monitor, {each.label: each.value for each in report.statistics}, file=sys.__stdout__, flush=True
            )

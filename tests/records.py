"""Kafka records without a broker."""

import json
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.inputs.records import RecordDecoder


def record(value, key=None, headers=(), timestamp=0):
    value = json.dumps(value).encode() if isinstance(value, dict) else value
    return SimpleNamespace(value=value, key=key, headers=headers, timestamp=timestamp, offset=0)


def read(records, decoder=None, **settings):
    """For each record, its updates as (key, increment), or the error that rejects it."""
    decoder = decoder or RecordDecoder(Monitor(**settings))
    records = [each if isinstance(each, SimpleNamespace) else record(each) for each in records]
    updates, rejected, _ = decoder.extractor.updates(decoder.fields(records))
    return [
        f"{rejected[at].reason}: {rejected[at].detail}"
        if at in rejected
        else [(b"+".join(u.key).decode("latin-1"), Decimal(u.amount) / 10**9) for u in updates if u.record == at]
        for at in range(len(records))
    ]


def projected(summary):
    """What must not depend on order, batching or faults: the bytes without the names of keys, and the cells."""
    summary = (Summary.from_bytes(summary) if isinstance(summary, bytes) else summary).projected()
    return replace(summary, keys=None).to_bytes(), summary.keys and summary.keys.digits.tolist()

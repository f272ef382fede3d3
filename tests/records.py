"""Kafka records without a broker."""

import json
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

from cc_core.sketching.amounts import total_units
from cc_core.sketching.names import name_of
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
    decoded = decoder.decode(records)
    batch, rejected = decoded.batch, decoded.rejected
    names = [name_of(name) for name in batch.names]
    amounts = [Decimal(total_units(batch.digits[:, at : at + 1])) / 10**9 for at in range(batch.updates)]
    updates = [
        (name if isinstance(name, str) else "+".join(name), amount) for name, amount in zip(names, amounts, strict=True)
    ]
    return [
        f"{rejected[at].reason}: {rejected[at].detail}"
        if at in rejected
        else [update for update, source in zip(updates, decoded.records, strict=True) if source == at]
        for at in range(len(records))
    ]


def projected(summary):
    """What must not depend on order, batching or faults: the bytes without the names of keys, and the cells."""
    summary = (Summary.from_bytes(summary) if isinstance(summary, bytes) else summary).projected()
    return replace(summary, keys=None).to_bytes(), summary.keys and summary.keys.digits.tolist()

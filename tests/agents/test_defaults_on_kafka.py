"""Under default settings, no page is lost, nothing leaks and no record stalls a worker."""

import gzip
import json
import struct
import time

from tests.agents.test_beginnings_on_kafka import MINUTE, minutes_ago
from tests.deployment import ccount, eventually

HOUR = 60 * MINUTE


def pages(kafka, monitor=None):
    return [each for each in kafka.read("alerts", monitor) if not each["historical"]]


def test_a_stream_whose_own_times_lag_pages_and_an_old_file_that_is_sent_does_not(kafka):
    kafka.create_topic(1)
    kafka.create_topic(1, sent := f"{kafka.topic}-sent")
    monitor = {"key": "k", "time": "t", "window": "1s", "alerts": [{"statistic": "total", "above": 50}]}
    kafka.configure(m=monitor, muted=monitor, sent=monitor | {"topic": sent})
    kafka.start()
    kafka.report("sent")
    assert ccount("mute", "-c", kafka.config, "muted", "--for", "1h").code == 0
    old = minutes_ago(3000)
    kafka.produce((b'{"k": 1, "t": %d}' % (old + 10 * at) for at in range(3000)), sent)
    time.sleep(2)

    def has_paged():
        kafka.produce([b'{"k": 1, "t": %d}' % (time.time() * 1000 - 5 * HOUR)] * 100)
        return pages(kafka, "m")

    eventually(has_paged)
    eventually(lambda: kafka.read("alerts", "muted") and kafka.read("alerts", "sent"))
    assert pages(kafka, "muted") == pages(kafka, "sent") == []


def test_rejections_withhold_the_figures_and_still_page_and_no_record_is_copied(kafka):
    kafka.create_topic(1)
    kafka.configure(m={"key": "k", "window": "1s"})
    worker = kafka.start()
    kafka.report()
    start = int(time.time() - 45) * 1000
    bad = b'{"email": "ann@example.org"}'
    kafka.produce(
        {
            "value": b'{"k": %d}' % (at % 50) if at < 4000 else bad,
            "key": b"a-token",
            "timestamp_ms": start + min(at, 4499) * 10,
        }
        for at in range(9000)
    )
    report = kafka.report(status="partial", updates=4000)
    assert report["problems"][0]["cause"] == "mostly_rejected" and report["statistics"][0]["value"] is None
    assert "rejected" in eventually(lambda: pages(kafka))[0]["message"]
    assert kafka.windows()[40]["status"] == "partial"
    eventually(lambda: [each.value for each in worker.samples("cc_rejected_records_total", reason="no_key")] == [5000])
    assert worker.samples("cc_problem", cause="mostly_rejected")
    rejections = kafka.read("rejected")
    assert len(rejections) == 100 and not {"key", "value"} & rejections[0].keys()
    assert "ann@" not in json.dumps(rejections) + worker.log.read_text()
    assert "offset 4099 as no_key" in (shown := ccount("check", "-c", kafka.config).out) and "ann@example.org" in shown


def test_a_mute_takes_only_a_group_that_exists_and_unlike_a_reset_resolves_nothing(kafka):
    long_name = "tenant-" + "x" * 300
    kafka.create_topic(1)
    kafka.configure(m={"key": "k", "group_by": "g", "alerts": [{"statistic": "total", "above": 5}]})
    kafka.produce(json.dumps({"k": 1, "g": name}).encode() for name in ["shop", long_name] * 9)
    worker = kafka.start()
    firing = kafka.report(updates=18)["firing"]

    def mute(*flags):
        return ccount("mute", "-c", kafka.config, "m", "--for", "1h", *flags)

    assert (refused := mute("--group", "shopp")).code == 2 and '"shop"' in refused.err
    assert mute("--group", long_name[:80] + "…").code == mute("--group", long_name).code == 0
    (name,) = {each.get("group") for each in kafka.read("estimates")} - {None, "shop"}
    kafka.report(group=name, muted=True)
    assert mute().code == 0
    assert kafka.report(muted=True)["firing"] == firing != {}
    assert [each.value for each in worker.samples("cc_alert_firing")] == [1]
    assert len(worker.samples("cc_group_alert_info")) == 2
    assert ccount("reset", "-c", kafka.config, "m", "--yes").code == 0
    assert [each["state"] for each in pages(kafka)] == ["firing"] * 3 + ["resolved"] * 3


def test_reset_deletes_a_removed_monitors_keys_and_it_can_begin_again(kafka):
    kafka.create_topic(1)
    monitors = {"m": {"key": "k"}, "m2": {"key": "k", "upsert": "k"}}
    kafka.configure(**monitors)
    kafka.produce([{"value": b'{"k": "ann"}', "key": b"ann"}])
    worker = kafka.start()
    assert kafka.report("m", updates=1) and kafka.report("m2", updates=1) and worker.stop() == 0

    def owners():
        topics = f"{kafka.app}-shards-changelog", f"{kafka.app}.snapshots", f"{kafka.app}.rows"
        held = {(topic, each.key): each.value for topic in topics for each in kafka.records(topic)}
        return {key.partition(b"/")[0] for (_, key), value in held.items() if value}

    kafka.configure(m=monitors["m"])
    assert "m2 is not in the configuration" in ccount("check", "-c", kafka.config).out and owners() == {b"m", b"m2"}
    assert "there is no monitor 'm3'" in ccount("reset", "-c", kafka.config, "m3", "--yes").err
    assert ccount("reset", "-c", kafka.config, "m2", "--yes").code == 0 and owners() == {b"m"}
    kafka.configure(**monitors | {"m2": {"key": "kafka:key"}})
    kafka.start()
    assert kafka.report("m", updates=1) and kafka.report("m2", updates=1)


def test_records_of_a_million_bad_events_hold_up_no_other_monitor(kafka):
    kafka.create_topic(1)
    kafka.create_topic(1, other := f"{kafka.topic}-other")
    kafka.configure(m={"key": "k"}, other={"key": "k", "topic": other})
    worker = kafka.start()
    assert kafka.report("m") and kafka.report("other")
    bombs = b"[" + b"{}," * 999_998 + b'{"k": 1}]', b"x\n" * 999_999
    kafka.produce([*map(gzip.compress, bombs)] * 2)
    kafka.report("m", status="partial", rejected={"no_key": 1_999_996, "not_json": 1_999_998})
    assert worker.log.read_text().count("working on") == 1 and len(kafka.read("rejected")) <= 400


def test_init_names_a_topic_of_binary_numbers(kafka):
    kafka.create_topic(1)
    kafka.produce(struct.pack(">q", 10**12 + at) for at in range(100))
    result = ccount("init", "--brokers", kafka.bootstrap, "--topic", kafka.topic, "--output", kafka.config)
    assert "a number in 8 bytes" in result.err

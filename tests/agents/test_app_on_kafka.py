import asyncio
import json
import subprocess
import sys
import time

from agents import App
from tests.deployment import eventually

SHOP = """
    import os, time
    from agents import App

    app = App()

    rule = {"statistic": "total", "above": 100}

    @app.monitor("m", topic=TOPIC, version=os.environ.get("VERSION", "1"), alerts=[rule])
    def m(record):
        key, size = record.value.split()
        yield key, int(size)
"""
CALLBACKS = """
    @app.on_alert
    def page(alert):
        with open("calls", "a") as calls:
            print(os.getpid(), alert.state, file=calls)
        while not os.path.exists("released"):
            time.sleep(0.1)

    @app.on_report
    async def broken(report):
        raise ValueError("no database")
"""


def test_an_alert_outlives_a_kill_and_stuck_callbacks_hold_nothing_up(kafka):
    kafka.configure()
    kafka.create_topic(4)
    workers = [kafka.start_app(SHOP + CALLBACKS) for _ in range(2)]
    eventually(lambda: [len(worker.samples("cc_shard_lag_records")) for worker in workers] == [2, 2], 90)
    kafka.produce([b"%d 1" % key for key in range(200)] + [b"bad"])
    calls = kafka.directory / "calls"
    pid, _ = eventually(lambda: calls.exists() and calls.read_text().split())
    caller, other = sorted(workers, key=lambda worker: worker.process.pid != int(pid))

    kafka.produce(b"%d 2" % key for key in range(200))
    assert kafka.report(updates=400)["rejected"] == {"function_raised": 1}
    eventually(lambda: [each.value for each in caller.samples("cc_callback_backlog", callback="on_alert.page")] == [1])
    assert caller.samples("cc_callback_failures_total", callback="on_report.broken")[0].value > 0
    assert "ValueError: no database (shop.py, line" in caller.log.read_text()
    assert not other.samples("cc_callback_backlog")

    caller.kill()
    (kafka.directory / "released").touch()
    kafka.produce(b"%d 3" % key for key in range(200))
    assert kafka.report(updates=600)["statistics"][0]["value"] == 1200
    eventually(lambda: f"{other.process.pid} firing" in calls.read_text())
    eventually(lambda: [each.value for each in other.samples("cc_callback_backlog", callback="on_alert.page")] == [0])


def test_a_new_version_needs_a_reset(kafka, monkeypatch):
    def ccount(*arguments):
        command = [sys.executable, "-m", "agents", *arguments, "-A", "shop", "-c", kafka.config]
        return subprocess.run(command, cwd=kafka.directory, capture_output=True, text=True)

    kafka.configure()
    kafka.create_topic(1)
    kafka.produce([b"a 5"])
    first = kafka.start_app(SHOP)
    kafka.report(updates=1)
    assert first.stop() == 0
    monkeypatch.setenv("VERSION", "2")
    kafka.start_app(SHOP)
    checked = ccount("check")
    assert checked.returncode == 2 and 'version was "1" and is now "2"' in checked.stdout and "'a' +5" in checked.stdout
    (problem,) = kafka.report(status="broken")["problems"]
    assert problem["cause"] == "settings_changed" and "ccount reset -A" in problem["message"]
    assert ccount("reset", "m", "--yes").returncode == 0
    kafka.report(updates=1)
    assert "m, all time: ok" in ccount("watch", "--once").stdout


def test_an_app_runs_in_its_callers_loop_until_cancelled(kafka, monkeypatch):
    kafka.configure()
    kafka.create_topic(1)
    kafka.produce([b"a"])
    monkeypatch.setenv("CCOUNT_WEB_PORT", "0")
    app = App(kafka.config)
    app.monitor("m", topic=kafka.topic)(lambda record: [(record.value, 7)])

    async def main():
        reports = asyncio.Queue()
        app.on_report(reports.put)
        running = asyncio.create_task(app.run())
        async with asyncio.timeout(90):
            while (report := await reports.get()).status != "ok":
                pass
            running.cancel()
            await asyncio.wait([running])
        return report.statistics[0].value, running.cancelled()

    assert asyncio.run(main()) == (7, True)


def test_history_is_learnt_from_and_its_alerts_page_nobody(kafka):
    now = int(time.time()) // 60
    rows = [
        (now - 120 + minute, "flooder" if minute in (90, 100) and at % 2 else at)
        for minute in range(119)
        for at in range(60)
    ]
    kafka.configure(m={"key": "k", "time": "t", "window": "1m"})
    kafka.create_topic(1)
    records = [json.dumps({"k": key, "t": 60 * minute}).encode() for minute, key in rows]
    kafka.produce(records[: 96 * 60])
    (kafka.directory / "released").touch()
    worker = kafka.start_app("\n    import os\n    from agents import App\n    app = App()" + CALLBACKS)
    kafka.report(updates=96 * 60)
    kafka.produce(records[96 * 60 :])
    calls = kafka.directory / "calls"
    eventually(lambda: calls.exists() and "resolved" in calls.read_text(), 90)
    assert [each["historical"] for each in kafka.read("alerts")[:4]] == [True, True, False, False]
    assert calls.read_text().split()[1::2][:2] == ["firing", "resolved"] and calls.read_text().count("resolved") == 1
    assert kafka.report()["learnt"]["windows"] > 90
    lower, value, upper = (
        worker.samples(name, statistic="distinct")[0].value
        for name in ("cc_expected_lower", "cc_watched", "cc_expected_upper")
    )
    assert lower < value == 60 < upper

"""Kills Kafka Connect while the table changes, then has it snapshot anew and follows ccount's advice."""

import argparse
import random
import re
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.debezium.services import DATABASES, Connect
from tests.deployment import Deployment, ccount, eventually
from tests.kafka import LocalKafka

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("database", nargs="?", choices=DATABASES, default="postgres", help="its programs must be installed")
args = parser.parse_args()


def churn(database, turn):
    """From four sessions at once, so that their transactions overlap in the log."""

    def session(number):
        chance, statements = random.Random(4 * turn + number), []
        for at in range(500):
            old, new = 4 * chance.randrange(250) + number, 1000 + 4 * (500 * turn + at) + number
            statements += [
                f"BEGIN; UPDATE accounts SET balance = balance + {chance.randint(1, 999) / 100} WHERE id = {old};",
                *(  # two of these are equal changes, in one transaction
                    f"UPDATE accounts SET balance = balance {sign} 1 WHERE id = {old};"
                    for sign in ("+-+" if at % 11 == 0 else "")
                ),
                f"INSERT INTO accounts VALUES ({new}, 'c{new % 50}', {chance.randint(0, 999) / 100});",
                f"DELETE FROM accounts WHERE id = {new - 40};" if at % 3 == 0 and at > 10 else "",
                f"UPDATE accounts SET id = -id WHERE id = {new};" if at % 7 == 0 else "",
                "COMMIT;",
            ]
        database.sql("\n".join(statements))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(session, range(4)))


def agree(when):
    total = float(database.sql("SELECT sum(balance) FROM accounts"))
    report = eventually(lambda: (each := kafka.report("m"))["statistics"][0]["value"] == total and each, 180)
    eventually(lambda: kafka.report("rows")["statistics"][0]["value"] == total, 180)
    print(f"{when}: {total:,} by SQL and by ccount, from {len(kafka.records(kafka.topic)):,} events", flush=True)
    return report


with (
    tempfile.TemporaryDirectory() as folder,
    LocalKafka(folder) as broker,
    DATABASES[args.database](Path(folder)) as database,
    Deployment(broker.bootstrap, Path(folder)) as kafka,
    Connect(Path(folder), broker.bootstrap, database) as connect,
):
    database.sql(
        "CREATE TABLE accounts (id int PRIMARY KEY, customer text NOT NULL, balance numeric(12, 2) NOT NULL);"
        + database.whole_rows
    )
    database.sql("INSERT INTO accounts VALUES " + ", ".join(f"({at}, 'c{at % 50}', {at}.25)" for at in range(1000)))
    kafka.topic, monitor = f"bank.{database.schema}.accounts", {"debezium": True, "key": "customer", "delta": "balance"}
    kafka.create_topic(2)
    rows = dict(monitor)
    monitor["upsert"] = False
    kafka.configure(m=monitor, rows=rows)
    worker = kafka.start()
    connect.start("first")
    agree("after the snapshot")
    churn(database, 0)
    agree("after some changes")
    connect.stop(signal.SIGTERM)  # it saves its offsets, so the snapshot is not taken again
    for turn in (1, 2):
        connect.start("first")
        churn(database, turn)
        agree("after more changes" if turn == 1 else "after Connect and the worker were killed")
        connect.stop(signal.SIGKILL)
        worker.kill()
        worker = kafka.start()

    churn(database, 3)  # which no connector sees
    connect.start("second")
    eventually(
        lambda: (
            kafka.report("m", status="broken", timeout=180)["rejected"]["repeated_snapshot"]
            == int(database.sql("SELECT count(*) FROM accounts"))
        )
    )
    (problem,) = kafka.report("m", status="broken")["problems"]
    print(problem["message"])
    worker.stop()
    start = {"start": re.search(r'start = "(.*?)"', problem["message"])[1]}
    kafka.configure(m=monitor | start, rows=rows | start)
    for name in ("m", "rows"):  # no event tells of the rows that were deleted meanwhile
        assert ccount("reset", "-c", kafka.config, name, "--yes").code == 0
    kafka.start()
    churn(database, 4)
    agree("after a new snapshot and the reset")

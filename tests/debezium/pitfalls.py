"""What PostgreSQL's connector really sends where its defaults mislead, read with and without upserts."""

import tempfile
from pathlib import Path

from tests.debezium.services import Connect, Postgres
from tests.deployment import Deployment, eventually, messages
from tests.kafka import LocalKafka

TABLE = """CREATE TABLE accounts (id int PRIMARY KEY, customer text NOT NULL DEFAULT 'none',
    balance int NOT NULL DEFAULT 6, bonus int DEFAULT 100, opened date, note text);
    ALTER TABLE accounts ALTER note SET STORAGE EXTERNAL;
    INSERT INTO accounts VALUES (1, 'a', 40, NULL, '2024-10-04', repeat('x', 9000)),
        (2, 'b', 9, 5, '2024-10-04', 'y');"""
PLAIN = {"debezium": True, "key": "customer", "delta": "balance", "upsert": False}
ROWS = PLAIN | {"upsert": "kafka:key"}
MONITORS = {"plain": PLAIN, "rows": ROWS, "bonus": ROWS | {"delta": "bonus"}, "notes": ROWS | {"key": "note"}}


def expect(monitor, what, when):
    """A total, or the cause that breaks its report."""

    def found():
        report = kafka.reports(monitor)[-1]
        return [report["statistics"][0]["value"], *(each["cause"] for each in report["problems"])]

    eventually(lambda: kafka.reports(monitor) and what in found())
    print(f"{when}: {monitor} gives {what}", flush=True)


with (
    tempfile.TemporaryDirectory() as folder,
    LocalKafka(folder) as broker,
    Postgres(Path(folder)) as database,
    Deployment(broker.bootstrap, Path(folder)) as kafka,
    Connect(Path(folder), broker.bootstrap, database) as connect,
):
    database.sql(TABLE)
    kafka.topic = "bank.public.accounts"
    kafka.create_topic(1)
    kafka.configure(**MONITORS)
    kafka.start()
    connect.start("first")
    expect("rows", 49, "the snapshot")
    expect("bonus", 5, "a NULL in a column that has a default")
    (file := Path(folder) / "events").write_bytes(b"\n".join(each.value for each in kafka.records(kafka.topic)))
    days = messages("estimate", file, "--debezium", "--key=customer", "--time=opened", "--window=1d")
    assert days[0]["window"]["start"] == "2024-10-04T00:00:00Z"
    database.sql("DELETE FROM accounts WHERE id = 2")
    expect("rows", 40, "a delete with no old row")
    expect("plain", "no_before", "a delete with no old row")
    database.sql("UPDATE accounts SET balance = 41")
    expect("rows", 41, "an update that leaves out a large value")
    expect("notes", "unavailable_value", "an update that leaves out a large value")
    database.sql("TRUNCATE accounts")
    expect("rows", "truncated_table", "a TRUNCATE")

"""These fail when an upgrade of aiokafka or Faust moves a name that ccount leans on."""

import ast
import inspect
import re
from pathlib import Path

import aiokafka.client
import faust
import pytest
from aiokafka import conn
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from agents.internals import batches, faust_app, sessions
from agents.runtime.state.table import Table

ROOT = Path(__file__).parents[3]
DOCUMENTED = {"aiokafka", "aiokafka.abc", "aiokafka.admin", "aiokafka.errors"}


def test_nothing_else_imports_what_is_undocumented_or_reaches_for_a_private_name():
    sources = [each for name in ("agents", "schemas", "cc_core") for each in (ROOT / name).rglob("*.py")]
    trees = {path: ast.parse(path.read_text()) for path in sources if "internals" not in path.parts}
    nodes = [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]
    imported = {node.module for _, node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for _, node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name for name in imported if re.match(r"(aiokafka|faust|mode)\b", name)} == DOCUMENTED
    ours = {node.name for _, node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)}
    attributes = [(path, node) for path, node in nodes if isinstance(node, ast.Attribute)]
    ours |= {node.attr for _, node in attributes if isinstance(node.ctx, ast.Store)} | {
        "_replace",
        "_asdict",
        "_fields",
    }
    private = {node.attr for path, node in attributes if re.match(r"_[a-z]", node.attr) and "agents" in path.parts[-5:]}
    assert private - ours <= {"_exit"}


async def test_the_patch_reaches_every_new_connection_and_finds_what_it_uses(monkeypatch):
    monkeypatch.setattr(conn, "AIOKafkaConnection", conn.AIOKafkaConnection)
    sessions.renew_sessions()
    assert (
        "AIOKafkaConnection" in conn.create_conn.__code__.co_names and aiokafka.client.create_conn is conn.create_conn
    )
    connection = conn.AIOKafkaConnection("127.0.0.1", 1)
    assert len(connection._requests) == 0 and inspect.iscoroutinefunction(connection._do_sasl_handshake)
    assert connection._on_close_cb is None and "self._on_close_cb = None" in inspect.getsource(connection.close)
    assert "self.send(" in inspect.getsource(connection._do_sasl_handshake)
    assert list(inspect.signature(type(connection).__base__.send).parameters) == ["self", "request", "expect_response"]


def test_heartbeats_still_go_through_the_method_that_is_watched():
    assert "success = await self._do_heartbeat()" in inspect.getsource(GroupCoordinator._heartbeat_routine)
    assert "self._coordinator = GroupCoordinator(" in inspect.getsource(aiokafka.AIOKafkaConsumer.start)


def test_the_lenient_reader_agrees_with_aiokafkas():
    builder = DefaultRecordBatchBuilder(2, 1, False, -1, -1, -1, 1024)
    builder.append(0, 5, b"key", b"value" * 50, [("name", b"x")])
    builder.append(1, 9, None, None, [])
    (batch,) = batches.batches_in(bytes(builder.build()), "t")
    ours, theirs = (
        [(r.offset, r.timestamp, r.key, r.value, list(r.headers)) for r in each]
        for each in (batches._leniently(bytes(batch.data)), batch.records())
    )
    assert ours == theirs and len(ours) == 2


def test_a_batch_with_any_byte_changed_after_its_header_is_refused():
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1024)
    builder.append(0, 5, b"key", b"value", [])
    whole = bytes(builder.build())
    assert len(list(batches.batches_in(whole * 2, "t"))) == 2
    for at in range(17, len(whole)):
        with pytest.raises(CorruptRecordException, match="t at offset 0"):
            list(batches.batches_in(whole + whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], "t"))


def test_faust_still_calls_the_hooks_that_are_overridden():
    assert "self._init_fixups()" in inspect.getsource(faust.App.__init__) and "_init_fixups" in vars(faust_app.App)
    for hook in (faust.Table.on_key_set, faust.Table.on_key_del):
        assert {"send_changelog", "partition_for_key"} <= set(hook.__code__.co_names) & vars(Table).keys()

import math
import os
import signal
import socket
import subprocess
import sys

import pytest

from agents.demo.embedded import free_port
from tests.deployment import ccount, eventually, messages

CCOUNT = [sys.executable, "-m", "agents"]


def test_csv_json_lines_and_standard_input_agree(tmp_path):
    (tmp_path / "a.csv").write_text("user,n\n42,1.5\nbob,2\n42,-0.25\n")
    lines = '{"user": 42, "n": 1.5}\n{"user": "bob", "n": 2}\n{"user": "42", "n": -0.25}\n'
    (tmp_path / "a.jsonl").write_text(lines)
    flags = ["--key", "user", "--delta", "n", "--alpha", "0.5", "--rate", "-0.01", "--json"]
    expected = ccount("estimate", tmp_path / "a.csv", *flags).out
    assert '"name":"total","value":3.25' in expected
    assert ccount("estimate", tmp_path / "a.jsonl", *flags).out == expected
    assert subprocess.check_output([*CCOUNT, "estimate", "-", *flags], input=lines, text=True) == expected


def test_skipped_rows_are_counted_with_their_lines_and_stay_text(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("user,n\na,1\nb,\x1b[31mred\n,3\n")
    result = ccount("estimate", file, "--key", "user", "--delta", "n")
    assert "skipped 1 row (bad_increment), at line 3" in result.err
    assert "skipped 1 row (no_key), at line 4" in result.err
    assert "\x1b" not in result.err
    assert messages("estimate", file, "--key", "user", "--delta", "n")[-1]["updates"] == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--key"),
        (["--key", "name"], "The columns are: user, n"),
        (["--key", "n", "--delta", "user"], "no row could be used"),
        (["--key", "user", "--alpha", "3"], "alphas[0]: must be less than or equal to 2"),
    ],
)
def test_mistakes_get_one_line(tmp_path, flags, message):
    (tmp_path / "a.csv").write_text("user,n\na,1\n")
    result = ccount("estimate", tmp_path / "a.csv", *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def run_worker(port, brokers):
    settings = {
        "KAFKA_BROKERS": brokers,
        "WEB_PORT": str(port),
        "MONITORS_M_TOPIC": "t",
        "MONITORS_M_KEY": "k",
    }
    environment = os.environ | {f"CCOUNT_{name}": value for name, value in settings.items()}
    return subprocess.run([*CCOUNT, "worker"], env=environment, capture_output=True, text=True, timeout=60)


def test_an_unreachable_broker_or_a_busy_port_gets_a_message_and_no_traceback():
    brokers = f"127.0.0.1:{free_port()}"
    result = run_worker(0, brokers)
    assert result.returncode == 2
    assert result.stderr.splitlines()[1:] == [
        f"ccount: cannot reach Kafka at {brokers}: check kafka.brokers, and that a broker is running"
    ]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert run_worker(taken.getsockname()[1], brokers).stderr.startswith("ccount: cannot listen on 127.0.0.1:")


@pytest.mark.slow
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGKILL])
def test_the_demo_shows_estimates_beside_exact_answers_and_leaves_nothing(tmp_path, ending):
    output, scratch = tmp_path / "output", tmp_path / "scratch"
    scratch.mkdir()
    with output.open("w") as file:
        command = [*CCOUNT, "demo", "--duration", "600" if ending else "3"]
        demo = subprocess.Popen(command, cwd=scratch, env=os.environ | {"TMPDIR": str(scratch)}, stdout=file)
    try:
        eventually(lambda: "moment(0.95)" in output.read_text(), 90)
        if ending:
            demo.send_signal(ending)
        assert demo.wait(60) == (-9 if ending == signal.SIGKILL else 0)
    finally:
        demo.kill()
    assert "interval" in output.read_text() and "exact" in output.read_text()
    # The broker's and the worker's folders are each removed only after their process or app has ended.
    eventually(lambda: not list(scratch.iterdir()), 20 if ending == signal.SIGKILL else 0)


def test_compare_gives_one_answer_for_files_and_saved_summaries(tmp_path):
    a, b, saved_a, saved_b = (tmp_path / name for name in ("a.csv", "b.csv", "a.summary", "b.summary"))
    a.write_text("user,n\nsame,5\nmore,10\ngone,4\n")
    b.write_text("user,n\nsame,5\nmore,13\n")
    flags = ["--key", "user", "--delta", "n"]
    for file, saved in [(a, saved_a), (b, saved_b)]:
        assert ccount("estimate", file, *flags, "--distance", "1", "--save", saved).code == 0
    (found,) = messages("compare", a, b, *flags)
    assert messages("compare", saved_a, saved_b) == messages("compare", saved_a, b, *flags) == [found]
    (tmp_path / "windowed.toml").write_text('[monitors.m]\nwindow = "1m"')
    assert messages("compare", a, b, *flags, "-c", tmp_path / "windowed.toml") == [found]
    for statistic, truth in zip(found["statistics"], [7, 25, math.log(12), 2], strict=True):
        assert statistic["lower"] - 1e-9 <= truth <= statistic["upper"] + 1e-9

    assert "save it with --distance 0.5" in ccount("compare", saved_a, saved_b, "--distance", "0.5").err
    assert "will not replace it" in ccount("estimate", a, *flags, "--save", a).err
    ccount("estimate", b, *flags, "--distance", "1", "--seed", "1", "--save", saved_b)
    assert "seed is 0 in one and 1 in the other" in ccount("compare", saved_a, saved_b).err


@pytest.mark.parametrize(
    ("flags", "size"),
    [([], ("512", "±9.2%")), (["--no-buckets"], ("208", "±9.7%")), (["--method", "optimal"], ("208", "±9.7%"))],
)
def test_plan_sets_our_k_beside_the_papers(flags, size):
    lines = ccount("plan", "--alpha", "0.5", "--entropy", "none", "--error", "0.1", *flags).out.splitlines()
    _, _, _, k, _, error, geometric, harmonic = next(line for line in lines if "α = 0.5" in line).split()
    assert (k, error, geometric, harmonic) == (*size, "1,047", "489")


def test_negative_totals_point_to_signed(tmp_path):
    (tmp_path / "a.csv").write_text("user,n\na,10\nb,-1\n")
    command = "estimate", tmp_path / "a.csv", "--key", "user", "--delta", "n"
    assert "signed = true" in messages(*command)[-1]["problems"][0]["message"]
    assert {statistic["status"] for statistic in messages(*command, "--signed")[-1]["statistics"]} == {"ok"}


def test_estimate_lists_groups_and_shows_one_on_request(tmp_path):
    (file := tmp_path / "a.csv").write_text(
        "t,k,g\n1700000000,x,[red]a\n1700000001,y,b\n1700000002,z,b\n1700000003,z,\n"
    )
    flags = [file, "--key", "k", "--time", "t", "--window", "1h", "--group-by", "g"]
    found = [(each.get("group"), each["updates"]) for each in messages("estimate", *flags)]
    assert found == [("[red]a", 1), ("b", 2), (None, 4)] * 2
    listed = ccount("estimate", *flags).out
    assert listed.index("\nb ") < listed.index("\n[red]a ") < listed.index("file, all time: ok, 4 updates")
    assert 'file, group "b", all time: ok, 2 updates' in ccount("estimate", *flags, "--group", "b").out
    assert "no group that was kept is called 'c'" in ccount("estimate", *flags, "--group", "c").err

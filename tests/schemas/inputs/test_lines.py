"""Lines of logs, and the values in them."""

import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.inputs.lines import parse_request
from schemas.rejections import RejectedError
from schemas.scalars.times import read_time
from tests.deployment import ccount, messages
from tests.records import events

REST = '[04/Mar/2025:10:00:05 +0000] "GET /cart?a=1 HTTP/1.1" 200 1200 "-" "curl/8.5.0"'
PREFIXES = [
    "",
    "Mar  4 10:00:05 web1 nginx: ",
    "<190>Mar 14 10:00:05 10.0.0.1 nginx[812]: ",
    "2025-03-04T10:00:05.123456+00:00 web1 nginx: ",
    '<190>1 2025-03-04T10:00:05Z 10.0.0.1 nginx - - [meta a="[1\\]"] ',
    "<190>1 2025-03-04T10:00:05Z web1 - - - - ",
    "2025-03-04T10:00:05.123456789Z stdout F ",
    "web-1  | ",
    "web-1  | 2025-03-04T10:00:05.123456789Z ",
    "[pod/web-5d/nginx] ",
]
TIME = 1_741_082_405_000
REQUEST = {"ip": "192.0.2.7", "method": "GET", "path": "/cart", "status": "200", "bytes": "1200"}
PROXIES = {
    "alb": 'https 2025-03-04T10:00:05.000187Z app/x/1 192.0.2.7:6261 10.0.0.1:443 0.006 -1 0.000 200 - 498 1200 "GET '
    'https://shop.example:443/cart?a=1 HTTP/2.0" "curl/8 (x)" C TLSv1.2 arn:x "Root=1-5" "shop.example" "arn:y" 0',
    "classic": "2025-03-04T10:00:05.000187Z lb 192.0.2.7:6261 - -1 -1 -1 200 0 0 1200 "
    '"GET http://a:80/cart HTTP/1.1" "c" - -',
    "envoy": '[2025-03-04T10:00:05.000Z] "GET /cart?a=1 HTTP/2" 200 - 154 1200 226 100 "10.6.6.6, 192.0.2.7" "curl" '
    '"cc21" "shop.example" "tcp://10.0.2.1:80"',
    "istio": '[2025-03-04T10:00:05.000Z] "GET /cart HTTP/1.1" 200 - via_upstream - "-" 0 1200 4 4 "-" "curl" "8496" '
    '"shop:8000" "10.44.1.27:80" outbound|8000||shop 10.44.1.23:37652 10.0.45.184:8000 192.0.2.7:46520 - default',
    "haproxy": "192.0.2.7:33317 [04/Mar/2025:10:00:05.000] www~ app/s1 10/0/30/69/109 200 1200 - - ---- 1/1/1/1/0 0/0 "
    '{shop.example|a b} {} "GET /cart?a=1 HTTP/1.1"',
}


def values(line, *names):
    found = parse_request(line)
    return [found.get(name) for name in names]


@pytest.mark.parametrize("prefix", PREFIXES)
@pytest.mark.parametrize("line", [f"192.0.2.7 - - {REST}", *PROXIES.values()], ids=["access", *PROXIES])
def test_each_servers_line_has_the_same_names_after_any_prefix(prefix, line):
    assert values(prefix + line, *REQUEST) == list(REQUEST.values())
    assert read_time(*values(prefix + line, "time"), "time", None) == TIME
    assert events([{"log": f"{prefix}{line}\n"}], key="log.ip", delta="log.size") == [[("192.0.2.7", 1200)]]


@pytest.mark.parametrize("prefix", PREFIXES[1:])
@pytest.mark.parametrize("line", ['{"k": "a", "n": 2}', "k=a n=2"])
def test_json_and_logfmt_after_a_prefix(tmp_path, prefix, line):
    assert events([(prefix + line).encode()], key="k", delta="n") == [[("a", 2)]]
    (file := tmp_path / "a.log").write_text(f"{prefix}{line}\n" * 3)
    assert messages("estimate", file, "--key=k", "--delta=n")[-1]["top_keys"][0]["value"] == 6


@pytest.mark.parametrize("prefix", [*PREFIXES[:3], "web-5d nginx "])
@pytest.mark.parametrize(
    ("front", "ip", "user", "vhost"),
    [
        ("192.0.2.7 - John Smith", "192.0.2.7", "John Smith", None),
        ("192.0.2.7 - 10.9.9.9 - x", "192.0.2.7", "10.9.9.9 - x", None),
        ("192.0.2.7 ident bob", "192.0.2.7", "bob", None),
        ("shop.example:443 2001:db8::7 - Mary Ann Lee", "2001:db8::7", "Mary Ann Lee", "shop.example:443"),
        ("crawler.example - -", "crawler.example", "-", None),
        ("192.0.2.7, 10.0.0.4, 10.0.0.5 - -", "192.0.2.7", "-", None),
        ("10.0.2.2 (unknown, 192.0.2.7) - -", "192.0.2.7", "-", None),
        ("10.0.2.2 (-) - bob", "10.0.2.2", "bob", None),
    ],
)
def test_the_client_and_the_user(prefix, front, ip, user, vhost):
    assert values(f"{prefix}{front} {REST}", "ip", "user", "vhost") == [ip, user, vhost]


def test_what_follows_an_access_line():
    line = f'10.0.2.2 - - {REST} "192.0.2.7, 10.0.0.4" rt=0.003 urt="0.1, 0.2" host=shop status=1'
    assert values(line, "ip", "forwarded_for", "rt", "host", "status") == [
        "10.0.2.2",
        "192.0.2.7",
        "0.003",
        "shop",
        "200",
    ]
    assert events([line.encode()], key="xff", delta="urt", format="access_log") == [[("192.0.2.7", Decimal("0.3"))]]
    assert values(f'10.0.2.2 - - {REST} "-"', "forwarded_for") == ["10.0.2.2"]
    assert values(f"10.0.2.2 - - {REST}", "forwarded_for", "a") == [None, None]


def test_other_rows_of_traffic_go_by_number_and_other_lines_are_rejected():
    squid = b"1741082405.123 45 192.0.2.7 TCP_MISS/200 1200 GET http://a/ - DIRECT/10.0.0.1 text/html"
    error = b"2025/03/04 10:00:05 [error] 7#7: *1 open() failed, errno 2 client: 192.0.2.7, server: a"
    assert events([squid, error], key="3", delta="5", format="access_log") == [[("192.0.2.7", 1200)], ["bad_row"]]


@given(
    st.sampled_from([f"192.0.2.7 - - {REST}", *PROXIES.values()]),
    st.sampled_from(PREFIXES),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 12), st.text(' "[]()-,:=|\\1a', max_size=3)), max_size=3),
)
def test_any_damaged_line_is_read_or_rejected(line, prefix, edits):
    line = prefix + line
    for at, cut, text in edits:
        line = line[:at] + text + line[at + cut :]
    try:
        assert {type(each) for each in values(line, *REQUEST, "1", "99")} <= {str, type(None)}
    except RejectedError as error:
        assert error.reason == "bad_row"


@pytest.mark.parametrize("chain", ["192.0.2.7:51, 10.0.0.4", "unknown,192.0.2.7", 'for="192.0.2.7:51";proto=h, for=b'])
def test_a_list_of_addresses_stands_for_its_first(chain):
    assert events([{"k": chain}], key="k", drop_port=True) == [[("192.0.2.7", 1)]]
    assert events([{"k": chain}], key="k", ipv4_prefix=24, where={"k": {"like": "192.0.0.0/8"}}) == [
        [("192.0.2.0/24", 1)]
    ]


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ({"like": "/healthz*"}, [0, 1]),
        ({"not_like": ["/health*", "5*"]}, [2, 4, 5, 6, 7]),
        ({"like": "*?[a]"}, [2]),
        ({"like": "10.0.0.0/8", "is": 503}, [3, 4]),
        ({"like": "2001:db8::/32"}, [6]),
        ({"is": "/healthz*"}, []),
    ],
)
def test_patterns_and_networks(condition, kept):
    cells = ["/healthz", "/healthz/live\n", "/a?[a]", 503, "10.1.2.3:80", "110.1.2.3", "2001:DB8::1", None]
    found = events([{"k": 1, "v": each} for each in cells], key="k", where={"v": condition})
    assert [at for at, each in enumerate(found) if each] == kept


def test_a_test_that_looks_like_a_pattern_and_matches_nothing_is_told(tmp_path):
    (file := tmp_path / "a.csv").write_text("k,p\na,/healthz\nb,*\n")
    assert "no value of 'p' is '/health*'. If that" in ccount("estimate", file, "--key=k", "--where=p!=/health*").err
    assert ccount("estimate", file, "--key=k", "--where=p=*").err == ""
    assert "looks like a network" in ccount("estimate", file, "--key=k", "--where=p~10.0.0.0/40").err


@pytest.mark.parametrize(
    ("amount", "factor", "expected"),
    [
        (1200, 1000, 1_200_000),
        ("0.1", "0.3", Decimal("0.03")),
        (-(10**17), 10**12, -(10**29)),
        (10**20, 10**10, "bad_increment"),
        (1, None, "no_increment"),
        (1, "x", "bad_increment"),
        ("1.000, - : 2.000", 2, 6),
        ("1, x", 1, "bad_increment"),
    ],
)
def test_scale_by(amount, factor, expected):
    (found,), other = events(
        [{"k": 1, "n": amount, "s": factor}, {"k": 2, "n": 2, "s": 3}], key="k", delta="n", scale_by="s"
    )
    assert (found if isinstance(found, str) else found[1], other) == (expected, [("2", 6)])


def test_nginxs_escapes_are_the_characters_that_they_stand_for():
    value = rb'{"k": "\x22caf\xC3\xA9\x5C \\x41 \xFF"}'
    assert events([value], key="k") == [[('"café\\ \\x41 \\xff', 1)]]


def test_a_number_is_one_key_however_many_zeros_end_it():
    found = events([b'{"k": %s}' % each for each in (b"1.5", b"1.50", b"15e-1", b'"1.5"', b'"1.50"')], key="k")
    assert [each[0][0] for each in found] == ["1.5"] * 4 + ["1.50"]
    assert events([b'{"k": 1.50}'], key="k", where={"k": "1.50"}) == [[("1.5", 1)]]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("2025-03-04 11:00:05 CET", None),
        ("2025-03-04T05:00:05.000EST", None),
        ("2025-03-04 11:00:05 Europe/Oslo", None),
        ("2025-03-04T11:00:05+01:00[Europe/Paris]", None),
        ("2025-03-04 18:00:05 +0800 CST", None),
        ("Tue, 04 Mar 2025 10:00:05 GMT", None),
        ("Tue Mar  4 19:00:05 JST 2025", None),
        ("04/03/2025 02:00:05 AM PST", "%d/%m/%Y %I:%M:%S %p %Z"),
        ("04/03/2025 11:00:05 CET", "%d/%m/%Y %H:%M:%S"),
    ],
)
def test_zones_by_name(text, pattern):
    assert read_time(text, "t", pattern) == TIME


@pytest.mark.parametrize(
    ("zone", "said"), [("CST", "zone CST may be US Central or China"), ("XYZ", "XYZ is not known")]
)
def test_a_zone_that_leaves_a_doubt_is_named(zone, said):
    with pytest.raises(RejectedError, match=said):
        read_time(f"2025-03-04 11:00:05 {zone}", "t", None)


def test_a_blank_cell_is_no_zero(tmp_path):
    (file := tmp_path / "a.csv").write_text("day,k,n\n1,a,1\n2,b,\n")
    assert "skipped 1 row (no_increment)" in ccount("estimate", file, "--key=k", "--delta=n").err


@pytest.mark.parametrize("line", [json.dumps({"ip": 1}), f"192.0.2.7 - - {REST}"])
def test_a_line_past_the_limit_is_rejected_alone_and_given_no_size(tmp_path, line):
    (file := tmp_path / "a.log").write_text(f"{line}\n{line}\n{line}{'x' * 20_000_000}\n{line}\n")
    result = ccount("estimate", file, "--key=ip")
    assert "3 updates" in result.out and "at line 3: the record is over the limit of 16,777,216 bytes" in result.err

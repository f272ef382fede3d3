"""SASL OAUTHBEARER on Apache Kafka, with a local issuer. The broker also has a host's limit of 1 MB a message."""

import asyncio
import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest

from agents.kafka.security import security_options
from agents.kafka.tokens import NoTokenError
from agents.kafka.topics import Topics
from schemas.config.worker import Kafka
from tests.deployment import Deployment, ccount, eventually
from tests.kafka import LocalKafka

SECRET = "hunter2-client"
LIFE = 6  # seconds


def part(claims):
    return base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")


class Issuer(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        is_known = self.headers["Authorization"] == "Basic " + base64.b64encode(f"id:{SECRET}".encode()).decode()
        if self.server.is_down:
            return self.send_error(503)
        session = f"session-{len(self.server.issued)}"  # as an assumed role of AWS has
        claims = {"sub": session, "scope": form["scope"][0], "iat": time.time() - 1, "exp": time.time() + LIFE}
        token = f"{part({'alg': 'none'})}.{part(claims)}."
        self.server.issued.append(token)
        self.send_response(200 if is_known and form["grant_type"] == ["client_credentials"] else 401)
        self.end_headers()
        answer = {"access_token": token, "expires_in": LIFE} if is_known else {"error": "invalid_client"}
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def broker(java, tmp_path_factory):
    login = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    claims = 'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka"'
    settings = {
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": f"{login} {claims};",
        "connections.max.reauth.ms": 3_600_000,  # so a session ends with its token
        "socket.request.max.bytes": 2**20,
    }
    with LocalKafka(tmp_path_factory.mktemp("oauth"), settings, {"OAUTH": "SASL_PLAINTEXT"}) as kafka:
        yield kafka


@pytest.fixture
def issuer():
    with ThreadingHTTPServer(("127.0.0.1", 0), Issuer) as server:
        server.issued = []
        server.is_down = False
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def login(broker, issuer):
    url = f"http://127.0.0.1:{issuer.server_port}/token"
    settings = {"brokers": f"127.0.0.1:{broker.ports['OAUTH']}", "sasl_mechanism": "OAUTHBEARER", "tls": False}
    return settings | {"username": "id", "password": SECRET, "oauth_token_url": url, "oauth_scope": "kafka"}


def test_a_worker_outlives_its_tokens_and_principals_and_its_state_outgrows_a_message(broker, issuer, tmp_path):
    with Deployment(broker.bootstrap, tmp_path) as kafka:
        monitor = {"key": "k", "group_by": "g", "window": "2s", "fields": ["k"]}
        kafka.configure(login(broker, issuer) | {"max_message_bytes": 1_000_000}, m=monitor)
        kafka.create_topic(1)
        for name, (partitions, settings) in Topics(kafka.kafka).wanted().items():
            kafka.create_topic(4 if partitions > 1 else 1, name, **settings | {"max.message.bytes": 1_000_000})
        kafka.produce(b'{"k": "%0150d", "g": %d}' % (at, at % 20) for at in range(20_000))
        worker = kafka.start(launch=["-m", "agents", "worker", "-v", "-c"])
        kafka.report(updates=20_000)
        before = len(issuer.issued)
        time.sleep(2 * LIFE)
        kafka.produce([b'{"k": 1}'])
        kafka.report(updates=20_001)
        eventually(lambda: sum(each["updates"] for each in kafka.windows()) == 20_001)
        assert worker.stop() == 0
        log = worker.log.read_text()
        assert len(issuer.issued) > before + 1 and log.count("working on") == 1 and "failed" not in log
        assert not any(secret in log for secret in (SECRET, *issuer.issued))
        assert sum(len(each.value or b"") for each in kafka.records(f"{kafka.app}.snapshots")) > 2_000_000


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"password": "wrong"}, "refused (invalid_client)"), ({"oauth_scope": "other"}, "refused the token")],
)
def test_a_refusal_gets_one_line(broker, issuer, tmp_path, settings, message):
    kafka = Deployment(broker.bootstrap, tmp_path)
    kafka.configure(login(broker, issuer) | settings, m={"key": "k"})
    result = ccount("check", "-c", kafka.config)
    assert (result.code, result.err.count("\n"), message in result.err) == (2, 1, True), result.err


async def test_a_token_outlasts_its_issuers_outage_until_it_expires(issuer, monkeypatch):
    url = f"http://127.0.0.1:{issuer.server_port}/token"
    settings = {"username": "id", "password": SECRET, "oauth_token_url": url, "oauth_scope": "kafka"}
    options = security_options(Kafka(brokers="127.0.0.1:1", sasl_mechanism="OAUTHBEARER", **settings))
    assert options["security_protocol"] == "SASL_SSL"
    provider = options["sasl_oauth_token_provider"]
    token = await provider.token()
    issued_at = time.time()
    issuer.is_down = True
    monkeypatch.setattr("agents.kafka.tokens.time", SimpleNamespace(time=lambda: issued_at + 0.8 * LIFE))
    assert await provider.token() == token
    monkeypatch.setattr("agents.kafka.tokens.time", SimpleNamespace(time=lambda: issued_at + LIFE))
    with pytest.raises(NoTokenError):
        await provider.token()


@pytest.mark.parametrize(("broker", "protocol"), [("kafka.example", "SASL_SSL"), ("localhost", "SASL_PLAINTEXT")])
def test_a_plain_password_leaves_the_machine_only_under_tls(broker, protocol):
    kafka = Kafka(brokers=broker, sasl_mechanism="PLAIN", username="u", password="p")
    assert security_options(kafka)["security_protocol"] == protocol


def test_a_token_for_msk_is_a_signed_request_and_tls_is_on(monkeypatch, tmp_path):
    made_up = {"ACCESS_KEY_ID": "AKIDEXAMPLE", "SECRET_ACCESS_KEY": "made-up", "EC2_METADATA_DISABLED": "true"}
    for name, value in (made_up | {"CONFIG_FILE": tmp_path / "a", "SHARED_CREDENTIALS_FILE": tmp_path / "b"}).items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    options = security_options(Kafka(brokers="127.0.0.1:1", sasl_mechanism="OAUTHBEARER", aws_region="eu-north-1"))
    token = asyncio.run(options["sasl_oauth_token_provider"].token())
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    assert options["security_protocol"] == "SASL_SSL" and query["Action"] == ["kafka-cluster:Connect"]
    assert query["X-Amz-Credential"][0].startswith("AKIDEXAMPLE/") and "/eu-north-1/" in query["X-Amz-Credential"][0]

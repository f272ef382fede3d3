import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.deployment import Deployment, ccount
from tests.kafka import LocalKafka

PASSWORD = "hunter2-kafka"
LOCKED_KEY = {"ca_file": "ca.pem", "certificate_file": "client.pem", "key_file": "client.key"}


@pytest.fixture(scope="module")
def broker(java, tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secure"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name, issuer, host in [("client", authority, "client"), ("stranger", trustme.CA(), "client")]:
        issuer.issue_cert(host).private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())
    locked = serialization.BestAvailableEncryption(PASSWORD.encode())
    key = serialization.load_pem_private_key((folder / "client.pem").read_bytes(), None)
    (folder / "client.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    (folder / "password").write_text(f"{PASSWORD}\n")
    modules = "org.apache.kafka.common.security"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.plain.plain.sasl.jaas.config": f'{modules}.plain.PlainLoginModule required user_u="{PASSWORD}";',
        "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
    }
    users = []
    for bits in (256, 512):
        settings[f"listener.name.scram.scram-sha-{bits}.sasl.jaas.config"] = (
            f"{modules}.scram.ScramLoginModule required;"
        )
        users += ["--add-scram", f"SCRAM-SHA-{bits}=[name=u,password={PASSWORD}]"]
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "PLAIN": "SASL_PLAINTEXT", "SCRAM": "SASL_SSL"}
    with LocalKafka(folder, settings, listeners, users) as kafka:
        yield kafka


def login(mechanism):
    return {"sasl_mechanism": mechanism, "username": "u", "password_file": "password"}


@pytest.fixture
def configured(broker, tmp_path):
    with Deployment(broker.bootstrap, tmp_path) as deployment:

        def configure(listener, settings):
            settings = {k: str(broker.directory / v) if k.endswith("_file") else v for k, v in settings.items()}
            deployment.configure({"brokers": f"127.0.0.1:{broker.ports[listener]}"} | settings, m={"key": "k"})
            return deployment

        yield configure


@pytest.mark.parametrize(
    ("listener", "settings"),
    [
        ("TLS", {"ca_file": "ca.pem"}),
        ("MUTUAL", LOCKED_KEY | {"key_password_file": "password"}),
        ("PLAIN", login("PLAIN")),
        ("SCRAM", login("SCRAM-SHA-256") | {"ca_file": "ca.pem"}),
        ("SCRAM", login("SCRAM-SHA-512") | {"ca_file": "ca.pem"}),
    ],
)
def test_every_command_connects(configured, tmp_path, listener, settings):
    kafka = configured(listener, settings)
    kafka.create_topic(1)
    worker = kafka.start(launch=["-m", "agents", "worker", "-v", "-c"])
    (tmp_path / "a.csv").write_text("k\na\n")
    assert ccount("send", tmp_path / "a.csv", "-c", kafka.config).code == 0
    kafka.report(updates=1)
    for command in (["check"], ["watch", "--once"], ["reset", "m", "--yes"]):
        assert ccount(*command, "-c", kafka.config).code == 0
    assert PASSWORD not in worker.log.read_text()


@pytest.mark.parametrize(
    ("listener", "settings", "message"),
    [
        ("PLAIN", login("PLAIN") | {"password_file": "ca.pem"}, "refused the login"),
        ("SCRAM", login("SCRAM-SHA-512") | {"ca_file": "ca.pem", "username": "nobody"}, "refused the login"),
        ("PLAIN", login("SCRAM-SHA-512"), "does not take SASL SCRAM-SHA-512"),
        ("PLAIN", {}, "SASL (kafka.sasl_mechanism)"),
        ("TLS", {"tls": True}, "is not trusted"),
        ("TLS", {}, "TLS (kafka.tls)"),
        ("PLAINTEXT", {"tls": True}, "no TLS"),
        ("MUTUAL", {"ca_file": "ca.pem", "certificate_file": "stranger.pem"}, "a client certificate that it trusts"),
        ("MUTUAL", LOCKED_KEY, "key_password is wrong"),
        ("TLS", {"ca_file": "absent.pem"}, "cannot read kafka.ca_file"),
    ],
)
def test_a_wrong_password_or_certificate_gets_one_line(configured, listener, settings, message):
    result = ccount("check", "-c", configured(listener, settings).config)
    assert (result.code, result.err.count("\n"), message in result.err) == (2, 1, True), result.err

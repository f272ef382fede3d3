import pytest

from schemas.config.loading import load_config
from schemas.errors import UserError

MINIMAL = '[kafka]\nbrokers = "127.0.0.1:9092"\n[monitors.my-clients]\ntopic = "requests"\nkey = "client.ip"\n'


@pytest.fixture
def load(tmp_path):
    def loading(text, **environment):
        (tmp_path / "c.toml").write_text(text)
        return load_config(str(tmp_path / "c.toml"), environment)

    return loading


def test_only_brokers_topic_and_key_are_required(load):
    config = load(MINIMAL)
    assert (config.web.bind, config.web.port, config.kafka.app_id) == ("127.0.0.1", 6066, "ccount")


def test_the_environment_wins(load):
    config = load(
        MINIMAL,
        CCOUNT_KAFKA_BROKERS="a:1, b",
        CCOUNT_KAFKA__APP_ID="x",
        CCOUNT_MONITORS_MY_CLIENTS_ALPHAS="[0.25, 2]",
        CCOUNT_MONITORS_NEW_TOPIC="t",
        CCOUNT_MONITORS_NEW_KEY="k",
        CCOUNT_WEB_PORT="tcp://service:80",  # as Kubernetes sets for a service named ccount-web
        CCOUNT_WEB_SERVICE_HOST="service",
    )
    assert (config.kafka.brokers, config.kafka.app_id, config.web.port) == (("a:1", "b:9092"), "x", 6066)
    assert config.monitors["my-clients"].alphas == (0.25, 2)
    assert config.monitors["new"].key == ("k",)


@pytest.mark.parametrize(
    ("text", "environment", "message"),
    [
        (MINIMAL + "alpha = 1", {}, "monitors.my-clients.alpha: is not a setting; did you mean alphas?"),
        (
            MINIMAL + "alphas = [0.5, 2.5]",
            {},
            "monitors.my-clients.alphas[1]: must be less than or equal to 2",
        ),
        (MINIMAL + "alphas = [nan]", {}, "monitors.my-clients.alphas[0]"),
        (MINIMAL + 'window = "1d"\nslide = "1m"', {}, "a window can have at most 1,000 slides"),
        (MINIMAL + 'method = "harmonic_mean"', {}, "harmonic_mean needs a skewed sketch with alpha below 1"),
        (MINIMAL.replace('topic = "requests"', ""), {}, "monitors.my-clients.topic: is required"),
        ("", {}, "kafka.brokers: is required"),
        ("[kafka", {}, "is not valid TOML"),
        (MINIMAL, {"CCOUNT_KAFKA_BROKER": "a"}, "CCOUNT_KAFKA_BROKER: kafka.broker is not a setting"),
        (
            MINIMAL,
            {"CCOUNT_KAFKA_PUBLISH_INTERVAL": "5"},
            "kafka.publish_interval: must be a duration with its unit",
        ),
    ],
)
def test_a_mistake_names_its_setting(load, text, environment, message):
    with pytest.raises(UserError) as raised:
        load(text, **environment)
    assert message in str(raised.value)

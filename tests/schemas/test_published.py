import json

import pytest
from jsonschema import Draft202012Validator

from schemas import published
from tests.deployment import validator


@pytest.mark.parametrize(("file", "schema"), published.json_schemas().items(), ids=published.json_schemas())
def test_the_published_schemas_are_the_codes(file, schema):
    Draft202012Validator.check_schema(schema)
    assert json.loads((published.FOLDER / file).read_bytes()) == json.loads(json.dumps(schema))


@pytest.mark.parametrize("mistake", [{"alphas": [3]}, {"alphas": 3}, {"window": 60}, {"alpha": 1}])
def test_the_configurations_schema_refuses_mistakes(mistake):
    def valid(settings):
        return validator("config").is_valid({"kafka": {"brokers": "b"}, "monitors": {"m": {"key": "k"} | settings}})

    assert valid({"alphas": 1, "window": "1m"}) and not valid(mistake)

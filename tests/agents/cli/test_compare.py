import numpy as np
import pytest

from tests.deployment import ccount, messages

FLAGS = ["--key=ip", "--delta=bytes", "--field=status", "--field=country", "--field=ip/16"]
TIMED = [*FLAGS, "--time=t", "--window=1m"]


def log(path, minutes, errors=0.002, countries="abc", rate=600, size=1, bots=0.0):
    random = np.random.default_rng([minutes, rate, len(countries)])
    lines = ["t,ip,status,country,bytes"]
    for minute in range(minutes):
        for _ in range(random.poisson(rate)):
            network = "198.018" if random.random() < bots else f"010.{random.integers(20):03}"
            ip = f"{network}.{random.integers(256):03}.{random.integers(256):03}"
            status = 503 if random.random() < errors else 200
            amount = size * int(random.lognormal(8, 1))
            if (country := random.choice(list("abc"))) in countries:
                lines.append(f"{1_700_000_040 + 60 * minute},{ip},{status},{country},{amount}")
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return log(tmp_path_factory.mktemp("compare") / "usual.csv", 12)


def causes(*arguments):
    return messages("compare", *arguments)[0]["causes"]


@pytest.mark.parametrize(
    ("change", "field", "value", "amount", "before"),
    [
        ({"errors": 0.05}, "status", "503", 30, 1.2),
        ({"countries": "ab"}, "country", "c", 0, 200),
        ({"bots": 0.2, "rate": 750}, "ip/16", "198.18.0.0/16", 150, 0),
    ],
)
def test_sides_of_different_length_are_rates_and_the_first_cause_is_the_change(
    usual, tmp_path, change, field, value, amount, before
):
    first = causes(usual, log(tmp_path / "b.csv", 4, **change), *TIMED)[0]
    assert (first["field"], first["value"], first["measure"]) == (field, value, "updates")
    assert abs(first["amount"] - amount) <= 4 * (amount / 4) ** 0.5
    assert abs(first["usual"] - before) <= 4 * (before / 12) ** 0.5


@pytest.mark.parametrize("flags", [FLAGS, TIMED], ids=["whole", "timed"])
@pytest.mark.parametrize("change", [{}, {"rate": 1800}, {"rate": 200}, {"size": 3}])
def test_no_value_is_blamed_when_all_move_together(usual, tmp_path, flags, change):
    other = log(tmp_path / "b.csv", 4, **change)
    assert causes(usual, other, *flags) == []
    assert "No value stands out" in ccount("compare", usual, other, *flags).out


def test_causes_are_a_table_and_top_keys_can_keep_them_out(usual, tmp_path):
    other = log(tmp_path / "b.csv", 4, countries="ab")
    rows = [line.split() for line in ccount("compare", usual, other, *TIMED).out.splitlines()]
    assert rows[1] == ["cause", "measure", "first,", "per", "1m", "second,", "per", "1m", "change"]
    assert rows[3][:3] + rows[3][4:] == ["country", "c", "updates", "0", "gone"]
    assert causes(usual, other, *TIMED, "--top-keys=0") == []


@pytest.mark.parametrize("key", [[], ["--key=cdn"]])
def test_ready_made_counts_are_compared_by_their_totals(tmp_path, key):
    for name, minutes, stalled in (("a.csv", range(6), 500), ("b.csv", [6], 1000)):
        rows = [
            f"{60 * minute},{cdn},{minute + (stalled if cdn == 2 else 500)}\n" for minute in minutes for cdn in range(4)
        ]
        (tmp_path / name).write_text("t,cdn,n\n" + "".join(rows))
    flags = ["--delta=n", "--time=t", "--time-format=s", "--window=1m", "--field=cdn", *key]
    assert causes(tmp_path / "a.csv", tmp_path / "b.csv", *flags) == [
        {"field": "cdn", "value": "2", "measure": "total", "amount": 1006, "usual": 502.5}
    ]


def test_a_method_cannot_be_used_on_a_summary_in_buckets_and_that_is_said(usual, tmp_path):
    ccount("estimate", usual, "--key=ip", "--save", tmp_path / "saved")
    result = ccount("compare", tmp_path / "saved", usual, "--key=ip", "--method=geometric_mean")
    assert result.code == 0 and "give --method when you save it too" in result.err

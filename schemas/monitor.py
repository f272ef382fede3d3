"""A monitor's settings: what it reads and which statistics it keeps."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from cc_core.estimators import Method, check_method
from cc_core.sketch import MAX_ALPHA, MAX_K, MIN_ALPHA
from cc_core.statistics import Questions
from schemas.section import OneOrMore, Path, Section, TopicName

Alpha = Annotated[float, Field(ge=MIN_ALPHA, le=MAX_ALPHA)]
Rate = Annotated[float, Field(ge=-0.99, le=1)]

# The settings that decide which updates a record stands for.
_INPUT_SETTINGS = {"topic", "key", "delta"}


class Monitor(Section):
    topic: OneOrMore[TopicName] = ()
    """The topic to read, or a list of them. A worker needs it."""
    key: Path
    """The dotted path of the key in each record."""
    delta: Path | None = None
    """The path of the increment. Left out, each record counts 1."""
    alphas: OneOrMore[Alpha] = (0.5, 0.95, 2.0)
    """The moments to estimate: the sum over keys of total^alpha."""
    rates: OneOrMore[Rate] = ()
    """Decay (below 0) and interest (above 0) rates."""
    k: Annotated[int, Field(ge=16, le=MAX_K)] = 256
    """Registers in each sketch."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    """Chooses the key hash, and so the random projections."""
    signed: bool = False
    """Allow totals below 0, and estimate from their absolute values."""
    method: Method = "optimal"
    """The estimator of moments."""
    confidence: Annotated[float, Field(ge=0.5, le=0.9999)] = 0.95
    """The coverage of every interval."""

    @field_validator("topic", "alphas", "rates")
    @classmethod
    def _without_repeats(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(values))

    @model_validator(mode="after")
    def _check(self) -> Self:
        for alpha, beta, _ in self.questions.layout.projections:
            check_method(self.method, alpha, beta)
        return self

    @cached_property
    def questions(self) -> Questions:
        return Questions(self.alphas, self.rates, self.k, self.seed, self.signed, self.method, self.confidence)

    def identity(self) -> dict[str, Any]:
        """The settings that stored state depends on. Defaults are left out, so new settings can be added."""
        identity = self.model_dump(mode="json", include=_INPUT_SETTINGS, exclude_defaults=True)
        layout = self.questions.layout
        sketches = [projection._asdict() for projection in layout.projections]
        return identity | {"topic": sorted(self.topic), "seed": layout.seed, "sketches": sketches}

    def max_shard_bytes(self) -> int:
        return 4096 + self.questions.layout.max_bytes()

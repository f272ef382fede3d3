"""The settings of an alert rule."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cc_core.detection.change import Kind
from schemas.config.section import Name, Section
from schemas.messages import label

AUTO_RULE = "shape"
GROUPS_RULE = "many-groups"  # stands for the automatic rule firing in several groups at once
OF_TOP_KEY = "top_share", "top_value"


class Rule(Section):
    name: Name | None = None
    """Part of the alert's id. Left out, it is made from the statistic and the condition."""
    statistic: str
    """A statistic's name in reports, "updates", or the heaviest key's "top_share" (0 to 1) or "top_value"."""
    alpha: float | None = None
    """Which one, where the statistic has several."""
    rate: float | None = None
    """Which one, where the statistic has several."""
    span: Literal["window", "all"] | None = None
    """Left out: the window if the monitor has one, else all time."""
    applies_to: Literal["both", "monitor", "groups"] = "both"
    """Whether it watches the monitor's own figures, each group's, or both."""
    above: float | None = None
    """Fire when the whole interval is above this."""
    below: float | None = None
    """Fire when the whole interval is below this."""
    change: Annotated[float, Field(gt=0)] | None = None
    """Fire when the value is this fraction away from its recent median."""
    auto: bool = False
    """Fire when the value leaves its usual variation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(limit is not None for limit in (self.above, self.below, self.change)) + self.auto != 1:
            raise ValueError("give exactly one of above, below, change and auto")
        return self

    @property
    def condition(self) -> tuple[Kind, float]:
        limits: dict[Kind, float | None] = {"above": self.above, "below": self.below, "change": self.change, "auto": 0}
        return next((kind, limit) for kind, limit in limits.items() if limit is not None)

    @property
    def is_squashed(self) -> bool:
        """Whether its usual variation is taken on a logarithmic scale."""
        return self.auto and "entropy" not in self.statistic

    @property
    def label(self) -> str:
        return label(self.statistic, self.rate if self.alpha is None else self.alpha)

    @property
    def title(self) -> str:
        return self.name or f"{self.label}-{self.condition[0]}"

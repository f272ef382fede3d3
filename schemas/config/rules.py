"""The settings of an alert rule."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.config.fields import Choice, CountedField, FieldName
from schemas.config.section import Name, OneOrMore, Section
from schemas.config.selection import Pattern, Text
from schemas.messages import Measure, label

Kind = Literal["above", "below", "change", "auto"]

AUTO_RULE = "shape"
GROUPS_RULE = "many-groups"  # stands for the automatic rule firing in several groups at once
OF_TOP_KEY = "top_share", "top_value"
SHARE = "share"


class Rule(Section):
    name: Name | None = None
    """Part of the alert's id. Left out, it is made from the statistic and the condition."""
    statistic: str
    """A statistic's name in reports, "updates", or the heaviest key's "top_share" (0 to 1) or "top_value".

    "share" (0 to 1) is that of some of a field's values.
    """
    field: FieldName | None = None
    """For a share: one of the monitor's fields."""
    is_: Annotated[OneOrMore[Text], Field(alias="is")] = ()
    """Its values that count."""
    like: OneOrMore[Pattern] = ()
    """Or patterns of them, such as "5*" or "10.0.0.0/8"."""
    measure: Measure | None = None
    """What it is a share of. Left out: "updates", or "total" for ready-made counts."""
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
        if self.statistic == SHARE:
            self._check_share()
        elif self.field or self.is_ or self.like or self.measure:
            raise ValueError('field, is, like and measure are for statistic = "share"')
        return self

    def _check_share(self) -> None:
        if not (self.field and (self.is_ or self.like)):
            raise ValueError("a share needs a field, and its values in is or like")
        if self.span == "all" or self.applies_to == "groups":
            raise ValueError("fields are counted only in windows of the whole monitor")
        if not 0 <= (self.above or self.below or 0) <= 1:
            raise ValueError("a share is from 0 to 1: write 0.02 for 2%")

    @property
    def counted_field(self) -> CountedField | None:
        """Of a share."""
        return CountedField.of(self.field).choosing(Choice(self.is_, self.like)) if self.field else None

    def watches(self, of_group: bool) -> bool:
        if of_group:
            return self.applies_to != "monitor" and not self.field
        return self.applies_to != "groups"

    @property
    def condition(self) -> tuple[Kind, float]:
        limits: dict[Kind, float | None] = {"above": self.above, "below": self.below, "change": self.change, "auto": 0}
        return next((kind, limit) for kind, limit in limits.items() if limit is not None)

    @property
    def is_squashed(self) -> bool:
        """Whether its usual variation is taken on a logarithmic scale."""
        return self.auto and "entropy" not in self.statistic and not self.field

    @property
    def label(self) -> str:
        if self.field:
            return f"{SHARE}({self.field} {Choice(self.is_, self.like)})"
        return label(self.statistic, self.rate if self.alpha is None else self.alpha)

    @property
    def title(self) -> str:
        return self.name or f"{self.label}-{self.condition[0]}"

"""The settings that choose which records count, and which way."""

from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from schemas.config.section import OneOrMore, Path, Section
from schemas.scalars.patterns import check_pattern


def _as_text(value: Any) -> Any:
    """Values are compared as text, so that a CSV cell and a JSON number agree."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{Decimal(repr(value)):f}".removesuffix(".0")
    return str(value) if isinstance(value, int) else value


Text = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float | bool)]
Pattern = Annotated[Text, AfterValidator(check_pattern)]


class Condition(Section):
    model_config = ConfigDict(serialize_by_alias=True)

    is_: Annotated[OneOrMore[Text], Field(alias="is")] = ()
    """The value must be one of these."""
    not_: Annotated[OneOrMore[Text], Field(alias="not")] = ()
    """The value must be none of these. A missing value is none of them."""
    like: OneOrMore[Pattern] = ()
    """Or it must fit one of these: a pattern in which * is any text, or a network such as "10.0.0.0/8"."""
    not_like: OneOrMore[Pattern] = ()
    """It must fit none of these."""
    above: Decimal | None = None
    """The value must be a greater number."""
    below: Decimal | None = None
    """The value must be a smaller number."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.is_on_text and self.above is None and self.below is None:
            raise ValueError("give a value, or a table with is, not, like, not_like, above or below")
        return self

    @property
    def is_on_text(self) -> bool:
        return bool(self.is_ or self.not_ or self.like or self.not_like)


_TESTS = {"is", "not", "like", "not_like", "above", "below"}


def _conditions(where: Any, prefix: str = "") -> Any:
    """A bare value means `is`. TOML reads an unquoted dotted path as tables within tables."""
    if not isinstance(where, dict):
        return where
    found: dict[str, Any] = {}
    for name, value in where.items():
        if isinstance(value, dict) and value and not value.keys() & _TESTS:
            found |= _conditions(value, f"{prefix}{name}.")
        else:
            found[prefix + name] = value if isinstance(value, dict) else {"is": value}
    return found


Where = Annotated[dict[Path, Condition], BeforeValidator(_conditions, json_schema_input_type=dict[str, Any])]


class Sign(Section):
    field: Path
    """The path of the value that gives the sign."""
    plus: OneOrMore[Text]
    """The values that add the increment."""
    minus: OneOrMore[Text]
    """The values that subtract it. A record with any other value is rejected."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.plus) & set(self.minus):
            raise ValueError("a value is in both plus and minus")
        return self

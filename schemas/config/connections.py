"""The settings that secure a connection, and those of the Schema Registry."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from schemas.config.section import OneOrMore, Section
from schemas.errors import UserError


class Secured(Section):
    username: str | None = None
    """To log in with."""
    password: SecretStr | None = None
    """Best given in the environment."""
    password_file: str | None = None
    """Or else a file that holds it."""
    ca_file: str | None = None
    """PEM certificates to trust. Left out: the system's."""
    certificate_file: str | None = None
    """A PEM client certificate, for mutual TLS."""
    key_file: str | None = None
    """Its PEM key, unless the certificate's file holds it."""
    key_password: SecretStr | None = None
    """If that key is encrypted."""
    key_password_file: str | None = None
    """Or else a file that holds it."""

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if (self.password is not None) + bool(self.password_file) != bool(self.username):
            raise ValueError("username goes with exactly one of password and password_file")
        if (self.key_file or self.key_password or self.key_password_file) and not self.certificate_file:
            raise ValueError("key_file and key_password need certificate_file")
        return self

    def secret(self, name: str) -> str:
        """password or key_password. A file is read each time, so that it can be rotated."""
        value, path = getattr(self, name), getattr(self, f"{name}_file")
        try:
            if path:
                return Path(path).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            raise UserError(f"cannot read {name}_file: {getattr(error, 'strerror', 'it is not UTF-8')}") from None
        return value.get_secret_value() if value else ""


class Registry(Secured):
    url: Annotated[OneOrMore[str], Field(min_length=1)]
    """The Schema Registry's address, or a list of those of its servers."""

    @field_validator("url")
    @classmethod
    def _addresses(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        urls = tuple(url.strip().rstrip("/") for url in ",".join(urls).split(","))
        if any("@" in url for url in urls):
            raise ValueError("must not hold credentials: set username and password")
        if not all(url.startswith(("http://", "https://")) and urlsplit(url).hostname for url in urls):
            raise ValueError("must start with http:// or https://, and name a host")
        return urls

"""The `[mqtt]` table, and the rule for every topic that a site file names."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from drivers.secrets import SecretFile
from drivers.settings import Settings

PLAIN_PORT = 1883
TLS_PORT = 8883


def _one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError("a topic here cannot hold the wildcards + or #; write it out in full")
    if not topic.isprintable() or topic != topic.strip():
        raise ValueError("a topic cannot hold control characters, or start or end with a space")
    return topic


def _prefix(prefix: str) -> str:
    if prefix.startswith("$") or not all(prefix.split("/")):
        raise ValueError('write names joined by single slashes, such as "acme/north-dock", with no $ first')
    return prefix


def _host(host: str) -> str:
    if not host.isprintable() or any(mark in host for mark in " /@") or host.count(":") == 1:
        raise ValueError('write only a name or an address, such as "10.0.0.5"; the port has its own key')
    return host


Topic = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_one_topic)]
_Name = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\x00-\x1f\x7f]+$")]


class Broker(Settings):
    """Where the MQTT broker is, and how to log in to it."""

    # A password that was typed into this table by mistake must not come back in the error.
    model_config = ConfigDict(hide_input_in_errors=True)

    host: Annotated[str, Field(min_length=1), AfterValidator(_host)] = "127.0.0.1"
    """The broker's name or address. With TLS, its certificate must name it."""
    port: int = Field(default=PLAIN_PORT, ge=1, le=65535)
    """The broker's port: 1883 unless given, or 8883 with TLS."""
    prefix: Annotated[Topic, AfterValidator(_prefix)] = "chargeroom"
    """What every topic starts with. Sites that share a broker each need their own."""
    client_id: _Name | None = None
    """The id under which the broker keeps events while the daemon is down.

    By default made from the prefix.
    """
    username: _Name | None = None
    """The name to log in with."""
    password_file: SecretFile | None = None
    """A file that holds the password."""
    tls: bool = False
    """Encrypt the connection, and verify the broker's certificate."""
    ca_file: SecretFile | None = None
    """The CA certificate for verifying the broker, as PEM. By default the system's certificates are used."""
    cert_file: SecretFile | None = None
    """A client certificate, as PEM."""
    key_file: SecretFile | None = None
    """The client certificate's key, without a passphrase, where `cert_file` does not hold it."""

    @model_validator(mode="before")
    @classmethod
    def _port_follows_tls(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("tls") is True:
            return {"port": TLS_PORT, **table}
        return table

    @model_validator(mode="after")
    def _keys_belong_together(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username; add one")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file; add one")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file are used only with TLS; add tls = true")
        return self

    @property
    def session_id(self) -> str:
        """The daemon's MQTT client id: `client_id` if that is set, or else "chargeroom:<prefix>"."""
        return self.client_id or f"chargeroom:{self.prefix}"

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def topic(self, name: str) -> str:
        return f"{self.prefix}/{name}"

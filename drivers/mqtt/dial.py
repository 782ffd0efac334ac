"""Connect to the broker with the site's credentials, and explain failures in plain words."""

import socket
import ssl

from paho.mqtt.client import Client

from drivers.mqtt.settings import Broker
from drivers.secrets import SecretError, read_secret

KEEPALIVE_S = 15


class BrokerError(Exception):
    """The connection to the broker failed or ended. The message is written for an installer."""


def dial(client: Client, broker: Broker) -> None:
    """Open the socket to the broker and send the MQTT CONNECT, or raise `BrokerError`.

    This call blocks, but does not wait for the broker to accept the login. The password and certificate files
    are read at each call, so renewing them needs no restart.
    """
    try:
        if broker.username:
            password = read_secret(broker.password_file) if broker.password_file else None
            client.username_pw_set(broker.username, password)
        if broker.tls:
            client.tls_set_context(_tls_context(broker))
        client.connect(broker.host, broker.port, keepalive=KEEPALIVE_S)
    except SecretError as error:
        raise BrokerError(str(error)) from None
    except (OSError, UnicodeError) as error:
        raise BrokerError(_explain(error, broker)) from None


def refusal(code: str, broker: Broker) -> str:
    """Return the error text to show when the broker refused the connection with the reason `code`."""
    if code not in ("Bad user name or password", "Not authorized"):
        return f"the broker at {broker.address} turned the connection down: {code.lower()}"
    if broker.username:
        return f"the broker at {broker.address} does not accept the username and password"
    return f"the broker at {broker.address} wants a login; set username and password_file"


def hang_up(broker: Broker) -> str:
    """Return the error text to show when the broker closed the connection without answering.

    The text suggests a likely mistake in the TLS settings.
    """
    if not broker.tls:
        hint = "it may want tls = true, or not be an MQTT broker"
    elif broker.cert_file:
        hint = "it may not trust the client certificate in cert_file"
    else:
        hint = "it may want a client certificate, or not use TLS on this port"
    return f"{broker.address} closed the connection without an answer; {hint}"


def silence(broker: Broker) -> str:
    """Return the error text to show when the broker does not answer in time."""
    return f"{broker.address} does not answer; check host, port and the network"


def _explain(error: Exception, broker: Broker) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return (
                f"the certificate of {broker.address} is not trusted ({error.verify_message.rstrip('.')}); "
                "check ca_file, host and this machine's clock"
            )
        case ConnectionRefusedError():
            return f"{broker.address} refused the connection; is the broker running on that port?"
        case ssl.SSLError() | ConnectionError():
            return hang_up(broker)
        case socket.gaierror() | UnicodeError():
            return f"the name {broker.host} cannot be found; check host"
        case TimeoutError():
            return silence(broker)
    return f"cannot reach {broker.address}: {error}"


def _tls_context(broker: Broker) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise SecretError(f"cannot use {broker.ca_file}: {_file_fault(error, 'a PEM certificate')}") from None
    if broker.cert_file:
        try:
            # Without a password OpenSSL would ask the terminal for one, and wait for ever.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            files = " and ".join(str(path) for path in (broker.cert_file, broker.key_file) if path)
            fault = _file_fault(error, "a PEM certificate and its own key, without a passphrase")
            raise SecretError(f"cannot use {files}: {fault}") from None
    return context


def _file_fault(error: OSError, expected: str) -> str:
    return f"expected {expected}" if isinstance(error, ssl.SSLError) else str(error.strerror)

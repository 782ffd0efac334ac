"""The only place where Apprise is imported: a process that vets some URLs or sends one message, and ends.

It reads the job as JSON, and answers for each URL with its service's name, a fault, and the recipients
that were reached. Apprise's own words may quote a URL, so none of them is passed on.
It is run as a script, and imports nothing from the project.
"""

import contextlib
import hashlib
import json
import logging
import os
import re
import signal
import smtplib
import socket
import ssl
import sys
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import apprise
import certifi
import requests
from apprise.conversion import text_to_markdown
from apprise.plugins.email import NotifyEmail

Verdict = tuple[str | None, str | None, list[str]]

_NO_CONNECTION = "no connection, or no answer in time"
_UNTRUSTED = (
    "its certificate is signed by an authority that is not trusted; "
    "add that authority to the system's store, or name its file in SSL_CERT_FILE"
)
_REDIRECTED = (
    "it redirects to another address, which drops the message; "
    "write that address, and check whether it needs TLS, as in jsons://"
)
# By OpenSSL's verification code.
_BAD_CERTIFICATES = {
    9: "its certificate is not valid yet; check this computer's clock",
    10: "its certificate has expired, or this computer's clock is wrong",
    **dict.fromkeys((62, 64), "its certificate is for another host name"),
}
# The first that fits is used, so a class comes before its base class.
_CAUSES: dict[type[BaseException], str] = {
    ssl.SSLError: "TLS could not be set up; check the port, and for mail `mode=ssl` or `mode=starttls`",
    smtplib.SMTPAuthenticationError: "the mail server refused the user name or password",
    smtplib.SMTPSenderRefused: "the mail server refused the sender; check the login and `from=`",
    smtplib.SMTPDataError: "the mail server refused the message",
    smtplib.SMTPResponseException: "the mail server refused the connection",
    smtplib.SMTPNotSupportedError: "the mail server lacks STARTTLS or a login; check the port and `mode=`",
    smtplib.SMTPServerDisconnected: "the mail server hung up or did not answer; check the port and `mode=`",
    socket.gaierror: "its host name could not be looked up",
    ConnectionRefusedError: "the connection was refused; check the host and the port",
}


def _cause_of(error: BaseException | None) -> str | None:
    """Return the cause in plain words, from an exception or those that led to it. None if it is unknown."""
    for _ in range(10):
        if error is None:
            break
        if isinstance(error, ssl.SSLCertVerificationError):
            return _BAD_CERTIFICATES.get(error.verify_code, _UNTRUSTED)
        if cause := next((text for kind, text in _CAUSES.items() if isinstance(error, kind)), None):
            status = getattr(error, "smtp_code", None)
            return f"{cause} (SMTP status {status})" if status else cause
        error = error.__cause__ or error.__context__
    return None


class _Log(logging.Handler):
    """Collects the cause of a failure, and whether a recipient was dropped, from Apprise's log.

    Apprise says what is wrong only there, and writes to it while it handles the exception.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.cause: str | None = None
        self.dropped_a_recipient = False

    def emit(self, record: logging.LogRecord) -> None:
        said = record.getMessage()
        self.dropped_a_recipient |= bool(re.match(r"(?i)dropp\w+ invalid", said))
        if status := re.search(r"\berror=([1-5]\d\d)\b", said):
            self.cause = f"it answered with HTTP status {status[1]}"
        elif cause := _cause_of(sys.exception()):
            self.cause = cause
        elif "connection error" in said.lower():
            self.cause = _NO_CONNECTION


class _Delivery:
    """One attempt to send a notification to the recipients of one Apprise URL.

    It skips those that an earlier attempt reached, and records in `reached` those that this one does.
    """

    def __init__(self, service: Any, url: str, reached: list[str], log: _Log) -> None:
        self.reached = set(reached)
        self._service, self._url, self._log, self._piece = service, url, log, ""
        self._refused: dict[str, int] = {}
        self._was_redirected = False

    def send(self, title: str, body: str, tone: str) -> str | None:
        """Send the message, and return the fault, or None if every recipient has it.

        `tone` is Apprise's notification type. Those who get the message are added to `reached`. This patches
        `smtplib` and `requests` for the rest of the process.
        """
        self._track_recipients()
        self._track_mail_recipients()
        self._refuse_lossy_redirects()
        title, body = _as_text(self._service, title, body)
        # Declared as text, it is escaped for each service that Apprise knows to read HTML or Markdown.
        if apprise.Apprise(self._service).notify(body, title, tone, apprise.NotifyFormat.TEXT):
            return None
        cause = self._log.cause or "it could not be reached, or refused the message"
        if self._was_redirected:
            cause = _REDIRECTED
        if self._refused:
            count = "1 recipient was" if len(self._refused) == 1 else f"{len(self._refused)} recipients were"
            cause = f"{count} refused by the mail server, with SMTP status {max(self._refused.values())}"
        return f"{cause}; the other recipients have the message" if self.reached else cause

    def _token(self, recipient: object, piece: str = "") -> str:
        """Return a short hash that identifies a recipient, and optionally one `piece` of a split message.

        The hash is stored instead of the recipient, which is part of the secret URL.
        """
        return hashlib.sha256(repr((self._url, recipient, piece)).encode()).hexdigest()[:16]

    def _track_recipients(self) -> None:
        """Patch the Apprise service to skip the recipients in `reached`, and to add each one that it reaches.

        A retry then sends no duplicates. Apprise itself remembers deliveries only within one call.
        """
        send = self._service.send

        def send_piece(body: str, *arguments: Any, **options: Any) -> Any:
            self._piece = body  # A long message may go in several pieces.
            return send(body, *arguments, **options)

        def token(key: object, per_message: bool = False) -> str:
            return self._token(key, "" if per_message else self._piece)

        self._service.send = send_piece
        self._service.is_delivered = lambda *key, **options: token(*key, **options) in self.reached
        self._service.mark_delivered = lambda *key, **options: self.reached.add(token(*key, **options))

    def _refuse_lossy_redirects(self) -> None:
        """Patch `requests` to fail if the address has moved, and the message would not be posted there.

        After most redirects the HTTP client sends an empty GET, whose success Apprise takes for a delivery. A
        temporary redirect to another path stays a success, since some services show their result that way.
        """
        rebuild_method = requests.Session.rebuild_method

        def checked(session: Any, request: Any, response: Any) -> None:
            rebuild_method(session, request, response)
            paths = {urlsplit(each.url).path.rstrip("/") for each in (request, response)}
            if request.method != response.request.method and (response.status_code == 301 or len(paths) == 1):
                self._was_redirected = True
                raise requests.RequestException

        requests.Session.rebuild_method = checked  # type: ignore[method-assign,assignment]

    def _track_mail_recipients(self) -> None:
        """Patch `smtplib` to skip the addresses in `reached`, and to record those accepted and refused.

        One mail may have several addresses, of which the server accepts only some.
        """
        sendmail = smtplib.SMTP.sendmail

        def to_the_rest(smtp: smtplib.SMTP, sender: str, addresses: list[str], mail: str) -> dict[str, Any]:
            tokens = {address: self._token(("mail", address), self._piece) for address in addresses}
            if not (rest := [address for address in tokens if tokens[address] not in self.reached]):
                return {}
            try:
                refused = sendmail(smtp, sender, rest, mail)
                self.reached.update(tokens[address] for address in rest if address not in refused)
            except smtplib.SMTPRecipientsRefused as error:
                refused = error.recipients
            except OSError as error:
                self._log.cause = self._log.cause or _cause_of(error) or _NO_CONNECTION
                raise
            self._refused |= {address: status for address, (status, _) in refused.items()}
            return refused

        smtplib.SMTP.sendmail = to_the_rest  # type: ignore[method-assign,assignment]


def _as_text(service: Any, title: str, body: str) -> tuple[str, str]:
    """Return the title and the body, escaped so that the service shows them literally.

    Only Discord, Guilded, Mattermost and Zulip need that: they render Markdown in what Apprise sends as plain
    text.
    """
    if service.resolve_format(apprise.NotifyFormat.TEXT) != apprise.NotifyFormat.TEXT:
        return title, body
    if service.service_name in ("Discord", "Guilded", "Mattermost"):
        return text_to_markdown(title), text_to_markdown(body)  # type: ignore[no-untyped-call]
    if service.service_name == "Zulip":  # It knows no backslash escapes, and does not render a topic.
        return title, re.sub(r"[*_~`\[\]#$<>&|]", lambda mark: f"&#{ord(mark[0])};", body)
    return title, body


def _flaw_of(service: Any, url: str, log: _Log) -> str | None:
    """Return why a URL that Apprise accepts will not reach everyone that it is meant for, or None."""
    has_none = any(hasattr(service, name) and not getattr(service, name) for name in ("targets", "topics"))
    if has_none and service.service_name == "Telegram":
        return "add the chat id, as in tgram://TOKEN/CHAT_ID; without it, messages stop after a day"
    if log.dropped_a_recipient:
        return "one of its recipients is not valid"
    if re.search(r"[?&]to=(?:&|$)", url) or (has_none and not _would_connect(service)):
        return "it names no recipient, channel or topic"
    return _mail_flaw_of(service, url) if isinstance(service, NotifyEmail) else None


def _mail_flaw_of(service: Any, url: str) -> str | None:
    """Return what is wrong with a mail URL, or None: a non-ASCII login, or a recipient that Apprise drops."""
    if service.password and not f"{service.user}{service.password}".isascii():
        return "the mail login works only with ASCII characters; choose a password without accents"
    known = {address.lower() for address in (*(to for _, to in service.targets), *service.cc, *service.bcc)}
    for field in re.split(r"[&;](?=[\w-]+=)", urlsplit(url).query):
        key, _, value = unquote(field).lower().partition("=")
        if key not in ("to", "cc", "bcc"):
            continue
        written = {address.strip("'.&") for address in re.findall(r'[^\s,;<>:"]+@[^\s,;<>"]*', value)}
        # A comma may also stand in a name, as in `Ruiz, Ana <ana@example.com>`.
        lacks_domain = "<" not in value and any(part.strip() and "@" not in part for part in value.split(","))
        if lacks_domain or written - known:
            return (
                f"one of its recipients would be left out; write `{key}=` once, with commas between addresses"
            )
    return None


def _would_connect(service: Any) -> bool:
    """Return whether a service without recipients tries to send, as one with a default recipient does.

    It sends a test message while sockets and subprocesses are blocked, so nothing is delivered. If the result
    is False, the URL is reported as naming no recipient.
    """
    tries, is_watching = [], True

    def forbid(event: str, _: object) -> None:
        if is_watching and event.startswith(("socket.", "subprocess.")) and event != "socket.gethostname":
            tries.append(event)
            raise OSError("nothing is sent while URLs are vetted")

    sys.addaudithook(forbid)  # A hook cannot be removed.
    try:
        return bool(service.send(body="test", title="test") or tries)
    except Exception:
        return True
    finally:
        is_watching = False


def _check_or_send(url: str, message: dict[str, Any] | None, reached: list[str]) -> Verdict:
    if not url.isprintable() or "\N{REPLACEMENT CHARACTER}" in url:
        return None, "it has an invisible character, or is not UTF-8; type it again", []
    if re.search(r"\s#|[\s,]\w+://", url):
        return None, "give each URL, and each comment, a line of its own", []
    logging.getLogger("apprise").addHandler(log := _Log())
    try:
        service = apprise.Apprise.instantiate(url)
    except Exception:
        service = None
    if service is None and re.match(r"\w+://[^/:@]+:(?!\d+[/?])[^@]*[#/?@][^@]*@", url):
        return None, "Apprise cannot use this URL; in a password, write @ # / ? as %40 %23 %2F %3F", []
    if service is None:
        return None, "Apprise cannot use this URL; check its form, and any package that its service needs", []
    if message is None:
        return str(service.service_name), _flaw_of(service, url, log), []
    delivery = _Delivery(service, url, reached, log)
    return str(service.service_name), delivery.send(**message), sorted(delivery.reached)


def _trust_the_systems_authorities() -> None:
    """Make HTTPS trust the system's certificate authorities too, by setting `REQUESTS_CA_BUNDLE`.

    Mail trusts them already. For HTTPS, Apprise would trust only the list that `certifi` brings.
    """
    system_file = ssl.get_default_verify_paths().cafile
    chosen_file = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
    if system_file and (not chosen_file or "SSL_CERT_FILE" in os.environ):
        with contextlib.suppress(AttributeError, OSError):
            both = b"\n".join(
                Path(name).read_bytes() for name in (chosen_file or certifi.where(), system_file)
            )
            bundle = Path(f"/proc/self/fd/{os.memfd_create('authorities')}")  # The disk may be full.
            bundle.write_bytes(both)
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(bundle)
            os.environ["REQUESTS_CA_BUNDLE"] = str(bundle)


def _main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    job = json.load(sys.stdin)
    # Should the daemon be killed meanwhile, nobody else would end this process.
    signal.alarm(int(job["patience_s"]) + 5)
    os.nice(5)
    if job["message"]:
        _trust_the_systems_authorities()
    json.dump([_check_or_send(url, job["message"], job["reached"]) for url in job["urls"]], answers)
    answers.flush()
    os._exit(0)  # Without waiting for any thread that a service left behind.


if __name__ == "__main__":
    _main()

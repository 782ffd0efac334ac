"""A web address that may hold a key, and therefore shows only its host."""

import datetime as dt
import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, unquote_plus, urlsplit

_DATES = ("today", "tomorrow", "day", "start_ms", "end_ms")
_PLACEHOLDERS = (*_DATES, "key")
# Other braces are the address's own, as in a filter written in JSON.
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_SHORTEST_KEY = 6


def is_address(text: str) -> bool:
    """Return whether the text looks like a web address, even a mistyped one, rather than a file's name.

    The test is lenient because messages show a file's name in full, which would reveal an API key in it.
    """
    return (
        re.search(r"(?i)^\s*(?:https?:|\w+://|api\.[\w.-]+\.\w+/|\w[\w-]*\.[\w.:-]+/.*\?\w+=)", text)
        is not None
    )


def key_header(written: str) -> str:
    """Validate the template of an HTTP header that carries an API key, and return it unchanged.

    It must look like "x-api-key: {key}". Otherwise this raises a ValueError that does not quote it, since it
    may hold the key itself.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*:[ -~]*\{key\}[ -~]*", written):
        raise ValueError('write a name and a value with {key} in it, such as "x-api-key: {key}"')
    return written


@dataclass(frozen=True)
class WebAddress:
    """A feed's URL template, with placeholders such as `{day}` and `{key}`.

    It prints as only its scheme and host, because the rest may hold an API key. An invalid template raises a
    ValueError that never quotes it.
    """

    template: str = field(repr=False)

    def __post_init__(self) -> None:
        if not re.match(r"(?i)https?://", self.template):
            raise ValueError("begin the address with https://, or with http:// on a network that you trust")
        try:
            parts = urlsplit(self.template)
            is_sound = parts.port != 0 and re.fullmatch(r"[\w.:-]+", parts.hostname or "")
        except ValueError:
            is_sound = None
        if not is_sound or not self.template.isprintable():
            raise ValueError("the address needs a host, a port from 1 to 65535 if any, and no line break")
        if not set(_PLACEHOLDER.findall(self.template)) <= set(_PLACEHOLDERS):
            raise ValueError(
                "the only words in braces that are filled in are {today}, {tomorrow}, {day}, {start_ms}, "
                "{end_ms} and {key}"
            )

    def __str__(self) -> str:
        parts = urlsplit(self.template)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    @property
    def is_on_this_machine(self) -> bool:
        host = urlsplit(self.template).hostname or ""
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    def has(self, placeholder: str) -> bool:
        return f"{{{placeholder}}}" in self.template

    @property
    def has_date(self) -> bool:
        return any(map(self.has, _DATES))

    def filled(self, today: dt.date, day: dt.date, zone: dt.tzinfo, key: str) -> str:
        """Return the URL with its placeholders filled in.

        `day` fills `{day}`, in a feed that is fetched one day at a time. `today` fills `{today}` and sets
        `{tomorrow}`. `{start_ms}` and `{end_ms}` are the midnights in `zone` that begin `today` and end
        tomorrow, in milliseconds since the epoch.
        """
        values = {"today": today, "tomorrow": today + dt.timedelta(1), "day": day, "key": quote(key, safe="")}
        for name, days in (("start_ms", 0), ("end_ms", 2)):
            midnight = dt.datetime.combine(today + dt.timedelta(days), dt.time(), zone)
            values[name] = 1000 * int(midnight.timestamp())
        parts = urlsplit(_PLACEHOLDER.sub(lambda found: str(values[found[1]]), self.template))
        path, query = (quote(text, safe="%/:?=&@+,;$!*'()") for text in (parts.path, parts.query))
        return parts._replace(path=path, query=query).geturl()

    def without_keys(self, message: str, key: str) -> str:
        """Return an error message with possible secrets replaced by `***` where it quotes a server's reply.

        A reply may repeat the request, so `key`, any login and any long part of the address are masked. A
        quotation after the word "near" is removed whole. Text outside quotation marks is not changed.
        """
        parts = urlsplit(self.template)
        secrets = {key, parts.username or "", parts.password or ""}
        secrets |= {text for text in re.split(r"[/.;=]", parts.path) if len(text) >= _SHORTEST_KEY}
        for name, _, value in (pair.partition("=") for pair in re.split("[&;]", parts.query)):
            if len(value or name) >= _SHORTEST_KEY or re.search("(?i)key|token|secret|pass|auth", name):
                secrets.add(value or name)
        plain = {decode(text) for text in secrets for decode in (str, unquote, unquote_plus)}
        # A reader splits a reply at separators, so a key that holds one may be quoted in pieces.
        pieces = {piece for text in plain for piece in re.findall(r"[\w-]{12,}", text)}
        forms = (plain | pieces | {quote(text, safe="") for text in plain}) - {""}
        whole = "|".join(map(re.escape, sorted(forms, key=len, reverse=True))) or "(?!)"

        def hidden(found: re.Match[str]) -> str:
            # Where a quotation is cut short, its last word may be the start of a key.
            return re.sub(r"[\w%+=~/-]+(?=\.\.\..$)", "", re.sub(whole, "***", found[0], flags=re.IGNORECASE))

        return _QUOTED.sub(hidden, re.sub(rf" near (?:{_QUOTED.pattern})", "", message))

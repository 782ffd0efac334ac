"""Read input files within a size limit, and decode them to text."""

import codecs
import re
import stat
from collections.abc import Callable
from pathlib import Path

from controller.errors import BadInput

# The UTF-32 marks come first, because the little-endian one begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of four bytes are mostly zero, in text that is mostly Latin letters and digits.
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel or Word file",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}


def read_text(path: Path, limit_bytes: int) -> str:
    """Read a Unicode text file. Raises `BadInput` if it is unreadable, too large or not such text."""
    return decode(read_bytes(path, limit_bytes), str(path))


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Return a file's content. Raises `BadInput` if it is missing, unreadable or over `limit_bytes`.

    A folder, pipe or device is refused without being opened.
    """
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe, socket or device"
            raise BadInput(f"{path}: this is {kind}, not a file")
        check_size(status.st_size, limit_bytes, str(path))
        with path.open("rb") as file:
            data = file.read(status.st_size + 1)
            if len(data) > status.st_size:  # It is still growing.
                data += file.read(limit_bytes + 1 - len(data))
    except FileNotFoundError:
        raise BadInput(f"{path}: no such file") from None
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    except BadInput:
        raise
    except ValueError:
        raise BadInput(f"{str(path)!r} is not a possible file name") from None
    check_size(len(data), limit_bytes, str(path))
    return data


def check_size(size_bytes: int, limit_bytes: int, source: str) -> None:
    """Raise `BadInput`, naming `source`, if the size is over the limit."""
    if size_bytes > limit_bytes:
        raise BadInput(f"{source}: too large: {size_bytes:,} bytes, and the limit is {limit_bytes:,}")


def decode(data: bytes, source: str, warn: Callable[[str], None] | None = None) -> str:
    """Decode a file's bytes to text, detecting the encoding, without byte-order marks and with LF line ends.

    A file does not say which legacy code page it uses, and a wrong guess changes names. So text that is not
    Unicode is read as Windows-1252 only if it looks like Latin script and a `warn` callback is given, which
    then gets a warning. Otherwise it raises `BadInput`, as binary data does. `source` is the file's name, for
    messages.
    """
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise BadInput(f"{source}: this is {kind}, not plain text")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        before = _unix_lines(data[: error.start].decode(error.encoding, "replace"))
        line = before.count("\n") + 1
        fault = f"{source}, line {line}: byte 0x{data[error.start]:02X} is not {error.encoding.upper()}"
        if encoding or warn is None or not _is_western(data):
            raise BadInput(f"{fault}. Save the file with the encoding UTF-8.") from None
        warn(f"{fault}, so the file is read as Windows-1252. If names look wrong, save it as UTF-8.")
        text = data.decode("cp1252")
    if "\0" in text:
        raise BadInput(f"{source}: holds zero bytes, so it is not text, or it was only partly written")
    # Files that were joined have marks in the middle, and DOS tools end a file with Ctrl-Z.
    return _unix_lines(text.replace("\ufeff", "").removesuffix("\x1a"))


def _unicode_encoding(data: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark or the pattern of zero bytes shows, if any."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    lanes = (data[offset:4096:4] for offset in range(4))
    return _ZERO_BYTES.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))


def _is_western(data: bytes) -> bool:
    """Whether the bytes look like Windows-1252 text.

    Accented letters come singly or in pairs. Longer runs suggest another script, and UTF-8 sequences suggest
    a file of mixed encodings.
    """
    return not re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", data)


def _unix_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

"""Reading a file's bytes, and decoding text in whatever way it was saved."""

import codecs
import os
import re
from collections.abc import Collection

from cvxdesign.core.arrays import brief
from cvxdesign.core.limits import limit, require_within
from cvxdesign.core.warn import warn
from cvxdesign.errors import InvalidInput

# For ``str.translate``: full-width digits, letters and signs as their ASCII twins.
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A file does not say which of these it is in. The first is the commonest.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "cp936", "cp949", "cp950", "mac-roman", "cp850"),
)
_STRAY, _NOT_ASCII = re.compile("[\udc80-\udcff]"), re.compile("[^\x00-\x7f]")
_SNIFFED_BYTES = 4096
_CHUNK_BYTES = 2**20
_END_OF_FILE = "\x1a\x00"  # padding that old Windows programs leave


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file or a pipe, refused if it is past the limit ``file_bytes``."""
    what = f"The size in bytes of {path}"
    content = bytearray()
    try:
        with open(path, "rb") as file:
            require_within("file_bytes", os.fstat(file.fileno()).st_size, what)
            while len(content) <= limit("file_bytes") and (chunk := file.read(_CHUNK_BYTES)):
                content += chunk
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InvalidInput(f"Cannot read {path}: {reason}. Give the path of a file.") from error
    require_within("file_bytes", len(content), what)
    return bytes(content)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, as :func:`decode` gives it."""
    return decode(read_bytes(path), str(path), encoding)


def decode(
    content: bytes, name: str, encoding: str | None = None, expected: Collection[str] = ()
) -> str:
    """Text without a byte-order mark, with a line feed for every kind of line end.

    A mark decides the encoding, then ``encoding``, then the look of the bytes. What is not Unicode
    is read in the code page that spells the ``expected`` words, with a warning.
    """
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError as error:
        raise InvalidInput(
            f"encoding must name a text encoding, such as utf-8 or cp1252; got {brief(encoding)}."
        ) from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise InvalidInput(
                f"{name} must be valid {known}; line {line} is not. Save it as UTF-8."
            ) from error
        _require_text(content.decode("latin-1"), name)
        text, page = _in_code_page(content, expected)
        warn(
            f"{name} is not UTF-8 (line {line}), and was read as {page}. If its letters come out "
            "wrong, give its encoding or save it as UTF-8."
        )
    _require_text(text, name)
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE)
    if "\r\r\n" in text:  # a Windows line end that was translated once more
        text = re.sub("(?<!\r)\r+\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero in every other byte."""
    start = content[:_SNIFFED_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) // 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _in_code_page(content: bytes, expected: Collection[str]) -> tuple[str, str]:
    escaped = content.decode(errors="surrogateescape")
    strays = _STRAY.findall(escaped)
    if len(_NOT_ASCII.findall(escaped)) > 3 * len(strays):
        # Code pages seldom pass for UTF-8 by chance: this is UTF-8, with something pasted in.
        def mended(stray: re.Match[str]) -> str:
            return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

        return _STRAY.sub(mended, escaped), "UTF-8 mixed with cp1252"

    def merit(page: str) -> tuple[int, bool]:
        text = content.decode(page, errors="replace").casefold()
        return sum(word.casefold() in text for word in expected), "\ufffd" not in text

    page = max(_CODE_PAGES, key=merit)
    return content.decode(page, errors="replace"), page


def _require_text(text: str, name: str) -> None:
    if "\x00" in text.rstrip(_END_OF_FILE):
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InvalidInput(
            f"{name} must be a text file; it holds binary data, with a zero byte on line {line}. "
            "Save it as text."
        )

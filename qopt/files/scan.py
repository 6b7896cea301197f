"""Turn the bytes of a file into text and numbers."""

import codecs
import re
from collections.abc import Sequence

import numpy as np

from qopt.files.content import ReadError, TruncatedError, tidied

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)


def normalised(data: bytes) -> bytes:
    """The file without a byte-order mark; text also in a one-byte or UTF-8 encoding, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if re.match(rb"(?:[\t\n\r -~]\0){16}", data):
        encoding = "utf-16-le"
    elif re.match(rb"(?:\0[\t\n\r -~]){16}", data):
        encoding = "utf-16-be"
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    body = data.rstrip(b"\0\x1a")
    if b"\0" in body or re.search(rb"(?im)^\s*(format )?binary", data[:1000]):
        return data
    return body.replace(b"\r\n", b"\n").replace(b"\r", b"\n").replace("\u00a0".encode(), b" ")


def decode(data: bytes) -> str:
    """UTF-8, or else the Western code page. Only names and comments depend on the choice."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "")


def data_lines(text: str) -> list[str]:
    """The lines that hold more than blanks and a # comment, without those."""
    return [line for line in map(str.strip, re.sub(r"#.*", "", text).split("\n")) if line]


def floats(words: Sequence[str] | Sequence[bytes]) -> np.ndarray:
    """Numbers from words, which may have Fortran exponents or a decimal comma."""
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return np.array([number(decode(word) if isinstance(word, bytes) else word) for word in words])


def number(word: str) -> float:
    """One number, as for `floats`."""
    text = word.replace(",", ".") if _DECIMAL_COMMA.fullmatch(word) else word
    try:
        return float(text.lower().replace("d", "e").replace("\u2212", "-"))
    except ValueError:
        if re.search(r"nan|#ind|#inf", word, re.IGNORECASE):
            return np.nan
        raise ReadError(f"it has {tidied(word, 30)!r} where a number belongs") from None


def whole(values: np.ndarray) -> np.ndarray:
    """The values as integers, which they must be."""
    if values.dtype.kind == "f":
        wrong = ~(np.abs(values) < 2**53) | (values != np.floor(values))
        if wrong.any():
            raise ReadError(f"it has {values[wrong][0]:g} where a whole number belongs")
    return values.astype(np.int64)


def integers(words: Sequence[str]) -> np.ndarray:
    return whole(floats(words))


def may_be_cut(data: bytes, nodes: int) -> str | None:
    """A sign of a cut, if the file stops in what could be the first digits of a longer node number."""
    last = re.search(rb"\s(\d{1,18})\Z", data[-30:])
    return "its last line has no line end" if last and 0 < 10 * int(last[1]) < nodes else None


class Stream:
    """Reads lines and runs of numbers in turn, the numbers being text or binary."""

    def __init__(self, data: bytes, byte_order: str | None = None) -> None:
        self.data, self.position = data, 0
        self.byte_order = byte_order
        """'<' or '>' if the numbers are binary."""

    def line(self, *, skip_blank: bool = True) -> str:
        """The next line, stripped; empty at the end of the data."""
        while self.position < len(self.data):
            end = self.data.find(b"\n", self.position)
            end = len(self.data) if end < 0 else end
            line, self.position = decode(self.data[self.position : end]).strip(), end + 1
            if line or not skip_blank:
                return line
        return ""

    def take(self, count: int, dtype: str) -> np.ndarray:
        """The next numbers, as float64 or int64. `dtype` is their type in a binary file, such as 'u4'."""
        count = int(count)
        size = count * (np.dtype(dtype).itemsize if self.byte_order else 1)
        if count < 0 or size > max(len(self.data) - self.position, 0):
            raise _short()
        if self.byte_order:
            values = np.frombuffer(self.data, self.byte_order + dtype, count, self.position)
            self.position += size
        else:
            words = self.data[self.position :].split(None, count)
            self.position = len(self.data) - (len(words.pop()) if len(words) > count else 0)
            if len(words) < count:
                raise _short()
            values = floats(words)
        return values.astype(float) if dtype[0] == "f" else whole(values)


class Numbers:
    """Text that holds numbers only, read like a `Stream` but faster in many small steps."""

    def __init__(self, text: bytes) -> None:
        self.values, self.position = floats(re.sub(rb"#.*", b"", text).split()), 0

    def take(self, count: int, dtype: str) -> np.ndarray:
        values = self.values[self.position : self.position + int(count)]
        if len(values) != count:
            raise _short()
        self.position += int(count)
        return values if dtype[0] == "f" else whole(values)


def _short() -> ReadError:
    return TruncatedError("before all the numbers that it announces")

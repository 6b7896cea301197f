"""The lines and numbers of a measurement file, however an analyzer, a locale or Windows has saved them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from qopt.files.content import ReadError, tidied
from qopt.files.scan import decode, normalised

FREQUENCY_POWERS = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12}

_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d{1,3})?|nan|inf(?:inity)?)", re.ASCII)
_WINDOWS_NAN = re.compile(r"[+-]?(?:1\.#[a-z]+\d*|nan\(ind\))")
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/. ]*[!?]?")
_MISSING = re.compile(r"#{2,}|Err:\d{3}|#?n/?a", re.IGNORECASE)


class LineError(ReadError):
    """A fault in one line of a file, as the rest of a sentence that starts with the line's number."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(f"line {line} {fault}")


@dataclass(frozen=True)
class Row:
    """Numbers as they were printed, but with decimal points, and the line on which they start."""

    line: int
    words: list[str]


def lines_of(data: bytes) -> list[str]:
    """The lines of a text file in any usual encoding. The last is empty if the file ends with a line end."""
    text = decode(normalised(data))
    if not text.strip():
        raise ReadError("it is empty. Export or copy it again")
    if "\0" in text or text.startswith("PK\x03\x04"):
        raise ReadError("it is not text. Export the measurement as Touchstone (.s1p) or CSV")
    return text.split("\n")


def spelled(word: str, decimal_comma: bool = False) -> str | None:
    """A number as Python spells it, or None if the word is not a number."""
    text = word.strip().lower().replace("\u2212", "-")
    if _WINDOWS_NAN.fullmatch(text):
        return "nan"
    text = text.replace("d", "e")
    if decimal_comma:
        text = text.replace(",", ".")
    return text if _NUMBER.fullmatch(text) else None


def row_of(line: int, words: Sequence[str], decimal_comma: bool) -> Row:
    """The words of a line, which must all be numbers."""
    numbers = []
    for word in words:
        number = spelled(word, decimal_comma)
        if number is None:
            raise LineError(
                line,
                f"has {tidied(word, 30)!r} where a number belongs. Correct or remove it; numbers need one kind of "
                "decimal mark, and no unit or thousands separator",
            )
        numbers.append(number)
    return Row(line, numbers)


def is_error(cell: str) -> bool:
    """Whether a cell is what a spreadsheet prints, in any language, in place of a number that it cannot show."""
    return bool(_MISSING.fullmatch(cell)) or (bool(_ERROR.fullmatch(cell)) and cell.isupper())


def commented_notes(lines: Sequence[int]) -> list[str]:
    """A note on the lines that look like comments, but go on like rows of numbers."""
    if not lines:
        return []
    return [f"Left out {len(lines)} rows of numbers that start like comments, the first in line {lines[0]}."]


def frequencies_of(rows: Sequence[Row], power: int) -> tuple[np.ndarray, np.ndarray]:
    """The first column in Hz, and the place value in Hz to which each of its numbers was rounded."""
    for row in rows:
        if not 0 <= float(row.words[0]) < 1e18:
            raise LineError(row.line, f"has the frequency {row.words[0][:30]}, which is impossible. Export it again")
    printed = [Decimal(row.words[0]) for row in rows]
    hertz = np.array([float(number.scaleb(power)) for number in printed])
    leading = np.array([number.adjusted() for number in printed])
    digits = np.array([len(number.as_tuple().digits) for number in printed])
    # A program prints either fixed decimals or fixed digits, and may drop the zeros at the end.
    last = np.maximum((leading - digits).min(), leading - digits.max()) + 1
    return hertz, 10.0 ** np.clip(last + power, -30, 30)


def ends_within_a_number(lines: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether the file stops without a line end, in a number that is printed shorter than those above it."""
    if len(rows) < 2 or not re.search(r"[\d.,]\Z", lines[-1]) or "!" in lines[-1]:
        return False
    *above, last = (row.words[-1].lstrip("+-") for row in rows)
    if all("e" in word for word in above):
        return "e" not in last or len(last.partition("e")[2]) < min(len(word.partition("e")[2]) for word in above)
    return len(last.partition(".")[2]) < min(len(word.partition(".")[2]) for word in above) and (
        len(last) < min(map(len, above))
    )

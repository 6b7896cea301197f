"""The option line and the keywords of a Touchstone file."""

import re
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from qopt.files.content import tidied
from qopt.studies.matching.reflection import REFERENCE
from qopt.studies.measured.network import Form, Parameter
from qopt.studies.measured.text import FREQUENCY_POWERS, LineError, spelled

_CHOICES = {"unit": tuple(FREQUENCY_POWERS), "parameter": get_args(Parameter), "form": get_args(Form)}
_MOST_PORTS = 9999


@dataclass(frozen=True)
class Options:
    """An option line, with the defaults of the specification."""

    unit: str = "ghz"
    parameter: Parameter = "s"
    form: Form = "ma"
    reference: tuple[complex, ...] = (REFERENCE,)


def read_options(line: int, text: str) -> Options:
    """The options that follow a #. They may come in any order, and any may be left out."""
    text = re.sub(r"\br\s*=?\s*(?=[\d.(])", "r ", text.lower().replace('"', " "))
    words = re.sub(r";|,(?!\d)|ohms?\b", " ", text).replace("r,", "r ").split()
    chosen: dict[str, Any] = {}
    reference: list[complex] = []
    while words:
        word = words.pop(0)
        name = next((name for name, choices in _CHOICES.items() if word in choices), None)
        if name and chosen.setdefault(name, word) == word:
            continue
        if word == "r" and not reference:
            while words and (ohms := _ohms(words[0])) is not None:
                reference.append(ohms)
                words.pop(0)
            if words and not reference and not any(words[0] in choices for choices in _CHOICES.values()):
                raise LineError(line, "has no resistance above zero after the R. Write it as in R 50")
        elif name is None and reference and len(chosen) == len(_CHOICES):
            break  # a remark after a complete line
        else:
            raise LineError(
                line,
                f"has the {'second' if name else 'unknown'} option {tidied(word, 30)!r}. An option line holds one "
                "each of Hz, kHz, MHz or GHz; S, Y, Z, G or H; RI, MA or DB; and R with a resistance",
            )
    return Options(**chosen, reference=tuple(reference) or (REFERENCE,))


def _ohms(word: str) -> complex | None:
    try:
        value = complex(spelled(word, decimal_comma=True) or word)
    except ValueError:
        return None
    return value if value.real > 0 and np.isfinite(value) else None


@dataclass
class Keywords:
    """The keywords of version 2, each with its line and the words that follow it."""

    found: dict[str, tuple[int, list[str]]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def count(self, name: str) -> int | None:
        """The whole number after a keyword."""
        if name not in self.found:
            return None
        line, words = self.found[name]
        most = _MOST_PORTS if name == "number of ports" else 10**9
        if not (len(words) == 1 and re.fullmatch(r"[0-9]{1,9}", words[0]) and 0 < int(words[0]) <= most):
            raise LineError(line, f"has no plausible count after [{name.title()}]. Correct it")
        return int(words[0])

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """The word after a keyword, or the first choice if the keyword is absent."""
        line, words = self.found.get(name, (0, [choices[0]]))
        if len(words) != 1 or words[0] not in choices:
            raise LineError(line, f"must have one of {', '.join(choices)} after [{name.title()}]. Correct it")
        return words[0]

    def references(self, ports: int) -> list[complex] | None:
        """The reference impedance of each port."""
        if "reference" not in self.found:
            return None
        line, words = self.found["reference"]
        values = [ohms for word in words if (ohms := _ohms(word)) is not None]
        if not len(values) == len(words) == ports:
            raise LineError(line, f"must give {ports} resistances above zero after [Reference], one a port. Correct it")
        return values

    def modes(self, ports: int) -> tuple[np.ndarray, np.ndarray]:
        """For each port, the row of the matrix that it takes, and the factor on its reference impedance.

        The differential mode of a pair takes the lower of its two port numbers, and the common mode the higher.
        """
        if "mixed-mode order" not in self.found:
            return np.arange(ports), np.ones(ports)
        line, words = self.found["mixed-mode order"]
        numbers, factors = [], []
        for word in words:
            if re.fullmatch(r"s[0-9]{1,4}|[dc][0-9]{1,4},[0-9]{1,4}", word):
                pair = sorted(map(int, word[1:].split(",")))
                numbers.append(pair[-1] if word[0] == "c" else pair[0])
                factors.append({"s": 1, "d": 2, "c": 0.5}[word[0]])
        if sorted(numbers) != list(range(1, ports + 1)):
            raise LineError(line, "does not name each port once in its [Mixed-Mode Order]. Correct it")
        rows = np.argsort(numbers)
        return rows, np.array(factors)[rows]

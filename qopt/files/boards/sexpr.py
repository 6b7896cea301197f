"""The nested lists in which KiCad writes its files."""

import re
from typing import Any

import numpy as np

from qopt.files.boards.limits import MOST_DEPTH, MOST_LISTS, length, require_at_most
from qopt.files.content import ReadError, TruncatedError

# Most of a file is corners of polygons. A run of them is one token, which is taken apart only if it is copper.
_CORNERS = r"(?:\(xy [^()]*+\)\s*+)++"
_FLAT_LIST = r'\((?:[^()"]++|(?<=\s)"[^\s()"\\]++"(?=[\s)]))*+\)'
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_IDENTIFIER = r"\((?:uuid|tstamp) [^()]*+\)"
_TOKEN = re.compile(rf"\s*+(?:{_IDENTIFIER}\s*+)*+({_CORNERS}|{_FLAT_LIST}|[()]|{_STRING}|[^\s()]++|\Z)", re.DOTALL)
_ESCAPE = re.compile(r"\\(.)")


class Node(list[Any]):
    """A list whose first item is its name. The others are words and nodes."""

    __slots__ = ()

    @property
    def words(self) -> list[str]:
        return [item for item in self[1:] if type(item) is str]

    @property
    def nodes(self) -> list["Node"]:
        return [item for item in self if type(item) is Node and item]

    def all(self, *names: str) -> list["Node"]:
        return [item for item in self if type(item) is Node and item and item[0] in names]

    def get(self, name: str) -> "Node":
        """The first node of that name, or an empty one."""
        for item in self:
            if type(item) is Node and item and item[0] == name:
                return item
        return Node()

    def word(self, name: str) -> str:
        node = self.get(name)
        return node[1] if len(node) > 1 and type(node[1]) is str else ""

    def number(self, name: str, default: float = 0.0) -> float:
        word = self.word(name)
        return length(word) if word else default

    def point(self, name: str) -> complex:
        x, y = self.get(name)[1:3]
        return complex(length(x), length(y))

    def flag(self, name: str) -> bool:
        """Whether it holds `name`, `(name)` or `(name yes)`, as different versions write it."""
        return name in self.words or self.get(name)[1:2] == ["yes"] or self.get(name) == [name]


def parse(text: str) -> Node:
    """The list in a text. Identifiers are dropped, and a run of `(xy ...)` becomes one node `corners`."""
    require_at_most(text.count("(") - text.count("(xy "), MOST_LISTS, "entries")
    node = Node()
    parents: list[Node] = []
    tokens = iter(_TOKEN.findall(text))
    for token in tokens:
        if not token:
            break
        if token == "(":
            parents.append(node)
            node = Node()
            if len(parents) > MOST_DEPTH:
                raise ReadError(f"its brackets are nested deeper than the limit of {MOST_DEPTH}. Save it again")
        elif token == ")":
            if len(parents) == 1:
                if any(token.startswith("(") for token in tokens):
                    raise ReadError("it goes on after its last bracket, so it is damaged. Save it again")
                return node
            parents[-1].append(node)
            node = parents.pop()
        elif token[0] == "(":
            words = ("corners", token) if token.startswith("(xy ") else token[1:-1].replace('"', "").split()
            node.append(Node(words))
        elif token[0] == '"':
            node.append(_ESCAPE.sub(r"\1", token[1:-1]) if "\\" in token else token[1:-1])
        else:
            node.append(token)
    raise TruncatedError("before its brackets are closed")


def corners(node: Node) -> np.ndarray:
    """The points x + jy of a node `corners`."""
    numbers = np.array(node[1].replace("(xy", " ").replace(")", " ").split(), dtype=float)
    length(np.abs(numbers).max())
    return numbers.view(complex)

"""Reading Newick text, in one pass and without recursion."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_TOKEN = re.compile(
    r"""
    [\s\ufeff]*+
    (?: (?P<mark> [(),:;] )
      | (?P<word> [^\s\ufeff(),:;\[\]'"] [^\s\ufeff(),:;\[\]]* )
      | (?P<quoted> '(?:[^']|'')*+' | "(?:[^"]|"")*+" )
      | (?P<comment> \[ )
      | (?P<stray> . )
      | (?P<end> \Z )
    )""",
    re.VERBOSE,
)
_BRACKET = re.compile(r"[\[\]]")

# Stricter than `float`, which also takes "nan", "1_0" and digits of other scripts.
_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")


class NewickTree(NamedTuple):
    """The nodes in the order in which their text starts, so the root comes first."""

    parent: list[int]
    branch_length: list[float]
    labels: list[str]  # empty where the text has none


def _error(text: str, position: int, problem: str) -> ValueError:
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    nearby = text[max(position - 15, 0) : position + 15]
    return ValueError(
        f"Invalid Newick text at position {position} (line {line}, column {column}, "
        f"near {nearby!r}): {problem}"
    )


def _end_of_comment(text: str, start: int) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if depth == 0:
            return bracket.end()
    raise _error(text, start, "this comment has no closing ']'.")


def _tokens(text: str) -> Iterator[tuple[str, str, int]]:
    """Yield the kind, value and position of each token; a mark is its own kind."""
    resume = 0
    while match := _TOKEN.match(text, resume):
        kind = str(match.lastgroup)
        value, position, resume = match[kind], match.start(kind), match.end()
        if kind == "comment":
            resume = _end_of_comment(text, position)
        elif kind == "stray":
            problem = "has no opening '['" if value == "]" else "is never closed"
            raise _error(text, position, f"this {value} {problem}.")
        elif kind == "quoted":
            yield kind, value[1:-1].replace(2 * value[0], value[0]), position
        else:
            yield value if kind == "mark" else kind, value, position


def _branch_length(text: str, kind: str, value: str, position: int) -> float:
    if kind != "word" or not _NUMBER.fullmatch(value):
        problem = f"a branch length must follow ':', not {value[:30]!r}."
    elif (length := float(value)) < 0:
        problem = f"the branch length {value} is negative. Correct it or set it to 0."
    elif math.isinf(length):
        problem = "this branch length is too large for float64."
    else:
        return length
    raise _error(text, position, problem)


def _unexpected(kind: str, value: str, is_root: bool) -> str:
    if kind in ("word", "quoted"):
        return f"unexpected {value[:30]!r}. Add a comma, or quote a name with spaces."
    if kind in (";", "end"):
        return "the tree ends before every '(' is closed."
    if is_root and kind in (",", ")"):
        return f"this {value!r} has no '(' before it."
    return f"unexpected {value!r}. Add a comma, or quote a name that contains it."


def read_newick(text: str) -> NewickTree:
    """Parse one tree, in which every branch has a length. The final ';' is optional."""
    tree = NewickTree([], [], [])

    def add_child(parent: int) -> int:
        tree.parent.append(parent)
        tree.branch_length.append(0.0)
        tree.labels.append("")
        return len(tree.parent) - 1

    tokens = _tokens(text)
    kind, value, position = next(tokens)
    if kind in (";", "end"):
        raise _error(text, position, "there is no tree.")
    node, is_new = add_child(-1), True
    while True:
        while is_new and kind == "(":
            node = add_child(node)
            kind, value, position = next(tokens)
        if kind in ("word", "quoted"):
            tree.labels[node] = value
            kind, value, position = next(tokens)
        if has_length := kind == ":":
            tree.branch_length[node] = _branch_length(text, *next(tokens))
            kind, value, position = next(tokens)
        if node == 0 and kind in (";", "end"):
            break
        if node == 0 or kind not in (",", ")"):
            raise _error(text, position, _unexpected(kind, value, node == 0))
        if not has_length:
            problem = "this branch has no length. Give each one, as in (A:1,B:2);"
            raise _error(text, position, problem)
        is_new = kind == ","
        node = add_child(tree.parent[node]) if is_new else tree.parent[node]
        kind, value, position = next(tokens)
    kind, value, position = next(tokens)
    if kind != "end":
        raise _error(text, position, "text follows the final ';'. Pass one tree.")
    return tree

"""Reading Newick text, in one pass and without recursion."""

import math
import re
from typing import NamedTuple

from ..._common.memory import require_memory
from ..._measures.labels import NUMBER
from .text import NEWICK_TOKEN, syntax_error, tokens

#: The most nodes that are read. They may nest to any depth.
MOST_NODES = 50_000_000

# What a node takes while its tree is read and built.
_BYTES_PER_NODE = 200

# The text of a tree always matches this pattern, and the name of a file hardly ever.
_TREE_MARK = re.compile(r"[;\[]|:\s*[-+.0-9]")

SEVERAL_TREES = (
    "Pass one tree, such as the consensus of a sample from TreeAnnotator or sumt, or "
    "delete the others."
)


class NewickTree(NamedTuple):
    """The nodes in the order in which their text starts, so the root comes first."""

    parent: list[int]
    branch_length: list[float]  # NaN where an inner branch has none
    labels: list[str]  # empty where the text has none
    negative: dict[int, int]  # for nodes with a negative length, its position


def _check_size(text: str, start: int) -> None:
    """Refuse a text with too many nodes, before any is read.

    Nodes are counted by their brackets and commas, including those within comments.
    """
    n_nodes = text.count("(", start) + text.count(",", start) + 1
    advice = "Pass one tree without comments, pruned to the tips in use."
    if n_nodes > MOST_NODES:
        raise ValueError(
            f"The text has up to {n_nodes:,} nodes, but the limit is {MOST_NODES:,}. "
            + advice
        )
    require_memory(_BYTES_PER_NODE * n_nodes, f"A tree of {n_nodes:,} nodes", advice)


def _branch_length(text: str, kind: str, value: str, position: int) -> float:
    if kind != "word" or not NUMBER.fullmatch(value):
        problem = f"a branch length must follow ':', not {value[:30]!r}."
    elif math.isinf(length := float(value)):
        problem = "this branch length is too large for float64."
    else:
        return length
    raise syntax_error(text, position, problem)


def _unexpected(kind: str, value: str, is_root: bool) -> str:
    if kind in ("word", "quoted"):
        return f"unexpected {value[:30]!r}. Add a comma, or quote a name with spaces."
    if kind in (";", "end"):
        return "the tree ends before every '(' is closed. Is the file cut short?"
    if is_root and kind in (",", ")"):
        return f"this {value!r} has no '(' before it."
    return f"unexpected {value!r}. Add a comma, or quote a name that contains it."


def _no_length(text: str, start: int, label: str) -> str:
    if text.find(":", start) < 0:
        return (
            "the tree has no lengths at all. Export it with them, or to count "
            "branches, give each a length of 1, as in (A:1,B:1);"
        )
    if label.isdigit():
        return f"the tip {label[:30]!r} has no length. Is a decimal point a comma?"
    return f"the tip {label[:30]!r} has no length. Give it one, as in (A:1,B:2);"


def parse_newick(text: str, start: int = 0) -> tuple[NewickTree, int]:
    """Parse the tree at `start`; return it and its end. The final ';' is optional."""
    _check_size(text, start)
    tree, n_closing = NewickTree([], [], [], {}), text.count(")", start)

    def add_child(parent: int) -> int:
        tree.parent.append(parent)
        tree.branch_length.append(math.nan if parent >= 0 else 0.0)
        tree.labels.append("")
        return len(tree.parent) - 1

    stream = tokens(text, start, NEWICK_TOKEN)
    kind, value, position = next(stream)
    if kind in (";", "end"):
        raise syntax_error(text, position, "there is no tree.")
    node, is_new = add_child(-1), True
    while True:
        while is_new and kind == "(":
            node, n_closing = add_child(node), n_closing - 1
            if n_closing < 0:
                end = len(text.rstrip().removesuffix(";"))
                raise syntax_error(text, end, _unexpected("end", "", False))
            kind, value, position = next(stream)
        if kind in ("word", "quoted"):
            tree.labels[node] = value
            kind, value, position = next(stream)
        if has_length := kind == ":":
            number = next(stream)
            tree.branch_length[node] = length = _branch_length(text, *number)
            if length < 0:
                tree.negative[node] = number[2]
            kind, value, position = next(stream)
        if node == 0 and kind in (";", "end"):
            return tree, position + len(value)
        if node == 0 or kind not in (",", ")"):
            raise syntax_error(text, position, _unexpected(kind, value, node == 0))
        if is_new and not has_length:
            problem = _no_length(text, start, tree.labels[node])
            raise syntax_error(text, position, problem)
        is_new = kind == ","
        node = add_child(tree.parent[node]) if is_new else tree.parent[node]
        kind, value, position = next(stream)


def read_newick(text: str) -> NewickTree:
    """Parse text that holds one tree and nothing else."""
    first = next(tokens(text, 0, NEWICK_TOKEN))
    if first[1].startswith("<") and "</" in text:
        problem = "this is XML, such as phyloXML or NeXML. Export the tree as Newick."
        raise syntax_error(text, first[2], problem)
    if first[0] == "word" and not _TREE_MARK.search(text):
        problem = "this is not a tree. If it is a file name, there is no such file."
        problem += " If it is garbled, open its file with the right encoding=."
        raise syntax_error(text, 0, problem)
    tree, end = parse_newick(text)
    kind, _, position = next(tokens(text, end, NEWICK_TOKEN))
    if kind != "end":
        problem = (
            "the text holds several trees." if kind == "(" else "text follows ';'."
        )
        raise syntax_error(text, position, f"{problem} {SEVERAL_TREES}")
    return tree

"""Reading the one tree of a NEXUS file (Maddison, Swofford and Maddison, 1997)."""

import re
from collections.abc import Iterator

from .newick import SEVERAL_TREES, NewickTree, parse_newick
from .text import NEXUS_TOKEN, Token, syntax_error, tokens

_HEADER = re.compile(r"[\s\ufeff]*+#nexus", re.IGNORECASE)

_TREE_COMMANDS = ("tree", "utree")


def is_nexus(text: str) -> bool:
    """Tell whether the text starts as a NEXUS file does."""
    return bool(_HEADER.match(text))


def _command(text: str, start: int) -> tuple[str, list[Token], Token]:
    """Return the next command's name, its arguments, and the token that ends it.

    That of a tree is the '=' before its Newick text.
    """
    stream: Iterator[Token] = map(Token._make, tokens(text, start, NEXUS_TOKEN))
    token, arguments = next(stream), []
    name = token.value.lower()
    ends = (";", "end", "=") if name in _TREE_COMMANDS else (";", "end")
    while token.kind not in ends:
        arguments.append(token)
        token = next(stream)
    return name, arguments[1:], token


def _translation(text: str, arguments: list[Token]) -> dict[str, str]:
    """Return the table of a `translate` command: pairs, with commas between them."""
    for k, token in enumerate(arguments):
        lacks_name = k % 3 == 0 and k == len(arguments) - 1
        if lacks_name or (token.kind == ",") != (k % 3 == 2):
            problem = "translate must list pairs, as in 1 cat, 2 'sea urchin';"
            raise syntax_error(text, token.position, problem)
    values = [token.value for token in arguments]
    return dict(zip(values[::3], values[1::3], strict=True))


def read_nexus(text: str) -> NewickTree:
    """Parse the only tree, and give its tips the names that their numbers stand for."""
    tree, block, taxa, table = None, "", [], {}
    start = text.index("#") + len("#nexus")
    while start < len(text):
        name, arguments, last = _command(text, start)
        start = last.position + 1
        if name == "begin" and arguments:
            block = arguments[0].value.lower()
        elif name == "taxlabels" and tree is None:
            taxa = [token.value for token in arguments]
        elif (block, name) == ("trees", "translate") and tree is None:
            table = _translation(text, arguments)
        elif block == "trees" and name in _TREE_COMMANDS:
            if last.kind != "=":
                raise syntax_error(text, last.position, "this tree has no '='.")
            if tree is not None:
                problem = f"the NEXUS file holds several trees. {SEVERAL_TREES}"
                raise syntax_error(text, last.position, problem)
            tree, start = parse_newick(text, start)
    if tree is None:
        problem = (
            "this NEXUS file has no tree. Pass the one with a 'begin trees;' block."
        )
        raise syntax_error(text, 0, problem)
    # Without a table, a number that is no taxon's name is its place among them.
    numbered = {str(k): taxon for k, taxon in enumerate(taxa, 1)}
    table = numbered | {taxon: taxon for taxon in taxa} | table
    inner = set(tree.parent)
    for node, label in enumerate(tree.labels):
        if node not in inner:
            tree.labels[node] = table.get(label, label)
    return tree

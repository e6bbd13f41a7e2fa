"""Reading the one tree of a NEXUS file (Maddison, Swofford and Maddison, 1997)."""

import re
from collections.abc import Iterator

from .newick import SEVERAL_TREES, NewickTree, parse_newick
from .text import NEXUS_TOKEN, Token, syntax_error, tokens

_HEADER = re.compile(r"[\s\ufeff]*+#nexus", re.IGNORECASE)

_TREE_COMMANDS = ("tree", "utree")

# Blocks whose matrix numbers the taxa, if nothing else has listed them.
_MATRIX_BLOCKS = ("data", "characters", "unaligned", "distances")

_LINE_END = re.compile(r"[\r\n]")
_STATE_SET = re.compile(r"\{[^}]*\}|\([^)]*\)")


def is_nexus(text: str) -> bool:
    """Tell whether the text starts as a NEXUS file does."""
    return bool(_HEADER.match(text))


def _command(text: str, start: int) -> tuple[str, list[Token], Token]:
    """Return the next command's name, its arguments, and the token that ends it.

    A tree command is taken to end at the '=' before its Newick text.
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


def _option(arguments: list[Token], key: str) -> str | None:
    """Return the value of `key=value` among the arguments of a command."""
    for name, sign, value in zip(arguments, arguments[1:], arguments[2:], strict=False):
        if (name.value.lower(), sign.kind) == (key, "="):
            return value.value
    return None


def _has_row_labels(formats: list[Token]) -> bool:
    """Tell whether a matrix in this format begins each row with its taxon."""
    words = {token.value.lower() for token in formats}
    is_off = (_option(formats, "labels") or "").lower() == "no"
    return not (is_off or words & {"nolabels", "transpose"})


def _matrix_taxa(text: str, cells: list[Token], dimensions: list[Token]) -> list[str]:
    """Return the taxa that begin the rows of a matrix, or none if they are unclear."""
    n_taxa, n_characters = _option(dimensions, "ntax"), _option(dimensions, "nchar")
    by_line = [
        cell.value
        for before, cell in zip([None, *cells], cells, strict=False)
        if before is None or _LINE_END.search(text, before.position, cell.position)
    ]
    by_length, missing = [], 0  # A row may also run over several lines, or share one.
    for cell in cells if n_characters and n_characters.isdecimal() else []:
        if missing > 0:
            missing -= len(_STATE_SET.sub("?", cell.value))
        else:
            by_length.append(cell.value)
            missing = int(n_characters or 0)
    for taxa in (list(dict.fromkeys(by_line)), by_length):
        if n_taxa in (None, str(len(taxa))):
            return taxa
    return []


def _key(name: str) -> str:
    """Return a name in the form that NEXUS compares, ignoring case and underscores."""
    return name.casefold().replace("_", " ")


def _name_nodes(tree: NewickTree, taxa: list[str], table: dict[str, str]) -> None:
    """Replace the labels of a tree by the names that they stand for."""
    # A number stands for the taxon at that place in the list, unless it is itself the
    # name of a taxon, or the `translate` table defines it.
    known = {str(k): taxon for k, taxon in enumerate(taxa, 1)}
    written = {taxon: taxon for taxon in taxa}
    respelled = {_key(taxon): taxon for taxon in taxa}
    table = {
        key: written.get(name) or respelled.get(_key(name), name)
        for key, name in table.items()
    }
    known |= respelled | {_key(key): name for key, name in table.items()}
    inner = set(tree.parent)
    tips = {label for node, label in enumerate(tree.labels) if node not in inner}
    for node, label in enumerate(tree.labels):
        if node not in inner:
            name = table.get(label, written.get(label))
            tree.labels[node] = name or known.get(_key(label), label)
        elif label not in tips:  # An inner label that a tip has too is a support value.
            tree.labels[node] = table.get(label, label)


def read_nexus(text: str) -> NewickTree:
    """Parse the only tree, and give its nodes the names that their labels stand for."""
    tree, block, title, link = None, "", "", None
    table: dict[str, str] = {}
    dimensions: list[Token] = []
    has_labels = True
    listed: list[tuple[str, list[str]]] = []  # the title and the taxa of each block
    in_matrices: list[tuple[str, list[str]]] = []
    start = text.index("#") + len("#nexus")
    while start < len(text):
        name, arguments, last = _command(text, start)
        start = last.position + 1
        if name == "begin" and arguments:
            block, title, dimensions = arguments[0].value.lower(), "", []
            has_labels = True
            if tree is None:  # Both hold only within their own block.
                link, table = None, {}
        elif block == "trees" and name in _TREE_COMMANDS:
            if last.kind != "=":
                raise syntax_error(text, last.position, "this tree has no '='.")
            if tree is not None:
                problem = f"the NEXUS file holds several trees. {SEVERAL_TREES}"
                raise syntax_error(text, last.position, problem)
            tree, start = parse_newick(text, start)
        elif tree is not None:
            continue
        elif name == "title" and arguments:
            title = _key(arguments[0].value)
        elif name == "dimensions":
            dimensions = arguments
        elif name == "format":
            has_labels = _has_row_labels(arguments)
        elif name == "taxlabels":
            listed.append((title, [token.value for token in arguments]))
        elif name == "matrix" and block in _MATRIX_BLOCKS and not listed:
            taxa = _matrix_taxa(text, arguments, dimensions) if has_labels else []
            in_matrices.append((title, taxa))
        elif (block, name) == ("trees", "link"):
            link = _option(arguments, "taxa")
        elif (block, name) == ("trees", "translate"):
            table = _translation(text, arguments)
    if tree is None:
        problem = (
            "this NEXUS file has no tree. Pass the one with a 'begin trees;' block."
        )
        raise syntax_error(text, 0, problem)
    blocks = listed or in_matrices
    linked = [own for own in blocks if link is not None and own[0] == _key(link)]
    choices = {tuple(taxa) for _, taxa in linked or blocks}
    is_clear = len(choices) < 2 and () not in choices
    _name_nodes(tree, list(*choices) if is_clear else [], table)
    inner = set(tree.parent)
    tips = (label for node, label in enumerate(tree.labels) if node not in inner)
    if not (is_clear or table) and any(label.isdecimal() for label in tips):
        problem = (
            "the tips are numbers, and it is unclear which taxa they count. Add a "
            "translate table, or one taxa block that the trees block links to."
        )
        raise syntax_error(text, 0, problem)
    return tree

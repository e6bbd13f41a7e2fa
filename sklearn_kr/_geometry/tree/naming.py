"""Finding the nodes of a tree by the labels that its file gives them."""

from ..._common.messages import brief
from ..._measures.labels import NUMBER, Labels
from ..._measures.names import ABSENT, AMBIGUOUS, NameIndex
from .newick import NewickTree

# Bootstrap values are percentages, or counts of at most this many replicates.
_LARGEST_SUPPORT = 1000


def _is_support_value(label: str) -> bool:
    """Tell whether a label is like "95", "0.95" or "80.5/95"."""
    parts = label.split("/")
    return all(NUMBER.fullmatch(x) and float(x) <= _LARGEST_SUPPORT for x in parts)


def _inner_names(tree: NewickTree, inner: list[int]) -> Labels:
    """Return the labels of the inner nodes, with "" for the support values of clades.

    Numbers count as names in two cases: if some are too large for support values, as in
    a taxonomy; or if they number the inner nodes, from 0, from 1, or after the tips.
    """
    labels = tuple(tree.labels[node] for node in inner)
    numbers = sorted(float(label) for label in labels if label.isdecimal())
    n_tips = len(tree.labels) - len(inner)
    if numbers and (
        numbers[-1] > _LARGEST_SUPPORT
        or (
            numbers[0] in (0, 1, n_tips, n_tips + 1)
            and numbers == [numbers[0] + k for k in range(len(inner))]
        )
    ):
        return labels
    return tuple("" if _is_support_value(label) else label for label in labels)


def named_nodes(tree: NewickTree, tips: list[int], names: Labels) -> list[int]:
    """Return the node of each name: a tip, or failing that an inner node.

    An inner node with exactly this name wins over a tip that only spells it similarly.
    """
    if not names:
        raise ValueError("names is empty. Give the label of each bin's node.")
    tip_index = NameIndex(tuple(tree.labels[node] for node in tips))
    found = [(tips, tip_index.find(name)) for name in names]
    if not all(map(tip_index.has_as_written, names)):
        inner = sorted(set(tree.parent[1:]))
        inner_index = NameIndex(_inner_names(tree, inner))
        for k, name in enumerate(names):
            is_inner = inner_index.has_as_written(name) or found[k][1] == ABSENT
            if is_inner and not tip_index.has_as_written(name):
                found[k] = inner, inner_index.find(name)
    for k, (name, (_, position)) in enumerate(zip(names, found, strict=True)):
        if position == AMBIGUOUS:
            problem = "labels several nodes of the tree. Give them different labels."
        elif position != ABSENT:
            continue
        elif name != "" and str(name) in tree.labels:
            problem = "is no tip, but the support value of a clade. Drop that bin."
        else:
            problem = (
                f"is not in the tree, whose tips start with "
                f"{brief(tip_index.names[:3])}. Correct the name, or drop that bin."
            )
        raise ValueError(f"names[{k}] = {brief(name)} {problem}")
    return [nodes[position] for nodes, position in found]

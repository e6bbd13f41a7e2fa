"""Branch lengths as programs estimate them: some negative, and some left out."""

from typing import Any

import numpy as np

from ..._common.messages import warn_caller
from ..._common.types import Floats, Ints
from ..._measures.numbers import as_floats, check_finite
from .newick import NewickTree
from .text import syntax_error

# Neighbour joining and least squares make short branches a little negative. Beyond this
# share of the median branch, which no long outgroup sways, the tree counts as damaged.
_NEGATIVE_SHARE = 0.5


def check_lengths(values: Any, parent: Ints) -> Floats:
    """Return the non-negative length of each node's branch, and 0 for the root."""
    lengths = as_floats(values, "branch_length")
    if lengths.shape != parent.shape:
        raise ValueError(
            f"branch_length has shape {lengths.shape}, but there are {len(parent)} "
            "nodes. Give each node the length of the branch to its parent, and the "
            "root 0."
        )
    lengths = np.where(parent < 0, 0.0, lengths)
    check_finite(lengths, "branch_length", fix="Give every branch a length.")
    if (k := _damaged_branch(lengths)) is not None:
        raise ValueError(
            f"Branch lengths cannot be this negative: branch_length[{k}] = {lengths[k]}"
            ". Correct it, or clip it with np.clip(branch_length, 0, None)."
        )
    return _mended(lengths)


def lengths_in_text(tree: NewickTree, text: str) -> Floats:
    """Do as `check_lengths` for a tree read from `text`, which may leave some out."""
    lengths = np.array([0.0, *tree.branch_length[1:]])
    if (k := _damaged_branch(lengths)) is not None:
        problem = (
            f"the branch length {lengths[k]:g} is too negative to ignore. Correct it, "
            r"or set all such to 0: `text = re.sub(r':\s*-[-+.\deE]+', ':0', text)`."
        )
        raise syntax_error(text, tree.negative[k], problem)
    n_missing, n_inner = np.isnan(lengths).sum(), len(set(tree.parent[1:])) - 1
    if 2 * n_missing > max(n_inner, 0):
        problem = (
            f"{n_missing} of the {n_inner} inner branches have no length. Export the "
            "tree with them. If they are 0, say so: "
            r"`text = re.sub(r'(\)[^:,()]*)(?=[,)])', r'\1:0', text)`."
        )
        raise syntax_error(text, 0, problem)
    return _mended(lengths)


def _damaged_branch(lengths: Floats) -> int | None:
    """Return the most negative branch, unless it can be read as 0."""
    k = int(np.nanargmin(lengths))
    positive = lengths[lengths > 0]
    median = np.median(positive) if lengths[k] < 0 and len(positive) else 0.0
    return k if -lengths[k] > _NEGATIVE_SHARE * median else None


def _mended(lengths: Floats) -> Floats:
    """Return the lengths with 0 for negative and missing ones, and warn of those."""
    counts = {
        f"negative (down to {np.nanmin(lengths):g})": np.count_nonzero(lengths < 0),
        "missing": np.count_nonzero(np.isnan(lengths)),
    }
    if found := [f"{n} {kind}" for kind, n in counts.items() if n]:
        warn_caller(f"Branch lengths read as 0: {' and '.join(found)}.")
    return np.fmax(lengths, 0.0)

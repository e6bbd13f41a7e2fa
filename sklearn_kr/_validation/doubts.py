"""Checking that bins which are taken in order have no labels that say otherwise."""

import re
from typing import Any

import numpy as np

from .._common.messages import brief, warn_caller
from .._common.types import Floats
from .._geometry.coordinates.grid import Grid
from .._geometry.space import Support
from .._measures.labels import Axis, Labels, LabelWarning, clash, positions
from .._measures.numbers import as_points
from .._measures.tables import axis_of

# The headers that the row labels of a table get when it is saved and read again.
_ROW_LABELS = re.compile(r"Unnamed: \d+(_level_\d+)?|\ufeff?|index|level_\d+|\.\.\.1")

# Printed positions are evenly spaced if none is off by more than this share of a step.
_UNEVEN = 0.3


def misread_file(labels: Labels) -> str:
    """Return advice if the labels show that a file was misread, or else no text."""
    # A file with semicolons or tabs is split at its decimal commas, or not at all.
    joined = r".*[;\t].*" if len(labels) == 1 else r"[-+\d\s]+[;\t][-+\d\s]+"
    for label in map(str, labels[:2] + labels[-1:]):
        start = f" The label {brief(label)} looks like"
        if _ROW_LABELS.fullmatch(label):
            return f"{start} saved row labels: drop it, or read with index_col=0."
        if re.fullmatch(joined, label):
            return f"{start} several headers: read the file with sep= and decimal=."
    return ""


def check_renamed(labels: Labels, name: str) -> None:
    """Warn of a label "5.1" among whole numbers, which is how pandas renames a "5"."""
    odd = [x for x in labels if isinstance(x, str) and not re.fullmatch(r"-?\d+", x)]
    if 0 < 2 * len(odd) < len(labels) and all(
        x.endswith((".1", ".2", ".3")) and x[:-2] in labels for x in odd
    ):
        warn_caller(
            f"The label {brief(odd[0])} of {name} is read as a position, but may be a "
            f"repeated header {brief(odd[0][:-2])} that was renamed. If so, add up the "
            "two columns. If it is a position, convert the labels to floats.",
            LabelWarning,
        )


def _is_even(x: Floats) -> bool:
    """Tell whether positions are evenly spaced, up or down."""
    even = np.linspace(x[0], x[-1], len(x))
    return len(x) < 2 or bool(np.abs(x - even).max() < _UNEVEN * abs(even[1] - even[0]))


def _doubt_of_positions(labels: Labels, support: Any, line: Labels) -> str:
    """Say how labels that are mostly numbers disagree with a support without names."""
    x = positions(labels)
    if np.isnan(x).any():  # The labels may have decimal commas.
        x = positions(tuple(str(label).replace(",", ".", 1) for label in labels))
    if (is_text := np.isnan(x)).any():
        odd = brief(labels[is_text.argmax()])
        doubt = f" Its labels are numbers, but for {odd}: drop that column if wrong."
        return doubt if is_text.mean() < 0.5 else ""
    if support is None:
        is_fine = np.allclose(np.abs(np.diff(x)), 1) and _is_even(x)
    elif len(line) == len(x):
        # Labels must rise or fall along the columns, or along the support.
        orders = x, x[np.argsort(line, stable=True)]
        is_fine = any(len(set(np.sign(np.diff(own)))) < 2 for own in orders)
    else:
        is_fine = not isinstance(support, Grid) or _is_even(x)
    doubt = f" Its labels look like positions, {brief(labels[:4])}: to use them, pass "
    return "" if is_fine else doubt + 'support="columns".'


def _doubt(axis: Axis, support: Any, bin_names: Labels, name: str) -> str:
    """Say what speaks against taking this axis in the order of the support.

    The support may label its bins by names, by row numbers or by places on a line.
    Labels that repeat one of these lists are right, and a reordering of one is refused.
    """
    if (order := getattr(support, "_order", None)) == "names":
        return ""
    lists = [bin_names]
    line: Labels = ()
    if not (axis.is_default or support is None or isinstance(support, Support)):
        points, rows = as_points(support, "support"), axis_of(support, 0)
        line = tuple(points[:, 0].tolist()) if points.shape[1] == 1 else ()
        lists += [() if rows.is_default else rows.labels, line]
    found = [clash(axis.labels, own, (name, "support")) for own in lists if own]
    if axis.labels and not all(found):
        return ""
    reordered = next((own for own in found if own and own.is_reordering), None)
    if reordered and not axis.is_default:
        raise ValueError(
            f"{name} and support list the same bins in different orders: "
            f"{reordered.where}. Put them in the same order, or drop the labels with "
            f"{name}.to_numpy()."
        )
    if bin_names and (reordered or order == "file" or not axis.is_default):
        return (
            f" No label of {name} names a bin of the support: label the columns with "
            f"its names, {brief(bin_names[:3])} and so on."
        )
    return "" if axis.is_default else _doubt_of_positions(axis.labels, support, line)


def check_order(
    axes: tuple[Axis, ...], support: Any, bin_names: Labels, name: str
) -> None:
    """Warn if the `axes` of bins that go in order suggest another reading."""
    for axis in axes or (Axis(),):
        if doubt := misread_file(axis.labels) or _doubt(axis, support, bin_names, name):
            where = "at 0, 1, 2 etc" if support is None else "in the support's order"
            fix = f"{name}.to_numpy()"
            if getattr(support, "_order", None) == "file":
                fix = "Tree.from_newick(text, names)"
            warn_caller(
                f"The columns of {name} are read as bins {where}.{doubt} "
                f"To keep the bins as they are read now, pass {fix}.",
                LabelWarning,
            )

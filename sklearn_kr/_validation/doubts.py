"""Warning of labels that suggest another reading than bins in their order."""

import re
from typing import Any

import numpy as np

from .._common.messages import brief, warn_caller
from .._common.types import Floats
from .._geometry.coordinates.grid import Grid
from .._geometry.space import Support
from .._measures.labels import (
    Axis,
    Labels,
    LabelWarning,
    first_difference,
    is_reordering,
    positions,
)
from .._measures.numbers import as_points

# The headers that the row labels of a table get when it is saved and read again.
_ROW_LABELS = re.compile(r"Unnamed: \d+(_level_\d+)?|\ufeff?|index|level_\d+|\.\.\.1")

# Printed positions are evenly spaced if none is off by more than this share of a step.
_UNEVEN = 0.3


def stray_column(label: Any) -> str:
    """Return advice if a label is that of saved row labels, and otherwise no text."""
    if not (isinstance(label, str) and _ROW_LABELS.fullmatch(label)):
        return ""
    return " It looks like saved row labels: read the file with index_col=0."


def _joined_headers(labels: Labels) -> str | None:
    """Return a header of a file that was split at its decimal commas, or not at all."""
    marks = r"[;\t]" if len(labels) == 1 else r"^[-+\d\s]+[;\t][-+\d\s]+$"
    texts = (label for label in labels[:3] if isinstance(label, str))
    return next((text for text in texts if re.search(marks, text)), None)


def _is_even(x: Floats) -> bool:
    """Tell whether positions are evenly spaced, up or down."""
    even = np.linspace(x[0], x[-1], len(x))
    return len(x) < 2 or bool(np.abs(x - even).max() < _UNEVEN * abs(even[1] - even[0]))


def _doubt_of_positions(labels: Labels, support: Any) -> str | None:
    """Say how labels that are mostly numbers disagree with a support without names."""
    x = positions(labels)
    if np.isnan(x).any():  # They may have decimal commas.
        x = positions(tuple(str(label).replace(",", ".", 1) for label in labels))
    if (is_text := np.isnan(x)).any():
        if 2 * is_text.sum() > len(x) - 1:
            return None
        odd = brief(labels[is_text.argmax()])
        return f"are numbers, but for {odd}, which counts as a bin. Drop it if wrong"
    if support is None:
        is_fine = _is_even(x) and np.allclose(np.abs(np.diff(x)), 1)
    elif isinstance(support, Support):
        is_fine = not isinstance(support, Grid) or _is_even(x)
    else:
        points = as_points(support, "support")
        is_fine = points.shape != (len(x), 1) or any(
            len(set(np.sign(np.diff(own)))) < 2
            for own in (x, x[np.argsort(points[:, 0], stable=True)])
        )
    if is_fine:
        return None
    where = "at 0, 1, 2, ..." if support is None else "in their order on the support"
    return (
        f"look like positions, {brief(labels[:4])}, but the bins are placed {where}. "
        'To place them by their labels, pass support="columns"'
    )


def _doubt_of_names(axis: Axis, support: Any, names: Labels, name: str) -> str | None:
    """Say why bins that no label names may not be in the order of the support."""
    order = getattr(support, "_order", None)
    is_from_file = order == "file"
    if order == "names" or (
        axis.labels and first_difference(axis.labels, names) is None
    ):
        return None
    if axis.is_default and not (is_from_file or is_reordering(axis.labels, names)):
        return None
    if not isinstance(support, Support) and np.array_equal(
        positions(axis.labels), support
    ):
        return None
    fix = "Tree.from_newick(text, names)" if is_from_file else f"{name}.to_numpy()"
    return (
        f"No label of {name} names a bin of the support, so the bins are taken in the "
        f"support's order, {brief(names[:3])} and so on. Label the columns with those "
        f"names, or state the order with {fix}."
    )


def warn_of_other_readings(
    axes: tuple[Axis, ...], support: Any, bin_names: Labels, name: str
) -> None:
    """Warn if the bins of a collection go in order, though they seem not meant to.

    `axes` are those of the bins, and `bin_names` are the support's.
    """
    labels = axes[0].labels if len(axes) == 1 else ()
    if strays := [own for own in labels[:1] + labels[-1:] if stray_column(own)]:
        warn_caller(
            f"The column {brief(strays[0])} of {name} is read as a bin."
            f"{stray_column(strays[0])} If it is a bin, rename it.",
            LabelWarning,
        )
    elif joined := _joined_headers(labels):
        warn_caller(
            f"The label {brief(joined)} of {name} looks like several headers. If the "
            "file has other separators than commas, read it with sep= and decimal=. If "
            f"not, pass {name}.to_numpy().",
            LabelWarning,
        )
    elif bin_names:
        axis = axes[0] if len(axes) == 1 else Axis()
        if doubt := _doubt_of_names(axis, support, bin_names, name):
            warn_caller(doubt, LabelWarning)
    else:
        for axis in axes:
            if not axis.is_default and (
                doubt := _doubt_of_positions(axis.labels, support)
            ):
                warn_caller(
                    f"The labels of {name} {doubt}. To keep the bins as they are read "
                    f"now, pass {name}.to_numpy().",
                    LabelWarning,
                )

"""The groups and the strata of the samples in a comparison."""

from typing import Any

import numpy as np

from .._common.messages import brief
from .._common.types import Ints
from .._measures.tables import check_same_rows


def _is_missing(value: Any) -> bool:
    """Tell whether a label is None, or differs from itself as NaN and pandas' NA do."""
    is_same = value == value
    return value is None or not (isinstance(is_same, bool | np.bool_) and is_same)


def _numbered(values: Any, name: str, n_samples: int, X: Any) -> tuple[Any, Ints]:
    """Return the distinct labels in sorted order, and the number of each sample's."""
    check_same_rows(X, values, ("X", name))
    labels = np.asarray(values, dtype=object)
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.shape != (n_samples,):
        raise ValueError(
            f"X has {n_samples} samples, but {name} has the shape {labels.shape}. Give "
            "one label for each sample."
        )
    if missing := [i for i, label in enumerate(labels) if _is_missing(label)]:
        raise ValueError(
            f"{name} has no label for {len(missing)} of the samples, first for sample "
            f"{missing[0]}. Fill the labels in, or leave those samples out."
        )
    if len({isinstance(label, str) for label in labels}) > 1:
        raise ValueError(f"{name} mixes text and other labels. Give one kind.")
    distinct, numbers = np.unique(labels, return_inverse=True)
    return np.array(distinct.tolist()), numbers.astype(np.int64)


def check_groups(y: Any, n_samples: int, X: Any) -> tuple[Any, Ints]:
    """Return the groups in sorted order, and the number of each sample's group."""
    groups, labels = _numbered(y, "y", n_samples, X)
    if len(groups) < 2:
        raise ValueError(
            f"y has only the group {brief(groups.tolist()[0])}. A comparison needs two "
            "or more."
        )
    if len(lone := groups[np.bincount(labels) == 1]):
        raise ValueError(
            f"The groups {brief(lone.tolist())} have only one sample each, so their "
            "spread is unknown. Merge them with others, or leave them out."
        )
    return groups, labels


def check_strata(strata: Any, labels: Ints, X: Any) -> Ints:
    """Return the number of each sample's stratum; by default all share one."""
    if strata is None:
        return np.zeros(len(labels), dtype=np.int64)
    distinct, numbers = _numbered(strata, "strata", len(labels), X)
    if len(np.unique([numbers, labels], axis=1).T) == len(distinct):
        raise ValueError(
            "No stratum holds two groups, so no label can be permuted. Strata are "
            "matched sets, such as the samples of one patient under each treatment."
        )
    return numbers

"""Labels: those of bins, which must correspond, and the classes of samples."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, column_or_1d

from .._common.types import Floats
from .._measures.numbers import column_names
from .forms import holds_clouds


def _bin_labels(X: Any) -> list[Any] | None:
    is_series = hasattr(X, "iloc") and X.ndim == 1 and not holds_clouds(X)
    return list(X.index) if is_series else column_names(X)


def check_same_columns(X: Any, Y: Any, names: tuple[str, str]) -> None:
    """Refuse two labelled inputs whose bins have different names or another order."""
    first, second = _bin_labels(X), _bin_labels(Y)
    if first is None or second is None or len(first) != len(second):
        return
    for position, (one, other) in enumerate(zip(first, second, strict=True)):
        if one != other and (isinstance(one, str) or set(first) == set(second)):
            raise ValueError(
                f"The columns of {names[0]} and {names[1]} differ: bin {position} is "
                f"{one!r} in one and {other!r} in the other. Put the same columns in "
                "the same order."
            )


def numeric_columns(X: Any) -> Any:
    """Return numeric column labels, such as hours: scikit-learn checks only text."""
    labels = np.array(column_names(X) or [None], dtype=object)
    is_number = (isinstance(label, int | float | np.number) for label in labels)
    return labels.astype(np.float64) if all(is_number) else None


def check_column_order(labels: Floats, fitted: Floats) -> None:
    """Refuse the numeric labels of `fit` in another order."""
    moved = np.flatnonzero(labels != fitted)
    if len(moved) and set(labels) == set(fitted):
        raise ValueError(
            f"The columns of X were reordered since fit: column {moved[0]} is "
            f"{labels[moved[0]]:g}, but was {fitted[moved[0]]:g}. Put them in the same "
            "order as they were in fit."
        )


def check_classes(y: Any, n_samples: int) -> Any:
    """Return the class of each sample, as a 1-D array."""
    if y is None:
        raise ValueError(
            "KRNearestCentroid requires y to be passed, but the target y is None."
        )
    y = column_or_1d(y, warn=True)
    if len(y) != n_samples:
        raise ValueError(
            f"X has {n_samples} samples, but y has {len(y)}. Give one label for each."
        )
    assert_all_finite(y, input_name="y")
    check_classification_targets(y)
    return y

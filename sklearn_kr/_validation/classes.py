"""The classes of samples."""

from typing import Any

from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, column_or_1d

from .._measures.tables import check_same_rows


def check_classes(y: Any, n_samples: int, X: Any, are_names: bool = False) -> Any:
    """Return the class of each sample of `X`, as a 1-D array.

    With `are_names`, the values may be of any kind, and all of them may differ.
    """
    if y is None:
        raise ValueError(
            "KRNearestCentroid requires y to be passed, but the target y is None."
        )
    check_same_rows(X, y, ("X", "y"))
    y = column_or_1d(y, warn=True)
    if len(y) != n_samples:
        raise ValueError(
            f"X has {n_samples} samples, but y has {len(y)}. Give one label for each."
        )
    assert_all_finite(y, input_name="y")
    if not are_names:
        check_classification_targets(y)
    return y

"""Refusing the rows and columns of a table that are no samples or bins."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._common.messages import brief
from .._common.types import Floats
from .._measures.labels import SAVED_ROWS, Axis, Labels, refusal
from .._measures.positions import is_even, read_positions

#: What spectra call the axis along which they run.
SPECTRAL = r"(?i:wave.?(?:length|number).*|ppm|nm|m/?z|(?:raman|chemical).shift.*)"

DROP = "drop it: `{X} = {X}.drop({axis}=LABEL)`, or in polars `{X} = {X}.drop(LABEL)`."

# As "sample", "sample_id" and "SampleID", but not "lipid", nor "level_0" among levels.
_OF_SAMPLES = (
    r"(?i:id|index|level_0(?!\nlevel_1\nlevel_2)|row.?names?|label|class|target"
    r"|(?:sample|subject|patient)(?:.?name|.?no|id)?)|.*+(?<=[\W_][iI][dD]|[a-z]I[dD])"
)

# Headers that are no bins, with the cause and the fix. The first match counts.
_NO_BINS = {
    r"Unnamed: [1-9]\w*|_duplicated_\d+": "stands for a blank header. If a title comes "
    f"first, read the file with skiprows=. If its lines end in a comma, {DROP}",
    SAVED_ROWS: "looks like saved row labels. Read the file with index_col=0, or "
    + DROP,
    _OF_SAMPLES: "names or describes the samples. If it is a bin, rename it. If not, "
    + DROP,
    SPECTRAL: "names the axis of spectra that lie in columns. Transpose them: "
    "`{X} = {X}.set_index(LABEL).T`.",
    r"[-+\d ]++[;\t][-+\d ]+|\A.*[;\t].*\Z": "looks like several headers. Read the "
    "file with sep= and decimal=.",
}
_ANY_NO_BIN = re.compile(f"(?m)^(?:{'|'.join(_NO_BINS)})$")
_TOTAL = re.compile(r"(?i)\W*(\w+[ _])?(totals?|sum|all|overall)([\W_].*)?")

# Totals that were printed, or added before rounding, may be off by this share.
_PRINTED = 0.01


@lru_cache(maxsize=8)
def check_headers(labels: Labels, name: str, has_words: bool = False) -> None:
    """Refuse a header that names no bin. If the bins are words, "index" is just one."""
    text = "\n".join(label for label in labels if type(label) is str)
    for pattern, advice in _NO_BINS.items() if _ANY_NO_BIN.search(text) else ():
        for match in re.finditer(f"(?m)^(?:{pattern})$", text):
            if (label := match[0]) in labels and not (has_words and label.isalpha()):
                advice = advice.replace("LABEL", brief(label))
                raise refusal(f"The label {brief(label)} of {{X}} {advice}", name)
    if ".1" in text:
        _check_repeats(labels, name)


def _check_repeats(labels: Labels, name: str) -> None:
    """Refuse a header "5.1" beside "5", as pandas renames a repeat, unless it fits."""
    texts = {label for label in labels if type(label) is str}
    renamed = {x for x in texts if x.endswith((".1", ".2", ".3")) and x[:-2] in texts}
    label = min((x for x in renamed if x.endswith(".1")), default="")
    others = read_positions(Axis(tuple(sorted(texts - renamed)))) if label else None
    if others is None:
        return
    found = read_positions(Axis(labels))
    is_fine = (np.diff(np.sort(others.values[:, 0])).round(9) <= 0.1).any()
    if not (found and not found.doubt and (is_fine or is_even(found.values))):
        rename = f"`{{X}} = {{X}}.rename({{axis}}={{{label!r}: %r}})"
        raise refusal(
            f"The label {label!r} of {{X}} may be a repeated header that was renamed. "
            f"If so, add up the two: {rename % label[:-2]}.T.groupby(level=0).sum().T`."
            f" If it is a position: {rename % (label + '0')}`.",
            name,
        )


def check_frame(X: Any, name: str) -> None:
    """Refuse a pandas frame whose shape shows that its file was misread."""
    if not (hasattr(type(X), "iat") and X.ndim == 2 and len(X)):
        return
    if X.shape[1] == 0:
        raise ValueError(f"{name} has no columns. Read its file with the right sep=.")
    if X.shape[1] == 1 and X.index.nlevels > 1 and not any(X.index.names):
        raise ValueError(
            f"{name} has one header for several columns. If that is the title of its "
            "file, read that with skiprows=1. If not, name the levels of its index."
        )
    last = X.iat[0, -1]
    if isinstance(last, float) and np.isnan(last) and X.iloc[:, -1].isna().all():
        if re.search(r"[;\t]", str(X.columns[-1])):
            check_headers((str(X.columns[-1]),), name)
        raise ValueError(
            f"{name} contains only NaN or missing values in its last column, "
            f"{brief(X.columns[-1])}. If the lines of its file end in a comma, read "
            "that with index_col=False, and then call .dropna(axis=1, how='all') and "
            ".set_index."
        )


def find_total(sums: Floats, labels: Callable[[], Any]) -> Any:
    """Return the label of a part that is named as the sum of the others, and is so."""
    half = sums.sum() / 2
    parts = np.flatnonzero(np.abs(sums - half) < _PRINTED * half).tolist()
    names = labels() if parts else ()
    named = (names[k] for k in parts if k < len(names))
    return next((label for label in named if _TOTAL.fullmatch(str(label))), None)
